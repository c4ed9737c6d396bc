"""Series as tables with a row per local day and a column per time on the clock."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.grid import DAY_MINUTES, Grid, local_instant
from flexbid.history import Known


@dataclass(frozen=True)
class DayTable:
    """The layout of such a table: `past_days` rows of history, and a last row for `day`.

    Prices follow the wall clock, so a column is a clock time and not a period's number. When
    clocks change, the repeated hour is averaged and the skipped one copies its neighbour.
    """

    day: date
    past_days: int
    minutes: int
    zone: ZoneInfo

    @cached_property
    def grid(self) -> Grid:
        first = self.day - timedelta(self.past_days)
        return Grid.of_days(first, self.day, self.minutes, self.zone)

    @property
    def ages_days(self) -> Ints:
        return np.arange(self.past_days, -1, -1)

    def read(self, known: Known, series: str) -> Floats:
        """The latest values; NaN where there are none."""
        return self._fold(known.values(series, self.grid))

    def read_at_same_lead(self, known: Known, series: str) -> Floats:
        """Each day as it stood equally long before delivery.

        A model trained on later, better vintages would trust today's forecast too much.
        """
        now = known.time.astimezone(self.zone)
        days = (now.date() - timedelta(age) for age in range(self.past_days, 0, -1))
        cutoffs = [*(local_instant(day, now.time(), self.zone) for day in days), known.time]
        cutoffs_s = np.array([cutoff.timestamp() for cutoff in cutoffs], np.int64)
        as_of_s = cutoffs_s[self.grid.day_numbers(self.zone)]
        return self._fold(known.values(series, self.grid, as_of_s))

    def columns_of(self, grid: Grid) -> Ints:
        """The column in which each period of `grid` starts."""
        return grid.clock_minutes(self.zone) // self.minutes

    def _fold(self, values: Floats) -> Floats:
        rows, columns = self.past_days + 1, DAY_MINUTES // self.minutes
        cells = self.grid.day_numbers(self.zone) * columns + self.columns_of(self.grid)
        counts = np.bincount(cells, minlength=rows * columns)
        means = np.bincount(cells, values, rows * columns) / np.maximum(counts, 1)
        held, skipped = np.flatnonzero(counts), np.flatnonzero(counts == 0)
        means[skipped] = means[held.take(np.searchsorted(held, skipped), mode="clip")]
        return means.reshape(rows, columns)


def whole_days(table: Floats) -> Bools:
    """The rows that have no gap."""
    return np.asarray(np.isfinite(table).all(axis=-1))


def shifted(table: Floats, columns: int) -> Floats:
    """The value `columns` later on the same day, held level beyond the day's ends."""
    size = table.shape[-1]
    return table[..., np.clip(np.arange(size) + columns, 0, size - 1)]


def lagged(table: Floats, rows: int = 1) -> Floats:
    """The row `rows` earlier; the first row stands in for those before it."""
    return table[np.maximum(np.arange(len(table)) - rows, 0)]


def previous(table: Floats) -> Floats:
    """For each row and one more, the row before it; the first row stands in for its own."""
    return np.vstack([table[:1], table])


def fading_mean(table: Floats, half_life_rows: float, start: float | None = None) -> Floats:
    """For each row and one more, a mean of the rows before it in which old ones count less.

    It begins at `start`, or else at the first row.
    """
    keep = 0.5 ** (1 / half_life_rows)
    means = np.concatenate([table[:1], (1 - keep) * table])
    if start is not None:
        means[0] = start
    for earlier, later in pairwise(means):
        later += keep * earlier
    return means


def daily_mean(table: Floats) -> Floats:
    return np.broadcast_to(table.mean(axis=-1, keepdims=True), table.shape)


def hourly_mean(table: Floats, minutes: int) -> Floats:
    """A table with columns of `minutes`, as one with a column per hour."""
    means: Floats = table.reshape(len(table), -1, 60 // minutes).mean(axis=-1)
    return means


def within_hour(table: Floats, minutes: int) -> Floats:
    """Each value's departure from the mean of its hour."""
    return table - hourly_mean(table, minutes).repeat(60 // minutes, axis=-1)


def ramp(hourly: Floats, minutes: int) -> Floats:
    """The shape within each hour of a line drawn through the hourly values."""
    parts = 60 // minutes
    offsets_h = (np.arange(parts) + 0.5) / parts - 0.5
    before, after = (shifted(hourly, step)[..., None] - hourly[..., None] for step in (-1, 1))
    line = np.abs(offsets_h) * np.where(offsets_h < 0, before, after)
    return within_hour(line.reshape(len(hourly), -1), minutes)
