"""The start and length of each row's period."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from flexbid.arrays import Bools, Ints
from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables.daily import daily_periods, is_daily, on_local_days
from flexbid.sources.tables.labels import Labels, closed_at_midnight
from flexbid.sources.tables.local import NEVER, Clock, offsets_s
from flexbid.sources.tables.numbered import numbered_periods, read_ordinals
from flexbid.sources.tables.roles import END_WORDS, START_WORDS, Roles
from flexbid.sources.tables.sheet import Column, Sheet, distinct
from flexbid.sources.tables.spelling import NO_OFFSET, is_dated, read_time, stated_zone
from flexbid.sources.tables.stamps import DAY_S, Stamps, read_clock, read_stamps, split_interval
from flexbid.sources.tables.zones import (
    choose_zone,
    report_overruled,
    zone_in_cells,
    zone_of_column,
    zone_of_title,
)

OUT_OF_STEP = "is out of step with the periods of its day. Correct it, or set period_minutes."


@dataclass(frozen=True)
class Times:
    """By row: a period where the file gives one, and else the one time that labels it."""

    at_s: Ints
    minutes: Ints
    labels: Labels | None
    published_s: Ints | None
    timezone: str | None
    zones: tuple[tzinfo, ...]
    """Those at whose midnight a daily counter may start again."""


def read_times(
    sheet: Sheet,
    roles: Roles,
    source: Source,
    market_zone: tzinfo,
    group: Ints,
    filled: Bools,
    minutes_hint: int | None,
) -> Times:
    column = roles.time or roles.number or roles.stamp
    roles, stated = _stated_zone(sheet, roles)
    clock = Clock(sheet, column, choose_zone(stated, source.timezone), group, filled)
    stamps, ends = _stamps(sheet, roles, source)
    report_overruled(clock, stamps, source.timezone)
    labels = None
    has_offsets = (stamps.offset_s != NO_OFFSET).all()
    if is_daily(clock, stamps, ends, roles, source):
        clock, has_offsets = on_local_days(clock, market_zone), False
        at_s, minutes = daily_periods(clock, stamps, ends, roles, source)
    elif ends or (roles.number and not roles.time):
        at_s, minutes = _stated_periods(clock, stamps, ends, roles, source, minutes_hint)
    else:
        labels = _labels(clock, stamps, roles, source, market_zone)
        at_s, minutes = labels.exact_s, np.zeros(len(group), np.int64)
    name = (None if stamps.offset_s.any() else "UTC") if has_offsets else str(clock.zone)
    published_s = _published_s(clock, roles, source)
    zones = (clock.zone or market_zone, market_zone, UTC)
    return Times(at_s, minutes, labels, published_s, name, zones)


def _stated_periods(
    clock: Clock,
    stamps: Stamps,
    ends: Stamps | None,
    roles: Roles,
    source: Source,
    minutes_hint: int | None,
) -> tuple[Ints, Ints]:
    sheet = clock.sheet
    if roles.number and not roles.time:
        number = read_ordinals(sheet, roles.number)
        if roles.fraction:
            number, minutes_hint = _with_fraction(sheet, number, roles.fraction)
        start_s, minutes = numbered_periods(clock, stamps.day, number, source, minutes_hint)
    else:
        assert ends is not None
        start_s = clock.instants_s(stamps.wall_s, stamps.offset_s)
        minutes = _interval_minutes(clock, start_s, stamps, ends)
    _refuse_other_length(clock, minutes, source)
    sheet.refuse((start_s % (minutes * 60) != 0) & clock.filled, clock.column, OUT_OF_STEP)
    return start_s, minutes


def _refuse_other_length(clock: Clock, minutes: Ints, source: Source) -> None:
    if source.period_minutes:
        clock.sheet.refuse(
            (minutes != source.period_minutes) & clock.filled,
            clock.column,
            f"does not last {source.period_minutes} minutes. Correct or remove period_minutes.",
        )


def _published_s(clock: Clock, roles: Roles, source: Source) -> Ints | None:
    if roles.known_at is None:
        return None
    column, zone = zone_in_cells(roles.known_at)
    [known] = read_stamps(clock.sheet, [column], source.date_order)
    zone = zone or zone_of_column(clock.sheet, column) or clock.zone
    return replace(clock, column=column, zone=zone).instants_s(known.wall_s, known.offset_s)


def _stated_zone(sheet: Sheet, roles: Roles) -> tuple[Roles, tzinfo | None]:
    """The file's zone for these columns, and the columns without it in their cells."""
    stamp, zone = zone_in_cells(roles.stamp)
    time, time_zone = zone_in_cells(roles.time) if roles.time else (None, None)
    end = zone_in_cells(roles.end)[0] if roles.end and zone else roles.end
    own = [column for column in (roles.time, roles.number, roles.stamp) if column]
    zones = [time_zone, zone, *(zone_of_column(sheet, column) for column in own)]
    if roles.offset and len(cells := set(roles.offset.sample)) == 1:
        zones += [stated_zone(cell) for cell in cells if "/" in cell]
    stated = next(filter(None, zones), None) or zone_of_title(sheet, own)
    return replace(roles, stamp=stamp, time=time, end=end), stated


