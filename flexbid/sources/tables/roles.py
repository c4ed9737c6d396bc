"""What each column is for."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.sources.settings import Source
from flexbid.sources.tables.numbered import HOUR_WORDS, NUMBER, QUARTER_WORDS
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.tables.spelling import COMPACT, is_dated, stated_zone
from flexbid.sources.tables.stamps import from_serial, is_clock, is_compact_clock
from flexbid.sources.tables.zones import zone_of_column
from flexbid.sources.units import stated_unit, without_unit

START_WORDS = {"start", "starting", "begin", "beginning", "from", "inicio", "desde", "von"}
START_WORDS |= {"beginn", "anfang", "inicial"}
END_WORDS = {
    "end",
    "ending",
    "to",
    "until",
    "fin",
    "final",
    "hasta",
    "bis",
    "ende",
    "fim",
    "tot",
    "til",
}
END_WORDS |= {"einde", "slut", "fine"}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "fecha", "datum", "zeit", "uhrzeit", "ts"}
_TIME_WORDS |= {"epoch", "unix", "day", "dia", "tag"} | START_WORDS | END_WORDS | HOUR_WORDS
_PERIOD_WORDS = HOUR_WORDS | QUARTER_WORDS | {"period", "periodo", "interval", "intervalo"}
_PERIOD_WORDS |= {"mtu", "isp", "ptu", "slot", "position", "periode", "hh"}
_QUALIFIERS = {"number", "no", "nr", "n", "num", "numero", "index", "id", "of", "de", "del", "day"}
_QUALIFIERS |= {"dia", "settlement", "delivery", "market", "local", "utc", "cet", "horario"}
_QUALIFIERS |= START_WORDS | END_WORDS
_RECORD_WORDS = {"created", "updated", "modified", "recorded", "exported", "issued", "published"}
_RECORD_WORDS |= {"publication", "known", "update", "creation", "inserted", "sunrise", "sunset"}
_LOG_WORDS = {"updated", "update", "created", "recorded"}
_KNOWN_AT = {"known at", "published at"}
_LENGTH = {"period minutes", "duration", "duration minutes", "resolution", "resolution code"}
_MINUTE = {"minute", "minuto", "min"}
_CALENDAR = (
    {"year", "ano", "anio", "jahr"},
    {"month", "mes", "monat"},
    {"day", "dia", "tag"},
)
_SEASON = {"dst", "is dst", "summer time", "verano", "bandera", "inv ver", "sommerzeit"}
_OFFSET = {"utc offset", "offset", "timezone", "time zone", "tz", "zona horaria"}


@dataclass(frozen=True)
class Roles:
    stamp: Column
    """A timestamp, an interval or a date."""
    end: Column | None
    time: Column | None
    """The time of day that goes with a date."""
    end_time: Column | None
    number: Column | None
    """The hour or period that goes with a date."""
    fraction: Column | None
    """The minute or quarter within that hour."""
    offset: Column | None
    length: Column | None
    known_at: Column | None
    rest: list[Column]


def assign_roles(sheet: Sheet, source: Source) -> Roles:
    wanted = set(map(folded, source.columns))
    free = [column for column in sheet.columns if folded(column.name) not in wanted]
    free = [column for column in free if without_unit(column.name) == column.name.strip()]

    def named(names: set[str]) -> Column | None:
        return next((column for column in free if column.bare in names and column.sample), None)

    dated, used = _dated_columns(sheet, free, source)
    known_at = named(_KNOWN_AT)
    stamps = [c for c in dated if not c.words & _RECORD_WORDS or c.name == source.time_column]
    # A device's log may have no other time than that of each update.
    stamps = stamps or [c for c in dated if c is not known_at and c.words & _LOG_WORDS]
    if source.time_column:
        chosen = sheet.column(source.time_column)
        stamp = next((c for c in dated if c.name == chosen.name), chosen)
        if stamp.mostly(is_clock) and stamps:
            stamp = stamps[0]
    elif stamps:
        stamp = max(stamps, key=lambda column: _merit(sheet, column))
    else:
        raise sheet.error(
            "no column holds dates, so this is not a table of periods. If it is one, set "
            "time_column and separator in [[sources]]."
        )
    ends = [c for c in stamps if c is not stamp and c.words & END_WORDS]
    is_start = not stamp.words & END_WORDS or stamp.words & START_WORDS
    end = next((c for c in ends if is_start and _zone(c) in (_zone(stamp), "None")), None)
    clocks = [c for c in free if c not in used and _is_time_of_day(c)]
    numbers = [c for c in free if c not in clocks and _is_period_number(c)]
    time = end_time = number = fraction = None
    if not _has_times(stamp):
        own = [c for c in clocks if _zone(stamp) in (_zone(c), "None") or _zone(c) == "None"]
        time = max(own, key=lambda c: not c.words & END_WORDS, default=None)
        # Spanish exports also call the tariff band a period, so an hour is preferred.
        number = max(numbers, key=lambda c: bool(c.words & HOUR_WORDS), default=None)
        if number and number.words & HOUR_WORDS:
            finer = (c for c in numbers if c is not number and c.words & QUARTER_WORDS)
            fraction = named(_MINUTE) or next(finer, None)
    if not (time or stamp).words & END_WORDS:
        end_time = next((c for c in clocks if c is not time and c.words & END_WORDS), None)
    length, offset = named(_LENGTH), named(_OFFSET)
    spent = [*used, *clocks, *numbers, fraction, length, offset, known_at, stamp]
    spent += [named(names) for names in (*_CALENDAR, _SEASON)]
    rest = [column for column in sheet.columns if column not in spent]
    return Roles(stamp, end, time, end_time, number, fraction, offset, length, known_at, rest)


def _zone(column: Column) -> str:
    return str(stated_zone(column.name))


def _has_times(column: Column) -> bool:
    """Whether it is more than a date, which may be written with a time of 00:00."""
    timed = rf"\d[ T,_]+\d\d?([:.h]\d\d| ?[AaPp])|{COMPACT}"
    midnight = r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?[Aa][Mm])$"
    is_timed = pc.match_substring_regex(column.text, timed)
    is_midnight = pc.match_substring_regex(column.text, midnight)
    return bool(pc.any(pc.and_not(is_timed, is_midnight)).as_py())


def _merit(sheet: Sheet, column: Column) -> tuple[bool, ...]:
    """An instant beats a local time, which repeats in autumn, and a start beats an end."""
    has_times = any(":" in cell for cell in column.sample)
    has_offset = column.mostly(re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)$").search)
    is_full = 2 * column.missing.sum() < len(column.missing) and len(set(column.sample)) > 1
    zone = zone_of_column(sheet, column)
    is_exact = has_offset or str(zone) == "UTC"
    is_start = not column.words & END_WORDS
    # Beside a local time, a plain one is in some other zone than `timezone`.
    is_placed = zone is not None or "local" in column.words
    return bool(is_full), column.bare == "period start", has_times, is_exact, is_start, is_placed


def _dated_columns(
    sheet: Sheet, free: list[Column], source: Source
) -> tuple[list[Column], list[Column]]:
    """The columns of dates, and the file's columns that they come from."""
    dated = [c for c in free if all(map(_may_be_date, c.sample[:1])) and c.mostly(is_dated)]
    dated += [c for c in free if c not in dated and c.words & _TIME_WORDS and c.mostly(is_dated)]
    # Eight digits may as well be a meter's number or reading.
    dated = [c for c in dated if c.words & _TIME_WORDS or not c.mostly(str.isdecimal)] or dated
    used = list(dated)
    for column in free:
        is_time = column.words & _TIME_WORDS or column.name == source.time_column
        is_time = is_time and not (stated_unit(column.name) or column in dated)
        if is_time and (converted := from_serial(column)):
            dated.append(converted)
            used.append(column)
    parts = [next((c for c in free if c.bare in names), None) for names in _CALENDAR]
    if not dated and all(parts):
        text = pc.binary_join_element_wise(*(part.text for part in parts if part), "-")
        dated.append(Column("date", text))
    return dated, used


