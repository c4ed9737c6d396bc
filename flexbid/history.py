"""Series in memory, and the point-in-time view through which decisions read them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import isnan
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import LookAheadError
from flexbid.grid import Grid

T = TypeVar("T")

END_OF_TIME = datetime(9000, 1, 1, tzinfo=UTC)
_MEMO_SIZE = 8192


def epoch_s(instants: "pd.Series[pd.Timestamp]") -> Ints:
    """Whole seconds since 1970, rounded up so that nothing is seen early."""
    microseconds = np.asarray(instants.dt.as_unit("us").astype("int64"), np.int64)
    return -(-microseconds // 1_000_000)


@dataclass(frozen=True)
class _Versions:
    """All versions of one series on slots of equal length, by slot and then by precedence."""

    slot_minutes: int
    start_s: Ints
    published_s: Ints
    known_s: Ints
    values: Floats
    hashes: NDArray[np.uint64]
    closes: Bools
    """Whether the slot is the last of its row's period."""

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Versions":
        minutes = rows["period_minutes"].to_numpy(np.int64)
        start_s = epoch_s(rows["period_start"])
        slot_minutes = int(np.gcd.reduce(np.concatenate([minutes, start_s // 60, [60]])))
        parts = minutes // slot_minutes
        row = np.repeat(np.arange(len(rows)), parts)
        part = np.arange(row.size) - np.repeat(np.cumsum(parts) - parts, parts)
        slot_s = start_s[row] + 60 * slot_minutes * part
        published_s = epoch_s(rows["published_at"])
        order = np.lexsort((row, published_s[row], slot_s))
        row, part = row[order], part[order]
        columns = ["period_start", "period_minutes", "value", "published_at"]
        hashes = pd.util.hash_pandas_object(rows[columns], index=False).to_numpy(np.uint64)
        known_s = epoch_s(rows["known_at"])[row]
        # A version that only confirms the one before it is no news.
        steps = [np.diff(each) != 0 for each in (slot_s[order], hashes[row], known_s)]
        is_news = np.r_[True, np.any(steps, axis=0)]
        return cls(
            slot_minutes,
            slot_s[order],
            published_s[row],
            known_s,
            rows["value"].to_numpy(np.float64)[row],
            # A row counts once in a digest, however many slots it was split into. A day's
            # counts in each, as a window may begin in the middle of it.
            np.where(is_news & ((part == 0) | (minutes[row] > 60)), hashes[row], np.uint64(0)),
            part == parts[row] - 1,
        )

    @cached_property
    def slots(self) -> Ints:
        """Counted from 1970."""
        return self.start_s // (60 * self.slot_minutes)

    def window(self, start: datetime, end: datetime) -> slice:
        first, last = self.start_s.searchsorted((int(start.timestamp()), int(end.timestamp())))
        return slice(first, last)

    def slots_over(self, grid: Grid) -> Grid:
        step_s = 60 * self.slot_minutes
        first = int(grid.start.timestamp()) // step_s
        last = -(-int(grid.end.timestamp()) // step_s)
        return Grid(datetime.fromtimestamp(first * step_s, UTC), self.slot_minutes, last - first)


class History:
    """An immutable snapshot of every version of some series.

    `rows` has the columns series, period_start, period_minutes, value, published_at and known_at,
    oldest recording first. A NaN value is the publisher's statement that there is none.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        self._series = {
            str(name): _Versions.of(rows.iloc[own])
            for name, own in rows.groupby("series", observed=True).indices.items()
        }
        self._memo: OrderedDict[Hashable, object] = OrderedDict()
        self._as_published: History | None = None

    def as_of(self, time: datetime) -> "Known":
        return Known(self, time)

    def as_published(self) -> "History":
        """The corrected history: as if each revision had been there at first publication."""
        if self._as_published is None:
            self._as_published = copy(self)
            self._as_published._memo = OrderedDict()
            self._as_published._series = {
                name: replace(versions, known_s=versions.published_s)
                for name, versions in self._series.items()
            }
        return self._as_published


class Known:
    """What was known at `time`. It offers no way to see anything later."""

    def __init__(self, history: History, time: datetime) -> None:
        self._history = history
        self._time_s = int(time.timestamp())
        self.time = time

    def earlier(self, time: datetime) -> "Known":
        """The view of a past decision, such as the one behind an out-of-sample error."""
        if time > self.time:
            raise LookAheadError(f"A decision at {self.time} asked what is known at {time}.")
        return Known(self._history, time)

    def values(
        self, series: str, grid: Grid, as_of_s: Ints | None = None, unstated: float = np.nan
    ) -> Floats:
        """The latest vintage, as means over `grid`; NaN wherever any part of a period is unknown.

        `as_of_s` gives each period an earlier cut-off of its own, in seconds since 1970.
        `unstated` is for a series that lists exceptions only, such as outages.
        """
        versions = self._history._series.get(series)
        if versions is None or grid.size == 0:
            return np.full(grid.size, unstated)
        slots = versions.slots_over(grid)
        window = versions.window(slots.start, slots.end)
        slot = versions.slots[window] - int(slots.start.timestamp()) // (60 * slots.minutes)
        known_s = versions.known_s[window]
        visible = known_s <= self._time_s
        if as_of_s is not None:
            period = slot
            if slots != grid:
                shift_s = versions.start_s[window] - int(grid.start.timestamp())
                period = np.maximum(shift_s // (60 * grid.minutes), 0)
            visible &= known_s <= as_of_s[period]
        values = np.full(slots.size, np.nan)
        # Of several versions, the last to be assigned takes precedence.
        values[slot[visible]] = versions.values[window][visible]
        if not isnan(unstated):
            values[np.isnan(values)] = unstated
        return slots.convert(values, grid)

    def levels(self, series: str, grid: Grid) -> Floats:
        """For a quantity that is read at the end of its period: the reading as each one ends."""
        versions, levels = self._history._series.get(series), np.full(grid.size, np.nan)
        if versions is not None:
            window, visible = self._visible(versions, versions.slots_over(grid).start, grid.end)
            wanted = visible & versions.closes[window]
            ends_s = versions.start_s[window][wanted] + 60 * versions.slot_minutes
            counts, rest_s = np.divmod(ends_s - int(grid.start.timestamp()), 60 * grid.minutes)
            fits = (rest_s == 0) & (counts >= 1) & (counts <= grid.size)
            # Of several versions, the last to be assigned takes precedence.
            levels[counts[fits] - 1] = versions.values[window][wanted][fits]
        return levels

    def first_known(self, series: str, grid: Grid) -> datetime | None:
        """Since when all that is stated about `grid` has had a version; None if nothing is."""
        versions = self._history._series.get(series)
        if versions is None:
            return None
        window, visible = self._visible(versions, grid.start, grid.end)
        start_s, known_s = versions.start_s[window][visible], versions.known_s[window][visible]
        if start_s.size == 0:
            return None
        firsts = np.minimum.reduceat(known_s, np.unique(start_s, return_index=True)[1])
        return datetime.fromtimestamp(0, UTC) + timedelta(seconds=int(firsts.max()))

    def published_since(self, series: str, grid: Grid, time: datetime) -> bool:
        """Whether a vintage published at `time` or later covers all of `grid`."""
        versions = self._history._series.get(series)
        if versions is None:
            return False
        slots = versions.slots_over(grid)
        window, visible = self._visible(versions, slots.start, slots.end)
        fresh = visible & (versions.published_s[window] >= time.timestamp())
        return np.unique(versions.start_s[window][fresh]).size == slots.size

    def has_late_news(self, time: datetime) -> bool:
        """Whether anything that was due by `time` has only become known since."""
        time_s = time.timestamp()
        return any(
            ((v.published_s <= time_s) & (v.known_s > time_s) & (v.known_s <= self._time_s)).any()
            for v in self._history._series.values()
        )

    def digest(self, series: Iterable[str], start: datetime, end: datetime) -> dict[str, int]:
        """A checksum of each series' visible versions, which changes when any of them does."""
        sums = dict.fromkeys(series, 0)
        for name in sums:
            if versions := self._history._series.get(name):
                window, visible = self._visible(versions, start, end)
                sums[name] = int(versions.hashes[window].sum(where=visible))
        return sums

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Cache a result that depends on this view and `key` alone. Do not mutate it."""
        memo, key = self._history._memo, (self._time_s, key)
        if key not in memo:
            memo[key] = compute()
            if len(memo) > _MEMO_SIZE:
                memo.popitem(last=False)
        memo.move_to_end(key)
        return cast(T, memo[key])

    def _visible(self, versions: _Versions, start: datetime, end: datetime) -> tuple[slice, Bools]:
        window = versions.window(start, end)
        return window, versions.known_s[window] <= self._time_s
