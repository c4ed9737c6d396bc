"""Arithmetic on tables with a row per local day and a column per time on the clock."""

from functools import lru_cache

import numpy as np

from flexbid.arrays import Bools, Floats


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
    rows = np.concatenate([table[:1], table])
    if start is not None:
        rows[0] = start
    means: Floats = np.tensordot(_fading(len(rows), half_life_rows), rows, 1)
    return means


@lru_cache(maxsize=32)
def _fading(size: int, half_life_rows: float) -> Floats:
    """What each row counts for in each mean. One product is quicker than a loop over the days."""
    keep, ages = 0.5 ** (1 / half_life_rows), np.subtract.outer(range(size), range(size))
    weights: Floats = np.tril(keep ** ages.clip(min=0))
    weights[:, 1:] *= 1 - keep
    return weights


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