def _may_be_date(cell: str) -> bool:
    return not re.fullmatch(r"-?\d{0,7}([.,]\d*)?", cell)


def _is_time_of_day(column: Column) -> bool:
    is_dotted = column.words & _TIME_WORDS and column.mostly(re.compile(r"\d\d\.\d[05]$").match)
    is_named = bool(column.words) and column.words <= _TIME_WORDS | {"hhmm", "hhmmss", "utc"}
    return column.mostly(is_clock) or (is_named and bool(is_dotted or is_compact_clock(column)))


def _is_period_number(column: Column) -> bool:
    names = set(column.bare.split())
    is_named = names & _PERIOD_WORDS and names <= _PERIOD_WORDS | _QUALIFIERS
    return bool(is_named) and column.mostly(NUMBER.fullmatch)


def unfold_days(sheet: Sheet) -> tuple[Sheet, int | None]:
    """A row a day and a column a period, as a row a period; and the length that implies."""
    clocks = [c for c in sheet.columns if is_clock(c.name)]
    periods = clocks or [c for c in sheet.columns if NUMBER.fullmatch(c.name)]
    others = [column for column in sheet.columns if column not in periods]
    if len(periods) < 23 or any(c.mostly(is_dated) and _has_times(c) for c in others):
        return sheet, None
    if any(_is_period_number(c) or _is_time_of_day(c) for c in others):
        return sheet, None
    count = len(sheet.lines)
    row, period = np.divmod(np.arange(count * len(periods)), len(periods))
    typed = [column.typed for column in periods if column.typed is not None]
    values = Column(
        "value",
        pa.concat_arrays([column.text for column in periods]),
        np.concatenate(typed) if len(typed) == len(periods) else None,
    ).take(period * count + row)
    labels = Column(
        "time" if clocks else "period", pa.array([c.name for c in periods]).take(period)
    )
    # A figure for the whole day is no series.
    kept = [c for c in others if c.mostly(is_dated) or not c.mostly(re.compile(r"-?\d*[.,]").match)]
    kept = [c for c in kept if not c.words & {"total", "sum", "suma", "summe", "mean", "media"}]
    unfolded = replace(sheet, columns=kept).take(row)
    unfolded.columns.extend([labels, values])
    minutes = next((m for m in (60, 30, 15, 10, 5) if len(periods) * m <= 1500), None)
    return unfolded, None if clocks else minutes
