"""What a register counted between its readings, through glitches, roll-overs and resets."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints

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
    changes = np.round(np.diff(values), 9)
    usual = _quantile(changes, 0.5)
    if _runs_both_ways(values):
        return Counted(
            at_s, np.where(np.abs(changes) > _JUMP**2 * usual, np.nan, changes), at_s[:0]
        )
    is_glitch = _glitches(values, usual)
    glitches_s, at_s, values = at_s[is_glitch], at_s[~is_glitch], values[~is_glitch]
    rises, hours = np.round(np.diff(values), 9), np.diff(at_s) / 3600
    rates = rises / hours
    high = _quantile(rates, 0.9)
    falls = np.flatnonzero(rises < 0)
    # A new meter may start above the old one. What happens often is a charger, though.
    jumps = np.flatnonzero(rates > max(_JUMP * high, _HOME_KW / kwh_each))
    rises[jumps if len(jumps) <= len(falls) + 2 else []] = np.nan
    for at in falls.tolist():
        rises[at] = _after_fall(at, at_s, values, 3 * high, zones)
    if len(falls) and np.median(values[falls + 1] / values[falls]) < 0.25:
        # A counter that starts again may also do so unseen, in the course of a long step.
        rises[(hours > 12) & (values[:-1] > 0) & (rises > 0)] = np.nan
    return Counted(at_s, rises, glitches_s)


def _quantile(values: Floats, share: float) -> float:
    """Of those above zero. The lower of two, as the higher may be the fault that is looked for."""
    positive = values[values > 0]
    return float(np.quantile(positive, share, method="lower")) if len(positive) else 0.0


def _runs_both_ways(values: Floats) -> bool:
    """Whether it is a net register, which export turns back."""
    changes = np.diff(values)
    moves = np.abs(changes[changes != 0])
    if (changes < 0).sum() < max(3, len(moves) / 10):
        return False
    back = np.median(-changes[changes < 0])
    return bool(back < _FAR * np.median(moves) and np.median(np.abs(values)) > _JUMP * back)


def _glitches(values: Floats, usual: float) -> Bools:
    """Readings that the register came back from, such as a zero while it was off line."""
    is_glitch = np.zeros(len(values), bool)
    for at in np.flatnonzero(np.diff(values) < 0):
        level, fall = values[at], values[at] - values[at + 1]
        if is_glitch[at]:
            continue
        if at and _FAR * usual < values[at - 1] <= values[at + 1] and fall > _FAR * usual:
            is_glitch[at] = True
        elif fall > _FAR * usual or fall < level / 10:
            back = at + 1 + int((values[at + 1 :] >= level).argmax())
            is_glitch[at + 1 : back] |= values[back] - values[back - 1] >= fall / 2
    # A logger may also start with zeros, until it has heard from the meter.
    first = int((values > 0).argmax())
    is_glitch[:first] |= values[first] > _JUMP**2 * usual > 0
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
