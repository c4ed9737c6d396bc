"""Columns of dates and times, read as what the clock on the wall showed."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.arrays import Ints
from flexbid.sources.tables.sheet import Column, Sheet, distinct, matches
from flexbid.sources.tables.spelling import COMPACT, ORDERS, STAMP, read_date, read_time

DAY_S = 86_400
_SPACED = r"^(?P<start>.*?\d[:.]\d\d.*?)(?: (?:-|–|—|to|a|bis) |–|/)(?P<end>.*\d[:.]\d\d.*)$"  # noqa: RUF001
_TIGHT = r"^(?P<start>(?:.* )?(\d\d?):(\d\d))-(?P<end>(\d\d?):(\d\d))$"
_HOURS = r"^(?P<start>\d\d?) ?h? ?[-–] ?(?P<end>\d\d?) ?h?$"  # noqa: RUF001
_HHMM = r"^((([01]?\d|2[0-4])[0-5])?\d|[0-5]\d|([01]\d|2[0-4])([0-5]\d){2})$"
_NOT_A_TIME = "is not a time such as 2025-03-01T00:00:00Z. Correct it, or set time_column."


@dataclass(frozen=True)
class Stamps:
    day: Ints
    """Days since 1970."""
    clock_s: Ints
    """From 0 to 24:00."""
    offset_s: Ints

    @property
    def wall_s(self) -> Ints:
        return self.day * DAY_S + self.clock_s


def split_interval(column: Column) -> tuple[Column, Column | None]:
    """A column such as `00:00 - 00:15` as two, and any other as it is."""
    pattern = None
    if column.mostly(re.compile(_HOURS).match):
        pattern = _HOURS
    elif column.mostly(_is_tight):
        pattern = re.sub(r"\((?=\\d)", "(?:", _TIGHT)
    elif column.mostly(lambda cell: (m := re.match(_SPACED, cell)) and ":" in m["start"]):
        pattern = _SPACED
    if pattern is None:
        return column, None
    parts = pc.extract_regex(column.text, pattern)
    start, end = (pc.coalesce(part, column.text) for part in parts.flatten())
    return Column(column.name, start), Column(column.name, end)


def _is_tight(cell: str) -> bool:
    """Whether in `10:00-10:15` the second part is an end, and not a UTC offset."""
    found = re.match(_TIGHT, cell)
    if not found:
        return False
    minutes = (int(found[5]) - int(found[2])) * 60 + int(found[6]) - int(found[3])
    return 0 < minutes % 1440 <= 60


def is_clock(cell: str) -> bool:
    return bool(re.match(r"(?i)\d\d?(:\d\d|h\d\d| ?[ap]\.? ?m\b)", cell) or re.match(_HOURS, cell))


def is_compact_clock(column: Column) -> bool:
    """Whether it has times such as `0015` or `2345`, perhaps without their leading zeros."""
    # Numbered periods reach 100 too, but pass through 61 to 99 on the way.
    return any(len(cell) > 2 for cell in column.sample) and bool(matches(column.text, _HHMM).all())


def read_clock(sheet: Sheet, column: Column, text: pa.Array | None = None) -> tuple[Ints, Ints]:
    """Each time of day and its UTC offset."""
    if text is None:
        sheet.refuse(column.missing, column, "is not a time of day. Correct it.")
    texts, which = distinct(column.text if text is None else text)
    if text is None and is_compact_clock(column):
        texts = [re.sub(r"(\d\d)\B", r"\1:", cell.zfill(4)) for cell in texts]
    times = [read_time(cell) for cell in texts]
    sheet.refuse(np.array([time is None for time in times])[which], column, _NOT_A_TIME)
    clock_s, offset_s = np.array(times, np.int64)[which].T
    # Spreadsheets drift by a fraction of a second, and some systems end a period at :59.
    is_whole = ((clock_s + 1) % 60 <= 2).all()
    return (clock_s + 1) // 60 * 60 if is_whole else clock_s, offset_s


def read_stamps(sheet: Sheet, columns: list[Column], order: str | None) -> list[Stamps]:
    """Several columns at once, since one may show the order of day and month for all."""
    parts = [_split(column) for column in columns]
    texts, which = distinct(pa.concat_arrays([dates for dates, _ in parts]))
    readings = [read_date(text) for text in texts]
    days = {o: np.array([reading.get(o, -1) for reading in readings], np.int64) for o in ORDERS}
    cells = which.reshape(len(columns), -1)
    orders = [order] if order else _likely_orders(days, texts, columns[0].name)
    for column, own in zip(columns, cells, strict=True):
        sheet.refuse(np.array([not reading for reading in readings])[own], column, _NOT_A_TIME)
        sheet.refuse(
            days[orders[0]][own] < 0,
            column,
            f"is not a date in the order {orders[0]!r}. Correct it, or set date_order.",
        )
    for other in orders[1:]:
        for column, own in zip(columns, cells, strict=True):
            sheet.refuse(
                (days[orders[0]] != days[other])[own],
                column,
                f"can be read with day and {'month' if other == 'mdy' else 'year'} swapped, "
                f'and no other date shows which is meant. Set date_order = "{orders[0]}" or '
                f'"{other}" in [[sources]].',
            )
    return [
        Stamps(days[orders[0]][own], *read_clock(sheet, column, times))
        for column, own, (_, times) in zip(columns, cells, parts, strict=True)
    ]


def _split(column: Column) -> tuple[pa.Array, pa.Array]:
    text = column.text
    if matches(text, r"^\d{4}-\d\d-\d\d[T ]\d\d:\d").all():
        return pc.utf8_slice_codeunits(text, 0, 10), pc.utf8_slice_codeunits(text, 11)
    if column.mostly(re.compile(COMPACT).match):
        text = pc.replace_substring_regex(text, COMPACT, r"\1 \2:\3:\4 \5")
        text = pc.replace_substring_regex(pc.replace_substring(text, "::", ":00"), ": ", " ")
    dates, times = pc.extract_regex(text, STAMP).flatten()
    return dates.fill_null(""), times.fill_null("")


def _likely_orders(days: dict[str, Ints], texts: list[str], name: str) -> list[str]:
    """The orders that the header, the spelling and the sequence of dates leave open."""
    for order, hint in (("ymd", "[yaj]{2}.mm.[dt]"), ("dmy", "[dt]{2}.mm"), ("mdy", "mm.dd")):
        if re.search(hint, name.lower()):
            return [order]
    failures = {order: int((found < 0).sum()) for order, found in days.items()}
    orders = [order for order in ORDERS if failures[order] == min(failures.values())]
    if min(failures.values()):
        return orders[:1]
    # Read in the wrong order, a run of days becomes a day a month.
    runs = {order: int((np.diff(np.unique(days[order])) == 1).sum()) for order in orders}
    best = max(runs.values())
    if 2 * best >= len(np.unique(days[orders[0]])) - 1:
        orders = [order for order in orders if runs[order] * 1.5 >= best]
    # No country writes the month first with dots, and none in Europe a short year first.
    if "dmy" in orders and all(re.search(r"\d\. ?\d", text) for text in texts):
        return ["dmy"]
    if len(orders) > 1 and "/" in texts[0]:
        return [order for order in orders if order != "ymd"]
    return orders


def from_serial(column: Column) -> Column | None:
    """Unix times or a spreadsheet's day numbers as timestamps, if that is what the column holds."""
    if not column.sample or not matches(column.text, r"^\d{5,19}([.,]\d+)?$").all():
        return None
    numbers = np.asarray(pc.replace_substring(column.text, ",", ".").cast(pa.float64()))
    scales = [(1 / DAY_S, 25_569, ""), *((10.0**power, 0, "Z") for power in (0, 3, 6, 9))]
    for per_second, epoch, suffix in scales:
        seconds = (numbers - epoch) / per_second
        if ((seconds > 9e8) & (seconds < 4e9)).all():
            step_s = 1 if suffix else 60  # Day numbers are often written with five decimals.
            instants = (np.round(seconds / step_s) * step_s).astype(np.int64).astype("M8[s]")
            text = pa.array(instants).cast(pa.string())
            return Column(column.name, pc.binary_join_element_wise(text, suffix, ""))
    return None
