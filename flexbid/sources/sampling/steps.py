"""How readings are spaced: on a grid whose step may change, beside it, or irregularly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Ints

LENGTHS_MINUTES = np.array((1, 2, 3, 5, 10, 15, 20, 30, 60))
_TRUSTED_STEPS = 3
_MANY_STEPS = 20
SURE_STEPS = 8
"""So many longer steps in a row are no chance run of gaps."""


@dataclass(frozen=True)
class Spacing:
    """One entry for each instant."""

    at_s: Ints
    """Without a logger's jitter."""
    minutes: Ints
    """The step there, or 0 if no reading lies within an hour of another."""
    finest: Ints
    """The same, if longer steps between shorter ones are gaps."""
    is_odd: Bools
    """Whether it fits no step."""
    offset_s: Ints
    """How far it lies after the grid, where all readings do alike."""


def spacing_of(at_s: Ints, is_end: bool) -> Spacing:
    """For rising instants. Each is given the step after it, or with `is_end` the one before."""
    at_s, offset_s = _without_jitter(at_s)
    on_grid_s = at_s - offset_s
    order = slice(None, None, -1 if is_end else 1)
    minutes, finest, is_odd = _steps((-on_grid_s if is_end else on_grid_s)[order])
    return Spacing(at_s, minutes[order], finest[order], is_odd[order], at_s - on_grid_s)


def runs(flags: Bools) -> Iterator[tuple[int, int]]:
    """The first position of each run of true values, and the one after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def split(start_s: Ints, length_s: Ints, part_s: Ints) -> tuple[Ints, Ints]:
    """The start of each part of some spans, and which span it belongs to."""
    counts = -(-length_s // part_s)
    which = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
    return start_s[which] + within * part_s[which], which


def _without_jitter(at_s: Ints) -> tuple[Ints, int]:
    if len(at_s) < 2:
        return at_s, 0
    usual_s = float(np.median(np.diff(at_s)))
    step_s = 60 * int(LENGTHS_MINUTES[np.abs(60 * LENGTHS_MINUTES - usual_s).argmin()])
    # Two readings a step apart may as well lie on a finer grid.
    for offset_s in (0, int(at_s[0] % step_s)) if len(at_s) > _TRUSTED_STEPS else (0,):
        snapped_s = (at_s - offset_s + step_s // 2) // step_s * step_s + offset_s
        jitter_s = 5 if offset_s else min(step_s / 10, 60)
        if np.abs(snapped_s - at_s).max() <= jitter_s and np.diff(snapped_s).all():
            return snapped_s, offset_s
    return at_s, 0


def _steps(at_s: Ints) -> tuple[Ints, Ints, Bools]:
    times, steps = at_s // 60, np.diff(at_s // 60)
    shown = _shown(times, steps)
    if np.isnan(shown).all():
        is_near = len(steps) and steps.min() <= 60
        length = int(np.gcd.reduce(np.r_[steps, 60, times[0]])) if is_near else 0
        minutes = finest = np.full(len(times), length)
        is_cut = np.zeros(len(times), bool)
    else:
        minutes, is_cut = _between(times, steps, shown)
        lengths = pd.Series(shown)
        lowest = np.asarray(np.maximum(lengths.cummin(), lengths[::-1].cummin()[::-1]))
        if (steps > minutes[:-1]).any():  # Among other gaps, a few like steps show nothing.
            counts = lengths.map(lengths.value_counts())
            lowest = np.where(counts < SURE_STEPS, np.nanmin(shown), lowest)
        is_same = np.array_equal(lowest, shown, equal_nan=True)
        finest = minutes if is_same else np.minimum(_between(times, steps, lowest)[0], minutes)
    is_odd = (at_s % (60 * np.maximum(minutes, 1)) != 0) & ~is_cut
    # Any whole minutes lie on some fine grid, where they would leave mostly gaps.
    if len(steps) > 1 and 0 < np.median(minutes) < 15 and (steps == minutes[:-1]).mean() < 0.5:
        is_odd[:] = True
    # So many times on one coarse grid are no chance, however few of them adjoin.
    if is_odd.sum() > 2 and len(steps) >= _MANY_STEPS:
        common_s = np.gcd.reduce(np.r_[at_s, 3600])
        if 60 * steps.min() == common_s >= 300:
            minutes = finest = np.full(len(times), common_s // 60)
            is_odd[:] = False
    return minutes, finest, is_odd


def _shown(times: Ints, steps: Ints) -> np.ndarray:
    """The step after each time where a run of like steps shows it, and NaN elsewhere."""
    run = np.cumsum(np.diff(steps, prepend=-1) != 0)
    count = np.bincount(run)[run]
    fits = np.isin(steps, LENGTHS_MINUTES) & (times[:-1] % np.maximum(steps, 1) == 0)
    shown = pd.Series(np.where(fits & (count >= _TRUSTED_STEPS), steps, np.nan))
    # Gaps can make steps longer but never shorter, so two short ones are enough.
    is_finer = fits & (count == 2) & (steps < np.fmin(shown.ffill(), shown.bfill()))
    return np.append(np.where(is_finer, steps, shown), np.nan)


def _between(times: Ints, steps: Ints, shown: np.ndarray) -> tuple[Ints, Bools]:
    """The step of every time, and whether it is cut short where the step changes."""
    before = pd.Series(shown).ffill().bfill().to_numpy(np.int64)
    after = pd.Series(shown).bfill().ffill().to_numpy(np.int64)
    minutes, is_cut = np.minimum(before, after), np.zeros(len(times), bool)
    for first, end in runs(before != after):
        longer = max(before[first], after[first])
        if end - first == 1 and steps[first] < longer:
            minutes[first], is_cut[first] = steps[first], steps[first] > 0
            continue
        # The longer step holds for as long as the times next to it fit.
        rows = np.arange(first, end) if before[first] == longer else np.arange(end - 1, first, -1)
        fits = (times[rows] % longer == 0) & (steps[rows] >= longer)
        minutes[rows[np.logical_and.accumulate(fits)]] = longer
    return minutes, is_cut
