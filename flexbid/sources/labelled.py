"""Series as a publisher labels them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import Enum
from typing import Any

import numpy as np

from flexbid.arrays import Floats, Ints

Point = tuple[int, int, float, int]
"""Start in seconds since 1970, length in minutes, value and revision."""


class Sampled(Enum):
    TOTAL = "a running total"
    AMOUNTS = "the energy from one instant to the next"
    LEVELS = "a level, such as a power"
    CHANGES = "a level that is logged only when it changes"


@dataclass(frozen=True, eq=False)
class Samples:
    """Readings at rising instants. NaN ends the one before it."""

    kind: Sampled
    at_s: Ints
    values: Floats
    unit: str
    is_end: bool
    """Whether a reading speaks of the time since the one before."""
    zones: tuple[tzinfo, ...]
    """Those at whose midnight a daily counter may start again."""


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
    is_other: bool = False
    """Whether the file shows that this is not the day-ahead price, however alike it looks."""
    samples: Samples | None = None
    """What the periods were made from, which the entry's next file may continue."""
    closed_s: Ints | None = None
    """When the reading was taken without which each value could not be known."""

    def take(self, rows: Ints) -> "Labelled":
        names = ("start_s", "minutes", "values", "revisions", "published_s", "closed_s")
        held = {name: getattr(self, name) for name in names}
        taken: dict[str, Any] = {k: v[rows] for k, v in held.items() if isinstance(v, np.ndarray)}
        return replace(self, **taken)

    @classmethod
    def of_points(
        cls,
        label: str,
        area: str | None,
        unit: str | None,
        points: Sequence[Point],
        *,
        series: str | None = None,
        is_other: bool = False,
    ) -> "Labelled":
        start_s, minutes, values, revisions = np.array(points, float).reshape(-1, 4).T
        start_s, minutes, revisions = (a.astype(np.int64) for a in (start_s, minutes, revisions))
        return cls(label, area, unit, start_s, minutes, values, revisions, series, None, is_other)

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
    warnings: tuple[str, ...] = ()
    """What the file lacks, though the rest of it is good."""
