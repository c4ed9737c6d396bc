"""Whether a column of energies is a running total, by its shape and its name."""

import re
from enum import Enum

import numpy as np

from flexbid.arrays import Floats, Ints

_NAMED = re.compile(
    r"[ck]um+ul|acumul|lifetime|running|counter|odometer|z.{1,2}hler|meterstand|tellerstand|"
    r"m.{1,2}(tar|ler)st|today|heute|(?<![\d.])[12][._]8[._]\d(?!\d)",
    re.IGNORECASE,
)
_MAYBE = re.compile(r"total|gesamt|register|reading|lectura|leitura|index|da(y|ily)", re.IGNORECASE)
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


def shape_of(at_s: Ints, values: Floats, name: str, is_small_unit: bool) -> Shape:
    """For values in order of time. `is_small_unit` says that they are in Wh or kWh."""
    changes = np.round(np.diff(values), 9)
    if not changes.any():
        return _flat(values, name)
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    usual = float(np.median(np.abs(changes[changes != 0])))
    if len(falls) > max(len(rises) / 4, 0) or values.min() < 0:
        # A net register runs both ways, and far above its steps.
        is_net = is_small_unit and len(values) > 2 and np.abs(values).min() > 25 * _HIGH * usual
        return Shape.UNCLEAR if is_net else Shape.PERIODS
    level = values[0] / usual
    if _NAMED.search(name) or level > 5 * _HIGH:
        is_proven = len(rises) > 1 and (is_small_unit or not len(falls))
        return Shape.TOTAL if is_proven else Shape.UNCLEAR
    # A straight line is one fact, not twenty rises: it may just count its rows.
    is_straight = np.ptp(rises) == 0
    if len(falls):
        return _with_resets(at_s, values, falls, len(rises), is_straight)
    if len(rises) >= _MANY_RISES and (level > _HIGH or not is_straight):
        return Shape.TOTAL
    if len(rises) < _SOME_RISES:
        is_high = level > _HIGH and (is_small_unit or _MAYBE.search(name))
        is_steady = len(rises) >= _SOME_RISES / 2 and not is_straight
        return Shape.UNCLEAR if is_high else Shape.RISING if is_steady else Shape.PERIODS
    is_line = is_straight and 0 < level <= _HIGH and not _MAYBE.search(name)
    return Shape.RISING if is_line else Shape.UNCLEAR


def _flat(values: Floats, name: str) -> Shape:
    if _NAMED.search(name) and values[0]:
        return Shape.UNCLEAR
    # No consumption repeats five digits in every period, but an idle register does.
    is_exact = len(values) > 2 and values[0] >= 10 and float(f"{values[0]:.4g}") != values[0]
    return Shape.UNCLEAR if is_exact else Shape.FLAT


def _with_resets(at_s: Ints, values: Floats, falls: Ints, rises: int, is_straight: bool) -> Shape:
    """Energy in periods falls step by step as it rose. A counter falls all the way at once."""
    if rises >= _MANY_RISES * len(falls) and values[0] > 0 and not is_straight:
        return Shape.TOTAL if rises > 2 * _MANY_RISES else Shape.UNCLEAR
    if (values[falls + 1] > values[falls] / 4).mean() > 0.25:
        return Shape.UNCLEAR if rises >= _MANY_RISES * len(falls) else Shape.PERIODS
    is_daily = len(falls) > 1 and np.median(np.diff(at_s[falls])) > 20 * 3600
    if is_daily and not is_straight:
        return Shape.TOTAL
    return Shape.UNCLEAR if is_daily or rises >= _SOME_RISES * len(falls) else Shape.PERIODS
