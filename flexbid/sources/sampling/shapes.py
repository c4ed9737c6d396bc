"""Whether a column of energies is a running total, by its shape and its name."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from enum import Enum

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources.sampling.counters import at_midnight

_NAMED = re.compile(
    r"[ck]um+ul(?!a[td]or)|lifetime|running|counter(?! ?part)|odometer|z.{1,2}hlerst|meterstand|"
    r"tellerstand|m.{1,2}(tar|ler)st|today|heute|(?<![\d.])[12][._]8[._]\d(?!\d)",
    re.IGNORECASE,
)
_MAYBE = re.compile(
    r"total|gesamt|register|reading|lectura|leitura|index|da(y|ily)|z.{1,2}hler", re.IGNORECASE
)
_MANY_RISES = 20
_SOME_RISES = 8
_HIGH = 200
"""A level of this many usual steps is that of a register, or of an unusually steady plant."""


class Shape(Enum):
    PERIODS = "periods"
    RISING = "rising"
    """It never falls, but nothing else speaks for a total."""
    FLAT = "flat"
    """It never moves, so it is what the columns beside it are."""
    UNCLEAR = "unclear"
    TOTAL = "total"


def shape_of(
    at_s: Ints, values: Floats, name: str, is_small_unit: bool, zones: Sequence[tzinfo]
) -> Shape:
    """For values in order of time. `is_small_unit` says that they are in Wh or kWh."""
    changes = np.round(np.diff(values), 9)
    if not changes.any():
        return _flat(values, name)
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    # Energy in periods falls step by step as it rose. A counter falls all the way at once.
    is_reset = values[falls + 1] <= values[falls] / 4
    is_climb = 0 < 2 * len(falls) <= len(rises) and len(np.unique(values)) > 2
    is_daily = is_climb and ((is_reset & at_midnight(at_s, falls, zones)).mean() >= 0.75)
    if (len(falls) > len(rises) / 4 and not is_daily) or values.min() < 0:
        return Shape.UNCLEAR if is_small_unit and _is_high(values) else Shape.PERIODS
    level = values[0] / float(np.median(np.abs(changes[changes != 0])))
    is_named = _NAMED.search(name) and (level > _HIGH or not len(falls) or is_reset.any())
    if is_named or level > 5 * _HIGH:
        is_sure = not len(falls) and (is_named or len(rises) >= _SOME_RISES)
        return Shape.TOTAL if len(rises) > 1 and (is_small_unit or is_sure) else Shape.UNCLEAR
    # A straight line is one fact, not twenty rises: it may just count its rows.
    is_straight = np.ptp(rises) == 0
    if is_daily:
        return Shape.TOTAL if len(falls) > 1 and not is_straight else Shape.UNCLEAR
    if len(falls):
        return _with_falls(len(rises), is_reset, bool(values[0] > 0 and not is_straight))
    if len(rises) >= _MANY_RISES and (level > _HIGH or not is_straight):
        return Shape.TOTAL
    if len(rises) < _SOME_RISES:
        # A charger's register stands still, but for a few rises.
        is_idle = len(changes) > 2 * len(rises) > 2 and not is_straight
        is_high = level > _HIGH / (10 if is_idle else 1) and (is_small_unit or _MAYBE.search(name))
        is_steady = is_idle or (len(rises) >= _SOME_RISES / 2 and not is_straight)
        return Shape.UNCLEAR if is_high else Shape.RISING if is_steady else Shape.PERIODS
    is_line = is_straight and 0 < level <= _HIGH and not _MAYBE.search(name)
    return Shape.RISING if is_line else Shape.UNCLEAR


def _flat(values: Floats, name: str) -> Shape:
    if _NAMED.search(name) and values[0]:
        return Shape.UNCLEAR
    # No consumption repeats five digits in every period, but an idle register does.
    is_round = any(float(f"{v:.{n}g}") == v for v, n in ((values[0], 4), (4 * values[0], 3)))
    return Shape.UNCLEAR if len(values) > 2 and values[0] >= 10 and not is_round else Shape.FLAT


def _is_high(values: Floats) -> bool:
    """Whether it runs far above its steps, as a net register does, or one that drops out."""
    read = values[values != 0]
    moves = np.diff(read)[np.diff(read) != 0]
    if len(read) < 3 or not len(moves):
        return _flat(read, "") is Shape.UNCLEAR and read[0] > _HIGH
    lowest = np.abs(read).min()
    # A steady plant goes up and down at random, and a register keeps its direction.
    is_smooth = len(moves) >= _MANY_RISES and (moves[1:] * moves[:-1] < 0).mean() < 0.2
    is_smooth &= np.ptp(read) < lowest / 5
    return bool(lowest > (1 if is_smooth else 25) * _HIGH * np.median(np.abs(moves)))


def _with_falls(rises: int, is_reset: Bools, is_under_way: bool) -> Shape:
    """By day, a fall may be a reset, or a load that stops."""
    each = rises / len(is_reset)
    if each >= _MANY_RISES:
        is_counter = is_under_way or (len(is_reset) > 1 and is_reset.mean() >= 0.75)
        return Shape.TOTAL if is_counter and rises > 2 * _MANY_RISES else Shape.UNCLEAR
    return Shape.UNCLEAR if each >= _SOME_RISES and is_reset.any() else Shape.PERIODS
