"""Past days laid out like the day being forecast, so that like is compared with like."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.grid import DAY_MINUTES, Grid, local_instant
from flexbid.history import Known


@dataclass(frozen=True)
class Lookback:
    """A window of whole local days that ends with the day of `target`.

    A table made from it has a row for each of `days` past days, oldest first, then a row for
    the day of `target`.
    """

    target: Grid
    days: int
    zone: ZoneInfo
    window: Grid
    slots: Ints
    """The periods of `window` numbered by the wall clock, whose changes repeat or skip some."""
    by_sun: bool

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, target: Grid, days: int, zone: ZoneInfo, *, by_sun: bool) -> "Lookback":
        """People follow the wall clock; `by_sun` is for weather, which ignores its changes."""
        day = target.start.astimezone(zone).date()
        # The spare day keeps every cell inside the window across a clock change.
        window = Grid.of_days(day - timedelta(days + 1), day, target.minutes, zone)
        wall_minutes = window.day_numbers(zone) * DAY_MINUTES + window.clock_minutes(zone)
        slots = wall_minutes // target.minutes
        slots.flags.writeable = False
        return cls(target, days, zone, window, slots, by_sun)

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

    @cached_property
    def cells(self) -> Ints:
        """The period of `window` behind each cell of `table`."""
        back = self.ages[:, None] * self.periods_per_day
        periods = self.window.index(self.target.start) + np.arange(self.target.size)
        cells: Ints = periods - back
        if not self.by_sun:
            cells += self.slots[periods] - back - self.slots[cells]
        cells.flags.writeable = False
        return cells

    @property
    def columns(self) -> Ints:
        """The column of `day_table` in which each period of `target` starts."""
        first = self.window.index(self.target.start)
        return self.slots[first : first + self.target.size] % self.periods_per_day

    def table(self, values: Floats) -> Floats:
        """Values on `window`, with a column per period of `target` and one period in each cell."""
        return values.take(self.cells)

    def day_table(self, values: Floats) -> Floats:
        """Values on `window`, with a column per time on the clock, whatever `target` covers.

        A repeated slot is averaged, and a skipped one copies the next.
        """
        size = (self.days + 2) * self.periods_per_day
        counts = np.bincount(self.slots, minlength=size)
        means = np.bincount(self.slots, values, size) / np.maximum(counts, 1)
        held, skipped = np.flatnonzero(counts), np.flatnonzero(counts == 0)
        means[skipped] = means[held.take(np.searchsorted(held, skipped), mode="clip")]
        return means.reshape(-1, self.periods_per_day)[1:]

    def recency(self, half_life_days: float) -> Floats:
        """A column of weights that halve with age."""
        return np.exp2(-self.ages / half_life_days)[:, None]

    def at_same_lead(self, known: Known, series: str) -> Floats:
        """On `window`, each day as it stood equally long before delivery.

        A model trained on later, better vintages would trust today's forecast too much.
        """
        cutoffs_s = _same_clock_s(int(known.time.timestamp()), self.days + 1, self.zone)
        return known.values(series, self.window, cutoffs_s[self.window.day_numbers(self.zone)])


@lru_cache(maxsize=16)
def _same_clock_s(time_s: int, days: int, zone: ZoneInfo) -> Ints:
    local = datetime.fromtimestamp(time_s, zone)
    past = (local_instant(local.date() - timedelta(n), local.time(), zone) for n in range(days + 1))
    return np.array([int(instant.timestamp()) for instant in past][::-1])


def column_means(table: Floats, weights: Floats) -> Floats:
    """Weighted means of the known cells; NaN for a column that has none."""
    known = np.isfinite(table)
    weights = np.broadcast_to(weights, table.shape[-2:])
    total = np.einsum("...rc,rc->...c", known.astype(float), weights)
    sums = np.einsum("...rc,rc->...c", np.where(known, table, 0), weights)
    means: Floats = sums / np.where(total > 0, total, np.nan)
    return means


def group_means(values: Floats, weights: Floats, groups: Ints) -> Floats:
    """For each value, the weighted mean of the known values in its group; NaN if there are none."""
    known = np.isfinite(values)
    total = np.bincount(groups, weights * known)
    sums = np.bincount(groups, weights * np.where(known, values, 0))
    means: Floats = (sums / np.where(total > 0, total, np.nan))[groups]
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
    kernel, known = _triangle(reach), np.isfinite(values)
    sums = np.convolve(np.where(known, values, 0), kernel)[reach : reach + values.size]
    means: Floats = sums / _weights_within(known.tobytes(), reach)
    return means


@lru_cache(maxsize=32)
def _triangle(reach: int) -> Floats:
    return np.asarray(np.bartlett(2 * reach + 3)[1:-1], float)


@lru_cache(maxsize=64)
def _weights_within(known: bytes, reach: int) -> Floats:
    """Most series have the same gaps: none, or the time since the last reading."""
    total = np.convolve(np.frombuffer(known, bool), _triangle(reach))[reach : reach + len(known)]
    return np.where(total > 0, total, np.nan)
