"""Series as a publisher labels them, and their mapping to the user's names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexbid.arrays import Floats, Ints
from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.readings import Part, with_publication
from flexbid.sources.units import PRICE_UNIT, base_unit, to_base_unit

Point = tuple[int, int, float, int]
"""Start in seconds since 1970, length in minutes, value and revision."""


@dataclass(frozen=True, eq=False)
class Labelled:
    """One series as the file labels it. The arrays are in order of time, without overlaps."""

    label: str
    area: str | None
    unit: str | None
    """The unit of `values`, or None where the file does not say."""
    start_s: Ints
    minutes: Ints
    values: Floats
    """Missing values are left out. NaN is the publisher's statement that there is no result."""
    revisions: Ints | int = 0
    series: str | None = None
    """The reserved name, where the file itself proves it."""
    published_s: Ints | None = None

    @classmethod
    def of_points(
        cls, label: str, area: str | None, unit: str | None, points: Sequence[Point]
    ) -> "Labelled":
        start_s, minutes, values, revisions = np.array(points, float).reshape(-1, 4).T
        start_s, minutes, revisions = (a.astype(np.int64) for a in (start_s, minutes, revisions))
        return cls(label, area, unit, start_s, minutes, values, revisions)

    @property
    def points(self) -> list[Point]:
        columns = np.broadcast_arrays(self.start_s, self.minutes, self.values, self.revisions)
        return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass(frozen=True)
class Found:
    """All that one file holds."""

    format: str
    series: list[Labelled]
    timezone: str | None
    """The zone in which the file's times were read."""
    notes: tuple[str, ...] = ()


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
