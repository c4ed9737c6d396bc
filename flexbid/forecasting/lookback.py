"""Past days laid out like the periods being forecast, so that like is compared with like."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.grid import DAY_MINUTES, Grid, local_instant


@dataclass(frozen=True)
class Lookback:
    """A window of whole local days that ends with the day of `target`.

    A table made from it has a row for each of `days` past days, oldest first, then a row for
    `target` itself, and a column for each period of `target`.
    """

    target: Grid
    days: int
    zone: ZoneInfo
    window: Grid
    cells: Ints
    """The period of `window` behind each cell of a table."""

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, target: Grid, days: int, zone: ZoneInfo, *, by_sun: bool) -> "Lookback":
        """People follow the wall clock; `by_sun` is for weather, which ignores its changes."""
        day = target.start.astimezone(zone).date()
        # The spare day keeps every cell inside the window across a clock change.
        window = Grid.of_days(day - timedelta(days + 1), day, target.minutes, zone)
        columns = window.index(target.start) + np.arange(target.size)
        ages = np.arange(days, -1, -1)[:, None]
        cells = columns - ages * (DAY_MINUTES // target.minutes)
        if not by_sun:
            wall = window.day_numbers(zone) * DAY_MINUTES + window.clock_minutes(zone)
            cells += (wall[columns] - ages * DAY_MINUTES - wall[cells]) // target.minutes
        cells.flags.writeable = False
        return cls(target, days, zone, window, cells)

    @property
    def periods_per_day(self) -> int:
        return DAY_MINUTES // self.target.minutes

    @property
    def periods_per_hour(self) -> int:
        return 60 // self.target.minutes

    @property
    def ages(self) -> Ints:
        """How many days each row lies before the target."""
        return np.arange(self.days, -1, -1)

    def table(self, values: Floats) -> Floats:
        """Values on `window`, as a table."""
        return values[self.cells]

    def recency(self, half_life_days: float) -> Floats:
        """A column of weights that halve with age."""
        return np.exp2(-self.ages / half_life_days)[:, None]

    def cutoffs_s(self, time: datetime) -> Ints:
        """For each period of `window`, the instant that is to its day as `time` is to the last."""
        return _same_clock_s(time, self.days + 1, self.zone)[self.window.day_numbers(self.zone)]


@lru_cache(maxsize=16)
def _same_clock_s(time: datetime, days: int, zone: ZoneInfo) -> Ints:
    local = time.astimezone(zone)
    past = (local_instant(local.date() - timedelta(n), local.time(), zone) for n in range(days + 1))
    return np.array([int(instant.timestamp()) for instant in past][::-1])


def column_means(table: Floats, weights: Floats) -> Floats:
    """Weighted means of the known cells; NaN for a column that has none."""
    known = np.isfinite(table)
    total = (known * weights).sum(axis=-2)
    sums = (np.where(known, table, 0) * weights).sum(axis=-2)
    means: Floats = sums / np.where(total > 0, total, np.nan)
    return means


def capped(errors: Floats, multiple: float) -> Floats:
    """Errors no larger than `multiple` times the ninth decile of their non-zero sizes."""
    sizes = np.abs(errors)
    sizes = sizes[sizes > 0]
    rank = int(0.9 * sizes.size)
    limit = multiple * np.partition(sizes, rank)[rank] if sizes.size else 0.0
    limited: Floats = np.clip(errors, -limit, limit)
    return limited


def smooth(values: Floats, reach: int) -> Floats:
    """Triangular means of the known values up to `reach` periods either side; NaN if none."""
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    known = np.isfinite(values)
    sums = np.convolve(np.where(known, values, 0), kernel)[reach : reach + values.size]
    total = np.convolve(known, kernel)[reach : reach + values.size]
    means: Floats = sums / np.where(total > 0, total, np.nan)
    return means