def _stamps(sheet: Sheet, roles: Roles, source: Source) -> tuple[Stamps, Stamps | None]:
    stamp, end = split_interval(roles.stamp)
    time, end_time = split_interval(roles.time) if roles.time else (None, None)
    end, end_time = end or roles.end, end_time or roles.end_time
    if end and not end.mostly(is_dated):
        end, end_time = None, end
    start, *ends = read_stamps(sheet, [stamp, end] if end else [stamp], source.date_order)
    if time:
        start = Stamps(start.day, *read_clock(sheet, time))
        ends = []
    if roles.offset and (start.offset_s == NO_OFFSET).all():
        start = replace(start, offset_s=_offsets_s(roles.offset))
    if end_time and not ends:
        clock_s, offset_s = read_clock(sheet, end_time)
        ends = [Stamps(start.day + (start.clock_s - clock_s > DAY_S / 2), clock_s, offset_s)]
    if ends and (start.offset_s == NO_OFFSET).all() and len(set(ends[0].offset_s)) == 1:
        start = replace(start, offset_s=ends[0].offset_s)  # Written once, for the whole interval.
    return start, ends[0] if ends else None


def _offsets_s(column: Column) -> Ints:
    texts, which = distinct(column.text)
    times = [read_time(f"00:00 {'+' * text[:1].isdigit()}{text}") for text in texts]
    # "CET" in every row may stand for the zone, summer time included.
    is_zone = [text.upper() for text in texts] in (["CET"], ["WET"], ["EET"])
    return np.array([time[1] if time and not is_zone else NO_OFFSET for time in times])[which]


def _with_fraction(sheet: Sheet, hour: Ints, column: Column) -> tuple[Ints, int]:
    """An hour and its minute or quarter as one number, which counts from where the hours do."""
    first, part = int(hour.min() > 0), read_ordinals(sheet, column)
    if not column.bare.startswith("min"):
        if part.max() > 4:
            return part, 15
        part = (part - int(part.min() > 0)) * 15
    sheet.refuse(part > 59, column, "is not a minute of the hour. Correct it.")
    minutes = int(np.gcd.reduce(np.append(part, 60)))
    return ((hour - first) * 60 + part) // minutes + first, minutes


def _interval_minutes(clock: Clock, start_s: Ints, starts: Stamps, ends: Stamps) -> Ints:
    is_exact = (starts.offset_s != NO_OFFSET) & (ends.offset_s != NO_OFFSET)
    shift_s = np.where(is_exact, ends.offset_s - starts.offset_s, 0)
    minutes = (ends.wall_s - starts.wall_s - shift_s) // 60
    minutes += (minutes % 5 == 4) & (minutes > 0)  # An end given as the last minute.
    odd = np.flatnonzero(((minutes <= 0) | (minutes > 60)) & ~is_exact & (start_s != NEVER))
    if clock.zone and len(odd):
        before, after = (offsets_s(start_s[odd] + s, clock.zone) for s in (-7200, 7200))
        # Publishers write the ends next to a clock change on either clock, and SMARD a day early.
        odd = odd[(before != after) & (minutes[odd] <= 180)]
        minutes[odd] = (minutes[odd] - 1) % 60 + 1
    clock.sheet.refuse(
        ((minutes <= 0) | (minutes > 60)) & clock.filled,
        clock.column,
        "begins a period that does not last from 1 to 60 minutes. Export hourly or finer data, "
        "or set period_minutes = 1440 for daily values.",
    )
    return np.asarray(np.maximum(minutes, 1))


def _labels(
    clock: Clock, stamps: Stamps, roles: Roles, source: Source, market_zone: tzinfo
) -> Labels:
    names = clock.column.words
    side = "start" if names & START_WORDS else "end" if names & END_WORDS else None
    side = source.stamp or side
    if side != "start":
        stamps = closed_at_midnight(stamps, clock.group)
    if side is None and (stamps.clock_s == DAY_S).any() and stamps.clock_s.all():
        side = "end"
    if side is None and len(stamps.day) > 3 and (stamps.clock_s % 900 == 840).all():
        side = "end"  # Each period's last minute.
    stated = None
    if roles.length:
        stated = _stated_minutes(clock.sheet, roles.length)
        _refuse_other_length(clock, stated, source)
    elif source.period_minutes:
        stated = np.full(len(stamps.day), source.period_minutes)
    labels = Labels(clock, stamps, stamps.wall_s, side, stated, market_zone)
    try:
        return replace(labels, exact_s=clock.instants_s(stamps.wall_s, stamps.offset_s))
    except SourceError:
        if side != "end" or clock.zone is None:
            raise
    # Some meters write an end on its start's clock: 02:00 in spring, 03:00 twice in autumn.
    length_s = 60 * labels.spacing.minutes
    start_s = clock.instants_s(stamps.wall_s - length_s, stamps.offset_s)
    return replace(labels, exact_s=np.where(start_s == NEVER, NEVER, start_s + length_s))


def _stated_minutes(sheet: Sheet, column: Column) -> Ints:
    texts, which = distinct(column.text)
    found = [re.fullmatch(r"(?i)(?:PT)?(\d{1,3})(?:[.,]0+)? ?(?:(h)|m|min)?", t) for t in texts]
    minutes = np.array([int(m[1]) * (60 if m[2] else 1) if m else 0 for m in found])[which]
    sheet.refuse((minutes < 1) | (minutes > 60), column, "is not from 1 to 60 minutes. Correct it.")
    return minutes
