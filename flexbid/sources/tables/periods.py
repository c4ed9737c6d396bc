"""The start and length of each row's period."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Bools, Ints
from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables.daily import daily_periods, is_daily, on_local_days
from flexbid.sources.tables.lengths import infer_minutes
from flexbid.sources.tables.local import NEVER, Clock, offsets_s
from flexbid.sources.tables.numbered import numbered_periods, read_ordinals
from flexbid.sources.tables.roles import END_WORDS, START_WORDS, Roles
from flexbid.sources.tables.sheet import Column, Sheet, distinct
from flexbid.sources.tables.spelling import NO_OFFSET, is_dated, read_time, stated_zone
from flexbid.sources.tables.stamps import DAY_S, Stamps, read_clock, read_stamps, split_interval


@dataclass(frozen=True)
class Periods:
    start_s: Ints
    minutes: Ints
    published_s: Ints | None
    timezone: str | None


def read_periods(
    sheet: Sheet,
    roles: Roles,
    source: Source,
    market_zone: tzinfo,
    group: Ints,
    filled: Bools,
    minutes_hint: int | None,
) -> Periods:
    column = roles.time or roles.number or roles.stamp
    clock = Clock(sheet, column, _zone(sheet, roles, source), group, filled)
    stamps, ends = _stamps(sheet, roles, source)
    if is_daily(clock, stamps, ends, roles, source):
        days = on_local_days(clock, market_zone)
        start_s, minutes = daily_periods(days, stamps, ends, roles, source)
        return Periods(start_s, minutes, _published_s(clock, roles, source), str(days.zone))
    if roles.number and not roles.time:
        number = read_ordinals(sheet, roles.number)
        if roles.fraction:
            number, minutes_hint = _with_fraction(sheet, number, roles.fraction)
        start_s, minutes = numbered_periods(clock, stamps.day, number, source, minutes_hint)
    elif ends:
        start_s = clock.instants_s(stamps.wall_s, stamps.offset_s)
        minutes = _interval_minutes(clock, start_s, stamps, ends)
    else:
        start_s, minutes = _stamped_periods(clock, stamps, roles, source, market_zone)
    if source.period_minutes:
        sheet.refuse(
            (minutes != source.period_minutes) & filled,
            column,
            f"does not last {source.period_minutes} minutes. Correct or remove period_minutes.",
        )
    sheet.refuse(
        (start_s % (minutes * 60) != 0) & filled,
        column,
        "is out of step with the periods of its day. Correct it, or set period_minutes.",
    )
    published_s = _published_s(clock, roles, source)
    has_offsets = (stamps.offset_s != NO_OFFSET).all()
    name = None if stamps.offset_s.any() else "UTC"
    return Periods(start_s, minutes, published_s, name if has_offsets else str(clock.zone))


def _published_s(clock: Clock, roles: Roles, source: Source) -> Ints | None:
    if roles.known_at is None:
        return None
    [known] = read_stamps(clock.sheet, [roles.known_at], source.date_order)
    zone = stated_zone(roles.known_at.name) or clock.zone
    known_clock = replace(clock, column=roles.known_at, zone=zone)
    return known_clock.instants_s(known.wall_s, known.offset_s)


def _zone(sheet: Sheet, roles: Roles, source: Source) -> tzinfo | None:
    """What the file says comes first, since `timezone` is for times that carry no zone."""
    configured = ZoneInfo(source.timezone) if source.timezone else None
    names = [column.name for column in (roles.time, roles.number, roles.stamp) if column]
    if roles.offset and len(cells := set(roles.offset.sample)) == 1:
        names += [cell for cell in cells if "/" in cell]
    # Only a statement counts in a title, as the time of export may come with another zone.
    names += re.findall(
        r"(?im)(?:time ?zone|zona horaria|zeitzone|times? (?:are )?in)\b(.*)", sheet.title
    )
    stated = next(filter(None, map(stated_zone, names)), None)
    # A bare "CET" usually includes summer time, but some meters stay on winter time all year.
    if str(stated) == "Europe/Brussels" and source.timezone == "Etc/GMT-1":
        return configured
    return stated or configured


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


def _stamped_periods(
    clock: Clock, stamps: Stamps, roles: Roles, source: Source, market_zone: tzinfo
) -> tuple[Ints, Ints]:
    names = clock.column.words
    side = "start" if names & START_WORDS else "end" if names & END_WORDS else None
    if side is None and (stamps.clock_s == DAY_S).any() and stamps.clock_s.all():
        side = "end"
    side = source.stamp or side
    is_end = side == "end"

    def lengths(instants_s: Ints, zone: tzinfo) -> Ints:
        if roles.length:
            return _stated_minutes(clock.sheet, roles.length)
        if source.period_minutes:
            return np.full(len(instants_s), source.period_minutes)
        return infer_minutes(clock, instants_s, zone, is_end)

    try:
        instants_s = clock.instants_s(stamps.wall_s, stamps.offset_s)
    except SourceError:
        if not is_end or clock.zone is None:
            raise
        # Some meters write an end on its start's clock: 02:00 in spring, 03:00 twice in autumn.
        minutes = lengths(stamps.wall_s, ZoneInfo("UTC"))
        return clock.instants_s(stamps.wall_s - minutes * 60, stamps.offset_s), minutes
    minutes = lengths(instants_s, market_zone)
    if side is None:
        _refuse_likely_ends(clock, stamps, minutes)
    return instants_s - is_end * minutes * 60, minutes


def _refuse_likely_ends(clock: Clock, stamps: Stamps, minutes: Ints) -> None:
    first, last = int(stamps.wall_s.argmin()), int(stamps.wall_s.argmax())
    # A UTC day in Spanish winter time also runs from 01:00 to 00:00.
    is_utc_day = stamps.clock_s[first] == stamps.offset_s[first]
    is_late = stamps.clock_s[first] == minutes[first] * 60 and stamps.wall_s[last] % DAY_S == 0
    if is_late and not is_utc_day:
        raise clock.sheet.cell_error(
            first,
            clock.column,
            "is one period after midnight and the last row is at midnight, so the times may be "
            'the ends of periods. Set stamp = "end" or stamp = "start" in [[sources]].',
        )


def _stated_minutes(sheet: Sheet, column: Column) -> Ints:
    texts, which = distinct(column.text)
    found = [re.fullmatch(r"(?i)(?:PT)?(\d{1,3})(?:[.,]0+)? ?(?:(h)|m|min)?", t) for t in texts]
    minutes = np.array([int(m[1]) * (60 if m[2] else 1) if m else 0 for m in found])[which]
    sheet.refuse((minutes < 1) | (minutes > 60), column, "is not from 1 to 60 minutes. Correct it.")
    return minutes
