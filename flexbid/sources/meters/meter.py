"""Spanish distributors' load curves: the portals' CSV, Datadis's CSV and JSON, F5D and P5D."""

import csv
import io
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from flexbid.errors import SourceError
from flexbid.sources.labelled import Found, Labelled, Point
from flexbid.sources.meters.times import Stamp, periods_of
from flexbid.sources.settings import Source
from flexbid.sources.text import decode
from flexbid.sources.units import canonical

FORMAT = "distributor's meter readings"

_CUPS = re.compile(r"ES\d{16}[A-Z]{2}(?:\d[A-Z])?", re.I)
_HEADER = re.compile(
    r'^(?=(?:.*[;,\t|])?[ "]*CUPS[ "]*(?:[;,\t|]|$))(?=.*\b(?:fecha|data|date|d.{1,2}a\b))'
    r"(?=.*(?:hora|time|hour))[^;,\t|\n]*([;,\t|])",
    re.I | re.M,
)
_F5D = re.compile(rf'\A\s*"?{_CUPS.pattern}"?([;,\t|])[^;,\t|]+:\d\d"?\1"?[01]"?\1', re.I)
_JSON = re.compile(r'\A\s*[\[{].*"cups".*"consumptionKWh"', re.S)
_F5D_HEADER = ["cups", "fecha-hora", "inv/ver", "ae_wh", "as_wh"]
QUANTITIES = {  # The first that matches.
    "self_consumption": re.compile(r"autocons|selfcons"),
    "export": re.compile(r"^as(?![a-jl-vx-z])|vertid|exced|surplus|export|^generaci.nwh"),
    "generation": re.compile(r"genera"),
    "consumption": re.compile(r"^ae(?![a-jl-vx-z])|^consum"),
}
_MISSING = {"", "-", "--", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"}
_GROUPING = str.maketrans("", "", " '\xa0\u202f\u2019")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Sheet:
    header: list[str]
    header_line: int
    rows: list[_Row]

    def find(self, pattern: str) -> int | None:
        return next((n for n, name in enumerate(self.header) if re.match(pattern, name)), None)


def is_meter(head: str) -> bool:
    return any(pattern.search(head) for pattern in (_HEADER, _F5D, _JSON))


def meter_id(name: str) -> str:
    """A supply point's code is written with or without `0F`, in either case."""
    return name.upper().removesuffix("0F") if _CUPS.fullmatch(name) else name


def read_meter(content: bytes, file: str, source: Source) -> Found:
    """A series for each quantity and supply point, whose code is the area."""
    sheet = _open(decode(content, file, source.encoding), file)
    zone = ZoneInfo(source.timezone or "Europe/Madrid")
    columns: dict[str, int] = {}
    for column, name in enumerate(sheet.header):
        if label := next((key for key, match in QUANTITIES.items() if match.search(name)), None):
            columns.setdefault(label, column)
    if not columns:
        raise SourceError(
            f"{file}, line {sheet.header_line}: no column is named like Consumo_kWh or AE_kWh. "
            'Restore the header, or set format = "table" and timezone in [[sources]], with '
            'stamp = "end" if its times close their periods, as distributors write them.'
        )
    cups, day = sheet.find("cups$") or 0, sheet.find("fecha|dat[ae]|d.a$") or 0
    hour, flag = sheet.find(r"(hora|time|hour)\b"), sheet.find(r"inv\W*ver|bandera|estaci")
    by_meter: dict[str, list[_Row]] = defaultdict(list)
    for line, cells in sheet.rows:
        # A stray character would make a second meter of the same one.
        if not re.fullmatch(r"\w[\w*-]*", cells[cups]):
            raise SourceError(f"{file}, line {line}: {cells[cups]!r} is no CUPS. Correct it.")
        by_meter[meter_id(cells[cups])].append((line, cells))
    marks = {
        column: source.decimal or _decimal_mark(sheet, column, file) for column in columns.values()
    }
    series = []
    for meter, rows in by_meter.items():
        stamps = [
            Stamp(
                line,
                row[day],
                "" if hour is None else row[hour],
                None if flag is None else row[flag],
            )
            for line, row in rows
        ]
        periods = periods_of(stamps, zone, source, file)
        for label, column in columns.items():
            if points := _points(rows, periods, column, marks[column], file):
                # The regulator's layout is in kWh, also where the header only says `Consumo`.
                stated = re.search(r"[km]?wh|[km]w$", sheet.header[column])
                unit = canonical(stated[0]) if stated else source.unit or "kWh"
                series.append(Labelled.of_points(label, meter, unit, points))
    return Found(FORMAT, series, zone.key)


def _open(text: str, file: str) -> _Sheet:
    if _JSON.match(text[:4096]):
        return _open_json(text, file)
    header = _HEADER.search(text[:8192])
    if (start := header or _F5D.match(text)) is None:
        raise SourceError(f"{file}, line 1: there is no header with CUPS. Restore it.")
    skipped = text.count("\n", 0, start.start())
    reader = csv.reader(io.StringIO(text[start.start() :]), delimiter=start[1], strict=True)
    try:
        rows = [(skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        line = skipped + reader.line_num
        raise SourceError(f"{file}, line {line}: {error}. Download it again.") from None
    rows = [row for row in rows if any(row[1])]
    line, names = rows[0] if header else (1, _F5D_HEADER[: len(rows[0][1])])
    if header:  # Files that were joined repeat their header.
        rows = [row for row in rows if row[1] != names]
    needed = len(names) - (names[-1] == "")
    width = max(needed, len(rows[0][1]) - (rows[0][1][-1] == "")) if rows else 0
    for number, cells in rows:
        if len(cells) < width or (header and any(cells[len(names) :])):
            raise SourceError(
                f"{file}, line {number}: the row has {len(cells)} fields in place of {width}, so "
                "it is truncated or damaged. Download the file again."
            )
    return _Sheet([re.sub(r"[\s_()\[\]]", "", name.lower()) for name in names[:needed]], line, rows)


def _open_json(text: str, file: str) -> _Sheet:
    try:
        body = json.loads(text)
        records = body["timeCurve"] if isinstance(body, dict) else body
        keys = ["cups", "date", "time", *sorted({k for r in records for k in r if "KWh" in k})]
        rows = [(n, [str(r.get(key)) for key in keys]) for n, r in enumerate(records, 1)]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise SourceError(f"{file}: not Datadis's JSON ({error}). Download it again.") from None
    return _Sheet([key.lower() for key in keys], 1, rows)


def _decimal_mark(sheet: _Sheet, column: int, file: str) -> str:
    """The mark that some value proves, as `0,350` and `12.5` do."""
    marked = {
        row[column].translate(_GROUPING): line
        for line, row in reversed(sheet.rows)
        if "," in row[column] or "." in row[column]
    }
    for cell in marked:
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell):
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    if not marked:
        return "."
    cell = min(marked, key=marked.__getitem__)
    # Readings in kWh have three decimals, and 1.234 beside 987 may be either.
    if "kwh" in sheet.header[column] and all(
        re.fullmatch(r"0?|-|.*[.,]\d{3}", row[column]) for _, row in sheet.rows
    ):
        return "," if "," in cell else "."
    raise SourceError(
        f"{file}, line {marked[cell]}: the mark in {cell!r} may separate decimals or thousands. "
        "Set decimal in [[sources]]."
    )


def _points(
    rows: list[_Row], periods: list[tuple[int, int]], column: int, mark: str, file: str
) -> list[Point]:
    other = "." if mark == "," else ","
    number = re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+|(?=.\d))([{mark}]\d+)?([eE][+-]?\d\d?)?"
    )
    seen: dict[int, tuple[int, float, int]] = {}
    for (line, cells), (start_s, minutes) in zip(rows, periods, strict=True):
        cell = cells[column].translate(_GROUPING)
        if cell.lower() in _MISSING:
            continue
        try:
            if not number.fullmatch(cell):
                raise ValueError
            value = float(cell.replace(other, "").replace(mark, "."))
        except ValueError:
            raise SourceError(
                f"{file}, line {line}: {cells[column]!r} is not a number with the decimal mark "
                f"{mark!r}. Correct it, or leave the cell empty."
            ) from None
        if (earlier := seen.setdefault(start_s, (minutes, value, line)))[1] != value:
            raise SourceError(
                f"{file}, line {line}: line {earlier[2]} has a different value for the same meter "
                "and period. Remove one."
            )
    return [(start_s, minutes, value, 0) for start_s, (minutes, value, _) in sorted(seen.items())]
