"""OMIE's text reports, which have a column for each period and a row for each quantity."""

import csv
import re
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.market.names import AUCTIONS, DAY_AHEAD, price_series
from flexbid.sources.labelled import Found, Labelled, Point
from flexbid.sources.publishers.omie import blank_warnings
from flexbid.sources.text import decode
from flexbid.sources.units import is_unit, stated_unit

MADRID = ZoneInfo("Europe/Madrid")

_HEADER = re.compile(
    r'^"?\s*OM[IE][EL] ?- ?(?:Mercado de el|Electricity m)[^;,\t|]*([;,\t|])', re.I | re.M
)
_DAY = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})|(\d{4})[/.-](\d\d?)[/.-](\d\d?)")
_PERIOD = re.compile(r"H?(\d{1,3})(?:Q([1-4]))?", re.I)
_UNIT = re.compile(r"\(?\s*(?:(cent)\w*\s*/\s*kWh|(?:EUR\w*|€)\s*/\s*MWh)\s*\)?", re.I)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+)?|\d{1,3}(?:\.\d{3})+,\d+)")
_DAY_AHEAD = re.compile(
    r"precios? del mercado diario|(daily|day.ahead) market( hourly)? prices?", re.I
)
_INTRADAY = re.compile(r"precios? del? .*intradiari|intraday .*price", re.I)
_SESSION = re.compile(r"(?:sesi|session|IDA)\D*(\d+)", re.I)
_MARGINAL = re.compile(r"precio marginal|marginal price", re.I)
_LONG_HEADER = re.compile(r'^"?(?:Fecha|Date)"?[;,\t|]"?(?:Hora|Hour|Period)', re.I | re.M)
_AGAIN = "Download the file again."
_ONLY_PRICES = "Of this layout, only price reports of a single day are read."

_Row = tuple[int, list[str]]
"""A line's number and its cells."""


def is_omie_report(head: str) -> bool:
    return _HEADER.search(head) is not None


def table_unit(head: str) -> str | None:
    """The unit in the title of a report that has a row for each period, as any table does."""
    title, header = _HEADER.search(head), _LONG_HEADER.search(head)
    unit = stated_unit(head[title.start() : header.start()]) if title and header else None
    return unit if unit and is_unit(unit) else None


def read_omie_report(content: bytes, file: str) -> Found:
    """The rows of prices. Only the title and a row's label together prove an auction's price."""
    text = decode(content, file).replace("\xa0", " ")
    header = _HEADER.search(text)
    lines = text.splitlines()
    rows = [
        (number, [cell.strip() for cell in next(csv.reader([line], delimiter=header[1]), [])])
        for number, line in enumerate(lines, 1)
        if header and number > text.count("\n", 0, header.start())
    ]
    rows = [row for row in rows if any(row[1])]
    if len(rows) < 3:
        raise SourceError(f"{file}, line {len(lines)}: the report has no prices. {_AGAIN}")
    day, title = _day_and_title(rows[0], file)
    periods = _periods(rows[1], day, file)
    auction, series = _auction(title), []
    if auction == DAY_AHEAD and periods[0] != (periods[-1][0], 0):
        raise SourceError(f"{file}, line {rows[1][0]}: it does not start at period 1. {_AGAIN}")
    warnings: tuple[str, ...] = ()
    for number, (label, *cells) in rows[2:]:
        if len(cells) < len(periods) or (len(cells) == len(periods) < len(rows[1][1]) - 1):
            raise SourceError(f"{file}, line {number}: the row is truncated. {_AGAIN}")
        if (unit := _UNIT.search(label)) is None:
            continue
        name = auction if _MARGINAL.match(label) else None
        area = "PT" if "portug" in label.lower() else "ES"
        today, eve = _points((number, cells), periods, file)
        if name == DAY_AHEAD:
            size = periods[-1][0].size
            blanks = [f"line {number}, period {n + 1}" for n in range(size) if not cells[n]]
            warnings += blank_warnings(blanks, size, file)
        for points, suffix in ((today, ""), (eve, ".previous_day")):
            if points:
                series.append(
                    Labelled.of_points(
                        (name or _UNIT.sub("", label).strip()) + suffix,
                        area,
                        "cent/kWh" if unit[1] else "EUR/MWh",
                        points,
                        series=price_series(name) if name in AUCTIONS and not suffix else None,
                        is_other=bool(suffix) or name not in AUCTIONS,
                    )
                )
    if not series:
        raise SourceError(f"{file}, line 1: {title!r} has no row of prices. {_ONLY_PRICES}")
    return Found(f"OMIE report: {title}", series, MADRID.key, warnings=warnings)


