"""Periods from samples: differences of running totals, and means of levels over time."""

from dataclasses import replace

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources.labelled import Labelled, Sampled, Samples
from flexbid.sources.plausibility import utc_text
from flexbid.sources.sampling.counters import count
from flexbid.sources.sampling.steps import SURE_STEPS, runs, spacing_of, split
from flexbid.sources.settings import Source
from flexbid.sources.units import to_base_unit

_HOUR_S = 3600
_DAY_S = 86_400
_MOMENT_S = 120
"""A reset in a step this short costs less than the meter's own error."""


def to_periods(series: Labelled, source: Source) -> tuple[Labelled, list[str]]:
    """The series with the periods that its samples cover, and what they leave missing."""
    samples, lacks = series.samples, list[str]()
    assert samples is not None
    at_s, values, is_total = samples.at_s, samples.values, samples.kind is Sampled.TOTAL
    if is_total:
        at_s, amounts = _rises(series, samples, source, lacks)
    else:
        amounts = values[1:] if samples.is_end else values[:-1]
    if len(at_s) < 2:
        return replace(series, start_s=at_s[:0], minutes=at_s[:0], values=values[:0]), lacks
    steps_s = np.diff(at_s)
    edges_s, longest_s = _grid(at_s, samples, source)
    is_gap = steps_s > (60 * source.max_gap_minutes if source.max_gap_minutes else longest_s)
    if is_total:
        is_gap &= amounts != 0  # A register that has not moved leaves nothing to spread.
    elif samples.kind is Sampled.CHANGES and not source.max_gap_minutes:
        is_gap &= (amounts != 0) | (steps_s > _DAY_S)  # Nothing changes during a panel's night.
    if (is_lost := is_gap & ~np.isnan(amounts)).any():
        longest, first = -(-steps_s[is_lost].max() // 60), utc_text(at_s[is_lost.argmax()])
        lacks.append(
            f"is missing in {_count(is_lost, 'gap')} of up to {longest:,} minutes, from {first}. "
            f"Set max_gap_minutes to {'spread their energy' if is_total else 'bridge them'}."
        )
    is_level = samples.kind in (Sampled.LEVELS, Sampled.CHANGES)
    amounts = np.where(is_gap, np.nan, amounts * steps_s if is_level else amounts)
    sums = _share_out(at_s, amounts, edges_s) / (np.diff(edges_s) if is_level else 1)
    known = np.flatnonzero(~np.isnan(sums))
    closed_s = at_s[np.searchsorted(at_s, edges_s[known + 1])] if is_total else None
    minutes = np.diff(edges_s)[known] // 60
    periods = replace(series, start_s=edges_s[known], minutes=minutes, values=sums[known])
    return replace(periods, closed_s=closed_s), lacks


def _rises(
    series: Labelled, samples: Samples, source: Source, lacks: list[str]
) -> tuple[Ints, Floats]:
    is_read = ~np.isnan(samples.values)
    kwh_each = 1000 * float(to_base_unit(np.ones(1), samples.unit, np.full(1, 60))[0])
    at_s, rises, glitches_s = count(
        samples.at_s[is_read], samples.values[is_read], kwh_each, samples.zones
    )
    if len(glitches_s):
        lacks.append(
            f"leaves its course and returns in {_count(glitches_s >= 0, 'reading')}, from "
            f"{utc_text(glitches_s[0])}. They are left out."
        )
    steps_s = np.diff(at_s)
    bridged_s = 60 * source.max_gap_minutes if source.max_gap_minutes else _MOMENT_S
    for at in np.flatnonzero(np.isnan(rises) & (steps_s <= bridged_s)):
        rises[at] = rises[at - 1] * steps_s[at] / steps_s[at - 1] if at else np.nan
    if (is_broken := np.isnan(rises)).any():
        lacks.append(
            f"is missing at {_count(is_broken, 'reset')} of the register, from "
            f"{utc_text(at_s[is_broken.argmax()])}, as no reading shows what it counted last. Set "
            f"max_gap_minutes = {-(-steps_s[is_broken].max() // 60)} to assume the rate before."
        )
    return at_s, rises


def _count(flags: Bools, noun: str) -> str:
    return f"{flags.sum():,} {noun}{'s' * (int(flags.sum()) > 1)}"


def _grid(at_s: Ints, samples: Samples, source: Source) -> tuple[Ints, Ints | int]:
    """The edges of the periods, and the longest step that is no gap."""
    steps_s, is_total = np.diff(at_s), samples.kind is Sampled.TOTAL
    spacing = spacing_of(at_s, is_end=False)
    is_regular = spacing.minutes.all() and not spacing.is_odd.any()
    if is_regular and np.array_equal(spacing.at_s, at_s) and is_total:
        minutes = spacing.minutes.copy()
        for first, end in runs(minutes != spacing.finest):
            if end - first < SURE_STEPS:
                minutes[first:end] = spacing.finest[first:end]
        if not source.period_minutes and not spacing.offset_s.any():
            # A step that a change cuts short is split, so that every period lies on a grid.
            own_s = 60 * np.gcd(np.gcd(minutes, 60), at_s // 60)[:-1]
            return np.append(split(at_s[:-1], steps_s, own_s)[0], at_s[-1]), 60 * minutes[:-1]
    usual_s = int(np.median(steps_s))
    period_s = 60 * (source.period_minutes or (60 if is_total and usual_s > 1200 else 15))
    edges_s = np.arange(-(-at_s[0] // period_s) * period_s, at_s[-1] + 1, period_s)
    if is_total or samples.kind is Sampled.AMOUNTS:
        longest_s = min(max(3 * usual_s, period_s), _HOUR_S)
        return edges_s, max(longest_s, min(usual_s, _HOUR_S) * 3 // 2)
    most_s = _DAY_S if samples.kind is Sampled.CHANGES else _HOUR_S * 3 // 2
    return edges_s, min(max(3 * usual_s, _HOUR_S), most_s)


def _share_out(at_s: Ints, amounts: Floats, edges_s: Ints) -> Floats:
    """What falls between the edges, of amounts that are even from one instant to the next."""
    if len(edges_s) < 2:
        return amounts[:0]
    cuts_s = np.union1d(at_s[(at_s > edges_s[0]) & (at_s < edges_s[-1])], edges_s)
    step = np.searchsorted(at_s, cuts_s[:-1], "right") - 1
    pieces = amounts[step] * (np.diff(cuts_s) / np.diff(at_s)[step])
    return np.asarray(np.add.reduceat(pieces, np.searchsorted(cuts_s, edges_s[:-1])))
