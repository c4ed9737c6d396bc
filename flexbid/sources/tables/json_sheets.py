"""JSON and JSON Lines as tables."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pyarrow as pa

from flexbid.errors import SourceError
from flexbid.settings import suggest
from flexbid.sources.tables import json_context as context
from flexbid.sources.tables.column_units import GENERIC, is_about_units, states_unit
from flexbid.sources.tables.grid import IsKey, lift_unit
from flexbid.sources.tables.json_tables import (
    UNNAMED,
    Node,
    Part,
    Place,
    check_size,
    find_parts,
    is_time_field,
)
from flexbid.sources.tables.json_text import parse
from flexbid.sources.tables.keys import is_naming
from flexbid.sources.tables.numbers import has_numbers
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.tables.stamps import from_serial

FORMAT = "JSON table"
_WRAPPERS = {*GENERIC, "data", "result", "results", "records", "items", "points", "body", "nodes"}
_OF_TIME = re.compile(r"(year|month|day|hour|minute|period|position|resolution|duration)")


def open_json(text: str, file: str, chosen: str | None, is_key: IsKey | None = None) -> list[Sheet]:
    """The tables of periods, or those with a field that `is_key` knows. `chosen` is a path."""
    documents, lines = parse(text, file)
    root = documents if len(documents) > 1 else documents[0]
    if (
        is_key
        and type(root) is dict
        and any(is_key(n) and type(v) is not list and type(v) is not dict for n, v in root.items())
    ):
        root = documents  # JSON Lines, of one line.
    is_axis = (lambda name, _: is_key(name)) if is_key else is_time_field
    tables: dict[tuple[str, ...], list[Part]] = defaultdict(list)
    try:
        for part in find_parts(root, Place(), is_axis):
            tables[part.place.table].append(part)
        sheets = {
            path: _sheet(parts, file, lines if len(documents) > 1 else None, is_key is None)
            for path, parts in tables.items()
        }
    except SourceError as error:
        raise SourceError(f"{file}, {error}") from None
    if is_key is None:
        sheets = {path: sheet for path, sheet in sheets.items() if _readings(sheet.columns)}
        if not sheets:
            raise SourceError(
                f"{file}, line 1: the JSON holds no list of times with values. It begins "
                f"{' '.join(text[:400].split())[:120]!r}. Check the request, and fetch it again."
            )
    if chosen is not None:
        sheets = _choose(sheets, chosen, file)
    return _told_apart(sheets)


def _choose(
    sheets: dict[tuple[str, ...], Sheet], chosen: str, file: str
) -> dict[tuple[str, ...], Sheet]:
    """By the whole path, or by any run of its steps."""
    wanted = folded(chosen)
    found = {path: s for path, s in sheets.items() if folded(s.name) == wanted}
    found = found or {p: s for p, s in sheets.items() if f".{wanted}." in f".{folded(s.name)}."}
    if not found:
        hint = suggest(chosen, [sheet.name for sheet in sheets.values()])
        raise SourceError(f"{file}: there is no table {chosen!r}. {hint}")
    return found


def _sheet(parts: list[Part], file: str, lines: list[int] | None, is_series: bool) -> Sheet:
    path = parts[0].place.table
    title = next((step for step in reversed(path) if step.lower() not in _WRAPPERS), "value")
    names = list(dict.fromkeys(name for part in parts for name in part.columns))
    starts = [0, *accumulate(map(len, parts))]
    check_size(starts[-1], len(names))

    def each(texts: list[str | None] | list[str]) -> pa.Array:
        which = np.repeat(np.arange(len(parts)), np.diff(starts))
        return pa.array(texts, pa.string()).fill_null("").take(which)

    def locate(line: int) -> str:
        if not line:
            return f"table {'.'.join(path)!r}" if path else "its list"
        at = bisect_right(starts, line - 1) - 1
        place, row = parts[at].place, line - 1 - starts[at]
        if lines and not place.path:
            return f"line {lines[row]}"
        if lines and isinstance(place.path[0], int):
            within = replace(place, path=place.path[1:])
            return f"line {lines[place.path[0]]}, record {row + 1} of {within}".removesuffix(" of ")
        return f"record {row + 1} of {place}".removesuffix(" of ")

    fill = context.stated(parts[0], ("fillvalue", "missingvalue", "nodatavalue"))
    owners = context.owners(parts, _axis(parts[0])) if is_series else None
    renamed = dict.fromkeys((UNNAMED, "data"), "value" if owners else title)
    columns = [
        _column(
            renamed.get(name, name), [cell for part in parts for cell in _cells(part, name)], fill
        )
        for name in names
    ]
    readings = _readings(columns)
    is_plain = any(column.bare in GENERIC for column in readings)
    has_units = any(is_about_units(column) and column.bare != "currency" for column in columns)
    shared = [None if has_units else context.shared_unit(part) for part in parts]
    for column in readings:
        is_meant = column.bare in GENERIC or len(readings) == 1
        takes_shared = is_meant or not (is_plain or states_unit(column.name))
        units = [
            context.own_unit(part, column.name) or (unit if takes_shared else None)
            for part, unit in zip(parts, shared, strict=True)
        ]
        if any(units):
            columns.append(Column(f"{column.name} unit", each(units), unit_for=column.name))
    if owners:
        columns.append(Column("series", each(owners)))
    zones = [context.zone(part) for part in parts]
    heading = [title] if any(column.bare in GENERIC for column in readings) else []
    if len(set(zones)) > 1:
        if not all(zone and zone.startswith("UTC") for zone in zones):
            raise SourceError(f"{locate(0)}: its lists have different time zones. Split the file.")
        columns.append(Column("utc offset", each(zones)))
    elif zones[0]:
        heading.append(f"Time zone: {zones[0]}")
    rows = np.arange(starts[-1], dtype=np.int64) + 1
    name = ".".join(path)
    return Sheet(file, FORMAT, columns, rows, 0, "\n".join(heading), name=name, locate=locate)


def _axis(part: Part) -> str:
    return next((n for n, cells in part.columns.items() if is_time_field(n, cells[0])), UNNAMED)


def _cells(part: Part, name: str) -> list[Node]:
    cells = part.columns.get(name) or [None] * len(part)
    # A history may name its sensor and unit in the first record alone, or the first and last.
    is_lone = type(cells[0]) is str and cells[-1] in (None, cells[0]) and not any(cells[1:-1])
    if is_lone and (is_naming(name) or "unit" in name.lower()):
        return cells[:1] * len(cells)
    return cells


def _column(name: str, cells: list[Node], fill: Node) -> Column:
    if fill is not None:
        cells = [None if cell == fill else cell for cell in cells]
    # Half of a surrogate pair is valid JSON, but no text.
    text = pa.array([_text(cell).encode(errors="replace") for cell in cells], pa.string())
    is_number = np.array([type(cell) in (int, float) for cell in cells])
    typed = None
    if is_number.any():
        typed = np.full(len(cells), np.nan)
        typed[is_number] = np.asarray(text.filter(is_number).cast(pa.float64()))
    column = Column(name, text, typed, aliases=(name.rpartition(".")[2],))
    # So short a name would not be taken for that of a Unix time.
    if name in ("dt", "t", "x", "at", "index") and is_time_field(name, cells[0]):
        return from_serial(column) or column
    return lift_unit(column)


def _text(cell: Node) -> str:
    if type(cell) is float:
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell).strip()


def _readings(columns: list[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if (has_numbers(column) or (column.bare in GENERIC and not column.sample))
        and not any(is_time_field(column.name, cell) for cell in column.sample[:1])
        and not _OF_TIME.fullmatch(column.bare)
        and not re.fullmatch(r"(.* )?id|series", column.bare)
    ]


def _told_apart(sheets: dict[tuple[str, ...], Sheet]) -> list[Sheet]:
    """Columns of one name in several tables are several series, so their paths name them."""
    counts = Counter(c.name for sheet in sheets.values() for c in _readings(sheet.columns))
    told = []
    for path, sheet in sheets.items():
        own = [step for step in path if not all(step in other for other in sheets)]
        own = [step for step in own if step.lower() not in _WRAPPERS] or own
        names = {
            c.name: " ".join(dict.fromkeys([*own, *([c.name] * (c.bare not in GENERIC))])) or c.name
            for c in _readings(sheet.columns)
            if counts[c.name] > 1
        }
        columns = [
            replace(
                c,
                name=names.get(c.name, c.name),
                unit_for=names.get(c.unit_for or "", c.unit_for),
                aliases=() if c.name in names else c.aliases,
            )
            for c in sheet.columns
        ]
        told.append(replace(sheet, columns=columns))
    return told