def _day_and_title(row: _Row, file: str) -> tuple[date, str]:
    number, cells = row[0], [*row[1], "", "", "", ""]
    try:
        if (match := _DAY.fullmatch(cells[3])) is None:
            raise ValueError
        parts = match.group(3, 2, 1) if match[1] else match.group(4, 5, 6)
        return date(*map(int, parts)), cells[4]
    except ValueError:
        raise SourceError(
            f"{file}, line {number}: field 4 is {cells[3]!r}, not one delivery day. {_ONLY_PRICES}"
        ) from None


def _auction(title: str) -> str | None:
    if _DAY_AHEAD.fullmatch(_UNIT.sub("", title).strip()):
        return DAY_AHEAD
    if _INTRADAY.match(title) and "continu" not in title.lower():
        session = _SESSION.search(title)
        return f"intraday_{int(session[1])}" if session else "intraday"
    return None


def _periods(row: _Row, day: date, file: str) -> list[tuple[Grid, int]]:
    """Each column's day, as a grid, and its position in it."""
    line, cells = row
    matches = [_PERIOD.fullmatch(cell) for cell in cells[1:] if cell]
    labels = [match for match in matches if match]
    if cells[0] or not labels or len(labels) < len(matches):
        raise SourceError(
            f"{file}, line {line}: this is not a row of period numbers, so it is no price report."
        )
    numbers = [4 * int(m[1]) - 4 + int(m[2]) if m[2] else int(m[1]) for m in labels]
    minutes = 15 if labels[0][2] or max(numbers) > 25 else 60
    eve, today = (Grid.of_days(d, d, minutes, MADRID) for d in (day - timedelta(1), day))
    # Some sessions open with the last hours of the day before.
    turn = next((n for n in range(1, len(numbers)) if numbers[n] < numbers[n - 1]), 0)
    due = [*range(eve.size - turn + 1, eve.size + 1), *range(numbers[turn], today.size + 1)]
    # A short day may be padded to 24 hours with empty columns.
    if numbers[: len(due)] != due or min(numbers) < 1:
        raise SourceError(
            f"{file}, line {line}: the columns do not run to period {today.size}, the last of "
            f"{day}. {_AGAIN}"
        )
    return [(eve if n < turn else today, number - 1) for n, number in enumerate(numbers)]


def _points(
    row: _Row, periods: list[tuple[Grid, int]], file: str
) -> tuple[list[Point], list[Point]]:
    line, cells = row
    today = periods[-1][0]
    found: tuple[list[Point], list[Point]] = ([], [])
    if any(cells[len(periods) :]):
        raise SourceError(f"{file}, line {line}: there are more prices than periods. {_AGAIN}")
    for cell, (grid, index) in zip(cells, periods, strict=False):
        if not cell:
            continue
        if not _NUMBER.fullmatch(cell) or index >= grid.size:
            raise SourceError(
                f"{file}, line {line}: {cell!r} is no price for period {index + 1}. {_AGAIN}"
            )
        value = float(cell.replace(".", "").replace(",", ".") if "," in cell else cell)
        start_s = int(grid.start.timestamp()) + 60 * grid.minutes * index
        found[grid is not today].append((start_s, grid.minutes, value, 0))
    return found
