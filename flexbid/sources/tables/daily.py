"""Tables with one row for each local day, which lasts 23 to 25 hours."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Ints
from flexbid.grid import DAY_MINUTES
from flexbid.sources.settings import Source
from flexbid.sources.tables.local import NEVER, Clock, candidates_s, offsets_s
from flexbid.sources.tables.roles import END_WORDS, START_WORDS, Roles
from flexbid.sources.tables.spelling import NO_OFFSET
from flexbid.sources.tables.stamps import DAY_S, Stamps

_A_DAY = re.compile(r"(?i)(PT)?(1380|1440|1500)([.,]0+)? ?(m|min)?|(PT)?2[345] ?h|P?1 ?d(ay)?")


def is_daily(
    clock: Clock, stamps: Stamps, ends: Stamps | None, roles: Roles, source: Source
) -> bool:
    """Whether the entry or the file says so, or bare dates follow each other day by day."""
    if source.period_minutes:
        return source.period_minutes == DAY_MINUTES
    if roles.length:
        return roles.length.mostly(_A_DAY.fullmatch)
    if roles.time or roles.number or stamps.clock_s.any() or (ends and ends.clock_s.any()):
        return False
    if (stamps.offset_s != NO_OFFSET).any():
        return False
    # Weekly and monthly figures carry bare dates too, and must not pass for a day's.
    rows = pd.DataFrame({"group": clock.group, "day": stamps.day})[clock.filled]
    steps = rows.drop_duplicates().sort_values("day").groupby("group")["day"].diff()
    shortest = steps.groupby(rows["group"]).min().dropna()
    if len(shortest) and (shortest == 1).all():
        return True
    if clock.zone is None:  # Asking for a zone would not help.
        clock.sheet.refuse(
            clock.filled,
            clock.column,
            "is a date alone, and no row for the next day shows how long it lasts. Set "
            f"period_minutes = {DAY_MINUTES} for daily values; longer periods cannot be used.",
        )
    return False


def daily_periods(
    clock: Clock, stamps: Stamps, ends: Stamps | None, roles: Roles, source: Source
) -> tuple[Ints, Ints]:
    """The start and the minutes of each row's day on `clock`."""
    zone = clock.need_zone()

    def refuse(is_bad: Bools, cause: str) -> None:
        clock.sheet.refuse(is_bad & clock.filled, clock.column, cause)

    if roles.number:
        refuse(clock.filled, "numbers a part of a day. Correct or remove period_minutes.")
    wall_s = _wall_s(stamps, zone)
    refuse(
        wall_s % DAY_S != 0,
        f"is not midnight in {zone}, so it does not begin a day. "
        "Write the date alone, or correct timezone or period_minutes.",
    )
    day, words = wall_s // DAY_S, clock.column.words
    if ends:
        days = _wall_s(ends, zone) // DAY_S - day
        refuse((days < 0) | (days > 1), "begins a period of more than a day. Export daily values.")
    elif source.stamp == "end":
        day = day - 1
    elif source.stamp is None and words & END_WORDS and not words & START_WORDS:
        refuse(
            clock.filled,
            'may be the day itself or the midnight that ends the day before. Set stamp = "start" '
            'for the first or stamp = "end" for the second in [[sources]].',
        )
    start_s = _midnight_s(day, zone)
    return start_s, (_midnight_s(day + 1, zone) - start_s) // 60


def on_local_days(clock: Clock, market_zone: tzinfo) -> Clock:
    """A date is no instant: where nothing names a zone, it is the market's day of that name."""
    if clock.zone is not None:
        return clock
    clock.sheet.notes.append(f"Each row is a day in {market_zone}. Set timezone for another zone.")
    return replace(clock, zone=market_zone)


def _wall_s(stamps: Stamps, zone: tzinfo) -> Ints:
    is_naive = stamps.offset_s == NO_OFFSET
    instants_s = stamps.wall_s - np.where(is_naive, 0, stamps.offset_s)
    return np.where(is_naive, stamps.wall_s, instants_s + offsets_s(instants_s, zone))


def _midnight_s(day: Ints, zone: tzinfo) -> Ints:
    # In the Azores the clocks skip midnight, and that day begins at 01:00.
    midnight_s, one_s = (candidates_s(day * DAY_S + after_s, zone)[0] for after_s in (0, 3600))
    return np.where(midnight_s == NEVER, one_s, midnight_s)
