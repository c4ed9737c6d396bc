"""Data goes to stdout and messages to stderr. Users' text is never read as markup or formulas."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any

from flexbid.cells import as_text

Row = Sequence[Any]


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def say(message: str) -> None:
    print(message, file=sys.stderr)


def show(columns: Sequence[str], rows: Iterable[Row], form: Format) -> None:
    if form is Format.CSV:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_spreadsheet_cell, columns))
        writer.writerows(map(_spreadsheet_cell, row) for row in rows)
    elif form is Format.JSON:
        keys = [f"{c}_{n + 1}" if c in columns[:n] else c for n, c in enumerate(columns)]
        records = (json.dumps(dict(zip(keys, map(_plain, row), strict=True))) for row in rows)
        print("[" + ",\n ".join(records) + "]")
    else:
        _show_table(columns, list(rows))


def _plain(value: Any) -> Any:
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _spreadsheet_cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else _plain(value)


def _show_table(columns: Sequence[str], rows: list[Row]) -> None:
    """Plain aligned text: nothing is cut to fit the terminal."""
    lines = []
    for number, name in enumerate(columns):
        values = [_plain(row[number]) for row in rows]
        decimals = max((_decimals(v) for v in values if isinstance(v, float)), default=0)
        cells = [_table_cell(value, decimals) for value in values]
        width = max(map(len, [name, *cells]))
        align = str.rjust if any(type(value) in (int, float) for value in values) else str.ljust
        lines.append([align(cell, width) for cell in (name, "-" * width, *cells)])
    for line in zip(*lines, strict=True):
        print("  ".join(line).rstrip())


def _decimals(value: float) -> int:
    return len(f"{value:.{2 if abs(value) >= 100 else 4}f}".rstrip("0").partition(".")[2])


def _table_cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return f"{value:z.{decimals}f}"
    text = "NULL" if value is None else str(value)
    return text if text.isprintable() else repr(text)[1:-1]
