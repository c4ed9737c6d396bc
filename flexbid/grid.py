"""Runs of equal periods."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from math import gcd
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexbid.arrays import Floats, Ints

DAY_MINUTES = 24 * 60


def local_instant(day: date, clock: time, zone: ZoneInfo) -> datetime:
    """The UTC instant at which the wall clock first reads `clock` on `day`."""
    return datetime.combine(day, clock, zone).astimezone(UTC)


@dataclass(frozen=True)
class Grid:
    """`size` consecutive periods of `minutes` each, from the UTC instant `start`."""

    start: datetime
    minutes: int
    size: int

    @classmethod
    def between(cls, start: datetime, end: datetime, minutes: int) -> "Grid":
        return cls(start, minutes, max((end - start) // timedelta(minutes=minutes), 0))

    @classmethod
    def of_days(cls, first: date, last: date, minutes: int, zone: ZoneInfo) -> "Grid":
        """Whole local days, both ends included."""
        start = local_instant(first, time(), zone)
        return cls.between(start, local_instant(last + timedelta(1), time(), zone), minutes)

    @property
    def hours(self) -> float:
        """The length of one period."""
        return self.minutes / 60

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.minutes * self.size)

    @property
    def starts_s(self) -> Ints:
        """Period starts in seconds since 1970."""
        return int(self.start.timestamp()) + 60 * self.minutes * np.arange(self.size)

    @property
    def starts(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.starts_s.astype("datetime64[s]"), tz="UTC").as_unit("us")

    def clock_minutes(self, zone: ZoneInfo) -> Ints:
        """Each period's start on the wall clock, in minutes after midnight."""
        return _wall_minutes(self, zone) % DAY_MINUTES

    def day_numbers(self, zone: ZoneInfo) -> Ints:
        """Each period's local day, counted from the first period's."""
        days = _wall_minutes(self, zone) // DAY_MINUTES
        return days - days[:1]

    def with_minutes(self, minutes: int) -> "Grid":
        """The same span in periods of another length."""
        return Grid.between(self.start, self.end, minutes)

    def since(self, instant: datetime) -> "Grid":
        """The periods that start at or after `instant`."""
        step = timedelta(minutes=self.minutes)
        skipped = min(max(-((self.start - instant) // step), 0), self.size)
        return Grid(self.start + skipped * step, self.minutes, self.size - skipped)

    def part(self, first: int, size: int) -> "Grid":
        return Grid(self.start + timedelta(minutes=self.minutes * first), self.minutes, size)

    def index(self, instant: datetime) -> int:
        """The number of the period that holds `instant`; it may lie outside the grid."""
        return (instant - self.start) // timedelta(minutes=self.minutes)

    def convert(self, values: Floats, target: "Grid") -> Floats:
        """Powers or prices (last axis) as means over the periods of `target`.

        A target period that is not wholly covered by known values is NaN.
        """
        if target == self:
            return values
        shift_minutes = (target.start - self.start) // timedelta(minutes=1)
        step = gcd(self.minutes, target.minutes, shift_minutes)
        parts = target.minutes // step
        source = (shift_minutes + step * np.arange(target.size * parts)) // self.minutes
        if source.size and source[0] >= 0 and source[-1] < self.size:
            is_run = step == self.minutes
            own = values[..., source[0] : source[-1] + 1] if is_run else values[..., source]
            fine: Floats = np.array(own, float) if parts == 1 else own
        else:
            inside = (source >= 0) & (source < self.size)
            fine = np.full((*values.shape[:-1], source.size), np.nan)
            fine[..., inside] = values[..., source[inside]]
        if parts == 1:
            return fine
        means: Floats = fine.reshape(*values.shape[:-1], target.size, parts).mean(axis=-1)
        return means


@lru_cache(maxsize=256)
def _wall_minutes(grid: Grid, zone: ZoneInfo) -> Ints:
    wall = grid.starts.tz_convert(zone).tz_localize(None).to_numpy()
    minutes: Ints = wall.view(np.int64) // 60_000_000
    minutes.flags.writeable = False
    return minutes
