"""An asset's input series over a plan: as read, then as supplied, then by a simple forecast."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.forecasting.lookback import group_means
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.inputs import Input

_HISTORY = timedelta(days=21)
_STALE_H = 72
# A spell of weather lasts for days, and the last hour's departure from it for some hours.
_SPELL_H, _GUST_H = 96, 10


class Expected(NamedTuple):
    values: Floats
    is_read: Bools
    notes: tuple[str, ...]
    """Why today's values rest on less than they should."""


def expected_input(known: Known, wanted: Input, day_grid: Grid, size: int) -> Expected:
    """For `size` periods from the start of the day."""
    grid = day_grid.part(0, size)
    return known.memo(
        ("input", wanted, grid, day_grid.size),
        lambda: _expected(known, wanted, grid, day_grid.size),
    )


def _expected(known: Known, wanted: Input, grid: Grid, today: int) -> Expected:
    window = Grid.between(grid.start - _HISTORY, grid.end, grid.minutes)
    read, own = known.values(wanted.series, window), slice(window.size - grid.size, None)
    periods = np.arange(window.size)
    last = np.maximum.accumulate(np.where(np.isnan(read), -1, periods))
    age_h = np.where(last < 0, np.inf, (periods - last) * grid.hours)
    is_held = age_h <= 24 * wanted.holds_days
    values = read[last] if wanted.is_price else _by_time_of_day(read, last, age_h, window)
    values, is_read, age_h = values[own], is_held[own], age_h[own]
    is_own, notes = ~is_read, []
    if wanted.forecast:
        supplied = known.values(wanted.forecast, grid)
        values = np.where(is_own & ~np.isnan(supplied), supplied, values)
        is_own &= np.isnan(supplied)
        if is_own[:today].any():
            notes.append(f"{wanted.forecast} is missing: used a forecast from {wanted.series}")
    if np.isinf(age_h[is_own]).any():
        notes = [f"nothing is known of {wanted.series}: took it as {wanted.guess:g}"]
    elif (age_h[:today][is_own[:today]] > _STALE_H + 24 * wanted.holds_days).any():
        notes.append(f"{wanted.series} has no recent value: went by older ones")
    return Expected(np.where(is_own & np.isinf(age_h), wanted.guess, values), is_read, tuple(notes))


def _by_time_of_day(read: Floats, last: Ints, age_h: Floats, window: Grid) -> Floats:
    """The usual course of a day, at a level that fades from the last day's to the usual."""
    if np.isnan(read).all():
        return read
    per_day = DAY_MINUTES // window.minutes
    usual = group_means(read, np.ones(read.size), np.arange(read.size) % per_day)
    usual = np.where(np.isnan(usual), np.nanmean(read), usual)
    unusual = read - usual
    sums, counts = (np.append(0, np.cumsum(x)) for x in (np.nan_to_num(unusual), ~np.isnan(read)))
    first = (last + 1 - per_day).clip(min=0)
    spell = (sums[last + 1] - sums[first]) / np.maximum(counts[last + 1] - counts[first], 1)
    values: Floats = usual + spell * np.exp(-age_h / _SPELL_H)
    values += (unusual[last] - spell) * np.exp(-age_h / _GUST_H)
    return np.where(np.isnan(read), values, read)
