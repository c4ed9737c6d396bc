"""Series as a publisher labels them, and their mapping to the user's names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.readings import Part, with_publication
from flexbid.sources.units import PRICE_UNIT, base_unit, to_base_unit

Point = tuple[int, int, float, int]
"""Start in seconds since 1970, length in minutes, value and revision."""


@dataclass(frozen=True)
class Labelled:
    label: str
    area: str | None
    unit: str | None
    """None where the file does not say."""
    points: Sequence[Point]
    """In order of time, and without overlaps."""


def to_parts(
    found: Labelled,
    unit: str,
    columns: Mapping[str, tuple[str, ...]],
    known_at: str | None,
    market: Market,
    file: str,
) -> list[Part]:
    rows = pd.DataFrame(
        list(found.points), columns=["period_start", "period_minutes", "value", "revision"]
    )
    rows["period_start"] = pd.to_datetime(rows["period_start"], unit="s", utc=True)
    rows["value"] = to_base_unit(rows["value"].to_numpy(), unit, rows["period_minutes"].to_numpy())
    parts = []
    for series in columns[found.label]:
        if series.startswith("price.") and base_unit(unit) != PRICE_UNIT:
            raise SourceError(
                f"{file}: {series!r} is a price, but {found.label} is in {unit}. "
                "Correct columns or unit in [[sources]]."
            )
        part = with_publication(rows, series, known_at, market, file)
        parts.append(part | {"unit": base_unit(unit)})
    return parts
