"""Periods given by a date and a number."""

import re

import numpy as np
import pandas as pd

from flexbid.arrays import Ints
from flexbid.sources.settings import Source
from flexbid.sources.tables.local import Clock, candidates_s
from flexbid.sources.tables.sheet import Column, Sheet, distinct
from flexbid.sources.tables.spelling import NO_OFFSET
from flexbid.sources.tables.stamps import DAY_S

HOUR_WORDS = {"hour", "hours", "hora", "stunde", "hr", "h", "he"}
QUARTER_WORDS = {"quarter", "qh", "cuarto", "viertelstunde", "cuartohorario"}
NUMBER = re.compile(
    r"(?i)(?:h|he|p|q|qh|hour|hora|stunde|period|periodo)?[ _]?(\d{1,3})(?:[.,]0+| ?h|q([1-4]))?"
)


def read_ordinals(sheet: Sheet, column: Column) -> Ints:
    """Whole numbers, with `H2Q1` as the fifth."""
    texts, which = distinct(column.text)
    found = [NUMBER.fullmatch(text) for text in texts]
    numbers = np.array(
        [-1 if not m else int(m[1]) * 4 - 4 + int(m[2]) if m[2] else int(m[1]) for m in found]
    )[which]
    sheet.refuse(numbers < 0, column, "is not the number of an hour or period. Correct it.")
    return numbers


def numbered_periods(
    clock: Clock, day: Ints, number: Ints, source: Source, minutes_hint: int | None
) -> tuple[Ints, Ints]:
    """Starts and lengths. Numbers count time since midnight, unless they follow the clock."""
    sheet, column, zone = clock.sheet, clock.column, clock.need_zone()
    days, which = np.unique(day, return_inverse=True)
    midnight_s = candidates_s(days * DAY_S, zone)[0]
    day_minutes = (candidates_s((days + 1) * DAY_S, zone)[0] - midnight_s) // 60
    first = int(number.min() > 0) if source.first_period is None else source.first_period
    index = number - first
    sheet.refuse(index < 0, column, "comes before the first period. Correct first_period.")
    listed, used = np.zeros((2, len(days)), np.int64)
    np.maximum.at(listed, which, index + 1)
    np.maximum.at(used, which[clock.filled], index[clock.filled] + 1)
    stated = source.period_minutes or minutes_hint
    if stated is None and column.words & QUARTER_WORDS:
        stated = 15
    if stated is None and column.words & HOUR_WORDS and listed.max() <= 25:
        stated = 60
    length = np.full(len(days), stated) if stated else _lengths(clock, listed, day_minutes, which)
    usual, count = 1440 // length, day_minutes // length
    if source.first_period is None and first and not (listed >= np.minimum(count, usual)).any():
        sheet.refuse(
            np.full(len(day), bool(column.words & HOUR_WORDS) or number.min() > 1),
            column,
            "may count from 0 or from 1, as no day is complete. Set first_period in [[sources]].",
        )
    # On the clock, the short day skips a number and the long day repeats one.
    skipped = candidates_s(day * DAY_S + index * length[which] * 60, zone)[0] < 0
    uses_skipped = np.bincount(which[skipped & clock.filled], minlength=len(days)) > 0
    is_short = (count < usual) & ~uses_skipped & ((used > count) | (first == 0))
    is_long = (count > usual) & ((listed == usual) | (used == usual))
    on_clock = (is_short | is_long)[which]
    minutes = length[which]
    sheet.refuse(
        (index >= np.where(on_clock, usual[which], count[which])) & clock.filled,
        column,
        f"is past the end of that day in {zone}. Check timezone, first_period and period_minutes.",
    )
    start_s = midnight_s[which] + index * minutes * 60
    if on_clock.any():
        wall_s = np.where(on_clock, day * DAY_S + index * minutes * 60, start_s)
        on_clock &= index < usual[which]
        start_s = clock.instants_s(wall_s, np.where(on_clock, NO_OFFSET, 0))
    return start_s, minutes


def _lengths(clock: Clock, listed: Ints, day_minutes: Ints, which: Ints) -> Ints:
    """A whole day shows its period by its last number, and the other days follow it."""
    whole = np.full(len(listed), np.nan)
    for minutes in (60, 30, 15, 10, 5):
        whole[(listed * minutes == day_minutes) | (listed * minutes == 1440)] = minutes
    shown = pd.Series(whole)
    lengths = np.fmin(shown.ffill().to_numpy(), shown.bfill().to_numpy())
    # The first 24 or 48 quarter-hours of a day look like a whole day of longer periods.
    is_unclear = np.isnan(lengths) | (shown > shown.cummin()).to_numpy()
    is_unclear |= (lengths == 30) & (len(listed) == 1) & ("settlement" not in clock.column.words)
    clock.sheet.refuse(
        is_unclear[which],
        clock.column,
        "is on a day that may be incomplete, so the length of its periods is unknown. "
        "Set period_minutes in [[sources]].",
    )
    return np.asarray(lengths, np.int64)
