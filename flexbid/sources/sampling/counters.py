"""What a register counted between its readings, through glitches, roll-overs and resets."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources.sampling.steps import runs

_FAR = 20
"""A fall of this many usual steps is beyond what one step could make up."""
_JUMP = 100
_HOME_KW = 50
_STILL_S = 3600


class Counted(NamedTuple):
    at_s: Ints
    """The readings that are believed."""
    rises: Floats
    """From each to the next, or NaN where the register broke off."""
    glitches_s: Ints
    """The readings that are not."""


def count(at_s: Ints, values: Floats, kwh_each: float, zones: Sequence[tzinfo]) -> Counted:
    """`zones` are those at whose midnight a daily counter may start again."""
    is_net = _runs_both_ways(values)
    is_glitch = _glitches(at_s, values, is_net, zones)
    glitches_s, at_s, values = at_s[is_glitch], at_s[~is_glitch], values[~is_glitch]
    rises, hours = np.round(np.diff(values), 9), np.diff(at_s) / 3600
    falls = _falls(at_s, values, is_net, zones)
    rates = rises / hours
    high = _quantile(np.abs(np.delete(rates, falls)), 0.9)
    # An idle register's only move has no other to be measured by.
    is_lone = (rises > 0).sum() == 1 and (rises == 0).sum() > 2 and kwh_each <= 1
    most = _FAR * _HOME_KW / kwh_each if is_lone else max(_JUMP * high, _HOME_KW / kwh_each)
    # A new meter may start above the old one. What happens often is a charger, though.
    jumps = np.flatnonzero(rates > most)
    rises[jumps if len(jumps) <= len(falls) + 2 else []] = np.nan
    for at in falls.tolist():
        rises[at] = _after_fall(at, at_s, values, 3 * high, zones)
    if is_net:  # A net counter of one day starts again from either side.
        emptied = np.flatnonzero(np.abs(values[1:]) < -values[:-1] / 4)
        rises[emptied[at_midnight(at_s, emptied, zones)]] = np.nan
    if 2 * (values[falls + 1] < values[falls] / 4).sum() > len(falls):
        # A counter that starts again may also do so unseen, in the course of a long step.
        rises[(hours > 12) & (values[:-1] > 0) & (rises > 0)] = np.nan
    return Counted(at_s, rises, glitches_s)


def at_midnight(at_s: Ints, steps: Ints, zones: Sequence[tzinfo]) -> Bools:
    """Whether each of these steps holds a midnight, be it at either end."""
    ends = [pd.to_datetime(s, unit="s", utc=True) for s in (at_s[steps] - 1, at_s[steps + 1])]
    return np.asarray(
        np.any([ends[0].tz_convert(z).day != ends[1].tz_convert(z).day for z in zones], 0)
    )


def _quantile(values: Floats, share: float) -> float:
    """Of those above zero. The lower of two, as the higher may be the fault that is looked for."""
    positive = values[values > 0]
    return float(np.quantile(positive, share, method="lower")) if len(positive) else 0.0


def _runs_both_ways(values: Floats) -> bool:
    """Whether it is a net register. Export turns it back step after step, and a fault at once."""
    changes = np.diff(values)
    moves, levels = changes[changes != 0], values[1:][changes != 0]
    is_back = (moves < 0) & (-moves < _FAR * _quantile(np.abs(moves), 0.5))
    is_back &= (levels > -_FAR * moves) | (levels < 0)
    is_often = is_back.sum() >= max(3, len(moves) / 10)
    return bool(is_often or (is_back[1:] & is_back[:-1]).any())


def _falls(at_s: Ints, values: Floats, is_net: bool, zones: Sequence[tzinfo]) -> Ints:
    """The steps in which it fell, other than by export."""
    rates = np.diff(values) / np.diff(at_s)
    is_fall = np.round(np.diff(values), 9) < 0
    if is_net:
        is_emptied = np.abs(values[1:]) < values[:-1] / 4
        if values.min() < 0:  # It may pass zero at any other time.
            is_emptied &= at_midnight(at_s, np.arange(len(rates)), zones)
        is_fall &= is_emptied | (-rates > _JUMP * _quantile(np.abs(rates), 0.75))
    return np.flatnonzero(is_fall)


def _glitches(at_s: Ints, values: Floats, is_net: bool, zones: Sequence[tzinfo]) -> Bools:
    """Readings that the register came back from, such as a zero while it was off line."""
    is_glitch = np.zeros(len(values), bool)
    changes, hours = np.round(np.diff(values), 9), np.diff(at_s) / 3600
    far = _FAR * _quantile(changes, 0.5)
    day = 75 * _quantile(changes / hours, 0.9)  # More than a daily counter can reach.
    falls = _falls(at_s, values, is_net, zones)
    for at, may_reset in zip(falls, at_midnight(at_s, falls, zones), strict=True):
        if is_glitch[at]:
            continue
        level, low, later = values[at], values[at + 1], values[at + 1 :]
        fall = level - low
        is_spike = at and 0 < values[at - 1] <= low and not (may_reset and low <= far)
        if is_spike and (fall > far or later[:2].max() < level):
            is_glitch[at] = True
        elif not later.any():
            is_glitch[at + 1 :] = level > day and (day or not may_reset)
        elif fall > far or fall < level / 10 or not may_reset:
            back = at + 1 + int((later >= level - is_net * fall / 4).argmax())
            is_sudden = values[back] - values[at + 1 : back].max(initial=low) >= fall / 2
            # A small counter may as well start again and pass its old level within a few steps.
            is_small = level / 10 <= fall <= far
            is_glitch[at + 1 : back] |= is_sudden and (values[back - 1] <= low or not is_small)
    for first, end in runs(values == 0) if is_net else ():
        before, after = values[first - 1], values[end % len(values)]
        is_inside = first > 0 and end < len(values)
        is_glitch[first:end] |= is_inside and abs(after - before) < min(abs(before), abs(after))
    # A logger may also start with zeros, until it has heard from the meter.
    first = int((values != 0).argmax())
    is_glitch[:first] |= values[first] > day > 0
    return is_glitch


def _after_fall(at: int, at_s: Ints, values: Floats, rate: float, zones: Sequence[tzinfo]) -> float:
    """The energy in a step in which the register fell, or NaN where it is not known.

    `rate` is the most that it may count in an hour.
    """
    before, after = values[at : at + 2]
    most = rate * (at_s[at + 1] - at_s[at]) / 3600
    bits = [2**n / 10**decimals for n in (16, 24, 31, 32) for decimals in range(4)]
    for full in (10 ** np.ceil(np.log10(max(before, 1) + 1e-9)), *bits):
        if 0 < full - before + after <= most < full / _JUMP and before < full:
            return round(float(full - before + after), 9)
    instant = pd.Timestamp(at_s[at], unit="s", tz="UTC")
    is_midnight = any((local := instant.tz_convert(z)).hour == local.minute == 0 for z in zones)
    is_midnight &= bool(before <= 25 * rate)
    if is_midnight and 0 < after <= min(most, before / 2):
        return float(after)  # The reading at midnight closed the day.
    earlier = np.searchsorted(at_s, at_s[at] - _STILL_S, "right") - 1
    was_still = earlier >= 0 and values[earlier] == before
    was_on_time = is_midnight and at_s[at + 1] - at_s[at] < _STILL_S
    is_short = at_s[at + 1] - at_s[at] <= _STILL_S
    return 0.0 if after == 0 and is_short and (was_still or was_on_time) else np.nan
