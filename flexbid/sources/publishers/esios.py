"""An ESIOS indicator, as JSON or as the CSV of the website. Neither states a unit."""

import csv
import io
import json
import math
import re
from collections import defaultdict
from datetime import date, datetime
from typing import Any

from flexbid.errors import SourceError
from flexbid.market.names import AUCTIONS, DAY_AHEAD_PRICE, price_series
from flexbid.sources.labelled import Labelled, Point
from flexbid.sources.text import decode
from flexbid.sources.units import PRICE_UNIT

FORMAT = "ESIOS indicator"

_JSON = re.compile(r'\s*\{\s*"indicator"')
_CSV = re.compile(r'^"?id"?([;,\t|]) ?"?name"?\1 ?"?geo_?id"?\1.*datetime', re.I | re.M)
_AUCTION_PRICES = {"600": DAY_AHEAD_PRICE} | {
    str(611 + number): price_series(AUCTIONS[number]) for number in range(1, 7)
}
_MINUTES = {"cinco minutos": 5, "diez minutos": 10, "quince minutos": 15, "hora": 60}

_Days = dict[date, dict[int, float]]
"""Values by local day and by start in seconds since 1970."""


def is_esios(head: str) -> bool:
    return bool(_JSON.match(head) or _CSV.search(head))


def read_esios(content: bytes, file: str) -> list[Labelled]:
    """A series for each geography, labelled with the indicator's id. No values give none."""
    text = decode(content, file)
    try:
        header = _CSV.search(text[:8192])
        indicators = _from_csv(text, header, file) if header else [json.loads(text)["indicator"]]
        return [series for indicator in indicators for series in _series(indicator)]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise SourceError(f"{file}: not an ESIOS indicator ({cause}). Download it again.") from None


def title_of(content: bytes, label: str) -> str:
    """The indicator's name, which may show that it is a forecast."""
    named = rf'^"?{re.escape(label)}"?[;,\t|]([^;\t|\n]*)|"name"\s*:\s*"([^"]*)"'
    match = re.search(named, content.decode(errors="replace"), re.M)
    return (match[1] or match[2] or "") if match else ""


def _series(indicator: dict[str, Any]) -> list[Labelled]:
    steps = [_MINUTES.get(step["name"].lower()) for step in indicator.get("tiempo") or ()]
    label = str(indicator["id"])
    name = _AUCTION_PRICES.get(label)
    return [
        Labelled.of_points(
            label,
            geo,
            name and PRICE_UNIT,
            _points(days, next(iter(steps), None)),
            series=name,
            is_other=not name,
        )
        for geo, days in _by_geography(indicator["values"]).items()
    ]


def _from_csv(text: str, header: re.Match[str], file: str) -> list[dict[str, Any]]:
    """The rows in the shape of the JSON."""
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=header[1])
    names = [name.strip().lower().replace("_", "") for name in next(reader)]
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    skipped = text.count("\n", 0, header.start())
    for cells in reader:
        if not any(map(str.strip, cells)):
            continue
        line = skipped + reader.line_num
        try:
            row = dict(zip(names, map(str.strip, cells), strict=True))
            is_missing = row["value"].lower() in ("", "-", "n/a", "n/e", "null")
            value = None if is_missing else float(row["value"].replace(",", "."))
            if datetime.fromisoformat(row["datetime"]).tzinfo is None:
                raise ValueError
        except ValueError:
            raise SourceError(
                f"{file}, line {line}: the row is truncated, or lacks a number and a time with a "
                'UTC offset. Download it again, or set format = "table" in [[sources]].'
            ) from None
        rows[row["id"]].append(row | {"value": value, "geo_id": row["geoid"] or None, "line": line})
    return [{"id": name, "values": values} for name, values in rows.items()]


def _by_geography(rows: list[dict[str, Any]]) -> dict[str | None, _Days]:
    found: dict[str | None, _Days] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        if row["value"] is None:
            continue
        # `datetime_utc` has been wrong for the hour that repeats in autumn.
        start, value = datetime.fromisoformat(row["datetime"]), float(row["value"])
        if start.tzinfo is None or start.second:
            raise ValueError(f"{start} is not a whole minute with a UTC offset")
        geo = None if row.get("geo_id") is None else str(row["geo_id"])
        day = found[geo][start.date()]
        if not math.isfinite(value) or day.setdefault(int(start.timestamp()), value) != value:
            place = f" on line {row['line']}" if "line" in row else ""
            raise ValueError(f"{start}{place} has no single finite value")
    return found


def _points(days: _Days, stated_minutes: int | None) -> list[Point]:
    points = []
    starts = [start_s // 60 for values in days.values() for start_s in values]
    # Daily and monthly totals have one value a day, and must not pass as an hour's.
    if stated_minutes is None and len(starts) > len(days):
        stated_minutes = math.gcd(60, *starts)
    for values in days.values():
        # The stated step is today's, while older days of the same indicator may be hourly.
        minutes = math.gcd(60, *(start_s // 60 for start_s in values))
        if len(values) * minutes <= 12 * 60:  # Too few rows to show their step.
            if stated_minutes is None and len(values) == 1:
                raise ValueError("a day has one value, and no step of an hour or less is stated")
            minutes = math.gcd(minutes, stated_minutes or 60)
        points += [(start_s, minutes, value, 0) for start_s, value in values.items()]
    return sorted(points)
