"""The JSON of an ESIOS indicator, which states no unit."""

import json
import math
import re
from collections import defaultdict
from datetime import date, datetime
from typing import Any

from flexbid.errors import SourceError
from flexbid.sources.labelled import Labelled, Point

_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"indicator"')
_MINUTES = {"cinco minutos": 5, "diez minutos": 10, "quince minutos": 15, "hora": 60}

_Days = dict[date, dict[int, float]]
"""Values by local day and by start in seconds since 1970."""


def is_esios(content: bytes) -> bool:
    return _START.match(content) is not None


def read_esios(content: bytes, file: str) -> list[Labelled]:
    """A series for each geography, labelled with the indicator's id. No values give none."""
    try:
        indicator = json.loads(content)["indicator"]
        steps = [_MINUTES.get(step["name"].lower()) for step in indicator.get("tiempo") or ()]
        return [
            Labelled.of_points(
                str(indicator["id"]), geo, None, _points(days, next(iter(steps), None))
            )
            for geo, days in _by_geography(indicator["values"]).items()
        ]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise SourceError(
            f"{file}: not the JSON of an ESIOS indicator ({cause}). Download it again."
        ) from None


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
            raise ValueError(f"{start} has no single finite value")
    return found


def _points(days: _Days, stated_minutes: int | None) -> list[Point]:
    points = []
    for values in days.values():
        # The stated step is today's, while older days of the same indicator may be hourly.
        minutes = math.gcd(60, *(start_s // 60 for start_s in values))
        if len(values) * minutes <= 12 * 60:  # Too few rows to show their step.
            if stated_minutes is None and len(values) == 1:
                raise ValueError("a day has one value, and no step of an hour or less is stated")
            minutes = math.gcd(minutes, stated_minutes or 60)
        points += [(start_s, minutes, value, 0) for start_s, value in values.items()]
    return sorted(points)
