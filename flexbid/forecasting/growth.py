"""Changes in an asset's size: a plant that is extended, or customers who come and go."""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.regression import TINY

# A change must have lasted this long, and stand this many standard errors clear of the scatter.
_MIN_DAYS = 4
_STANDARD_ERRORS = 3.5
# Smaller steps come and go with the holidays.
_LEAST_CHANGE = 0.15
# Beyond this, the asset was off on one side, and that side says nothing about the other.
_MOST_RATIO = 20
_DRIFT_HALF_LIFE_DAYS = 7
_SHRINKAGE_DAYS = 3
# A day is wild if it misses by this many times more than nine days in ten, and by half its size.
_WILD_MULTIPLE = 3
# A day within this share of what was expected shows that the asset is as it was.
_USUAL_MISS = 0.25
# A day on which less than this share of the median was expected may read nothing by chance.
_LEAST_DAY = 0.25


def without_episodes(actual: Floats, fitted: Floats, days: Ints) -> Floats | None:
    """NaN on the days of an outage or a meter's fault that is over; None if there are none."""
    numbers, read, expected = _daily_sums(actual, fitted, days)
    if numbers.size < 2 * _MIN_DAYS:
        return None
    still = np.abs(read) * _MOST_RATIO < expected
    if still.mean() >= 0.5:  # Standing still is then its habit.
        return None
    expected = expected * np.median((read / expected)[~still])
    misses = np.abs(read - expected)
    limit = np.maximum(_WILD_MULTIPLE * np.quantile(misses[~still], 0.9), expected / 2)
    odd = np.where(still, expected > _LEAST_DAY * np.median(expected), misses > limit)
    over = odd & (numbers < numbers[misses < _USUAL_MISS * expected].max(initial=-1))
    return np.where(np.isin(days, numbers[over]), np.nan, actual) if over.any() else None


def standstill(actual: Floats, fitted: Floats, days: Ints, *, is_load: bool) -> Floats | None:
    """NaN before a standstill that has lasted up to the latest reading; None if there is none."""
    # A plant at rest draws a little, which is no sign of life.
    numbers, read, expected = _daily_sums(actual if is_load else actual.clip(min=0), fitted, days)
    if numbers.size < 2 * _MIN_DAYS:
        return None
    is_telling, size = expected > _LEAST_DAY * np.median(expected), np.abs(read) * _MOST_RATIO
    # A standstill drags the fit down, so each possible first day goes by the days before it.
    splits = np.arange(_MIN_DAYS, numbers.size)[:, None]
    read_before, is_after = np.cumsum(read)[splits - 1], np.arange(numbers.size) >= splits
    is_still = size < expected * read_before / np.cumsum(expected)[splits - 1]
    is_alive = ~is_still & (size >= read_before / splits)
    has_lasted = (is_after & is_still & is_telling).sum(axis=1) >= _MIN_DAYS
    firsts = splits[has_lasted & ~(is_after & is_alive).any(axis=1), 0]
    return np.where(days < numbers[firsts[0]], np.nan, actual) if firsts.size else None


def past_sizes(actual: Floats, fitted: Floats, days: Ints) -> Floats | None:
    """The asset's size in each period as a share of its latest; None if it has not changed.

    It is NaN for a time whose readings cannot be scaled to the present.
    """
    numbers, read, expected = _daily_sums(actual, fitted, days)
    if numbers.size < 2 * _MIN_DAYS:
        return None
    # Each possible day of change splits the days in two, each with its own ratio.
    splits = np.arange(_MIN_DAYS, numbers.size - _MIN_DAYS + 1)
    read_before, before = np.cumsum(read)[splits - 1], np.cumsum(expected)[splits - 1]
    after = expected.sum() - before
    old, new = read_before / before, (read.sum() - read_before) / after
    explained = (new - old) ** 2 * before * after / expected.sum()
    best = int(explained.argmax())
    split = splits[best]
    misses = read / expected - np.where(np.arange(numbers.size) < split, old[best], new[best])
    variance = expected @ misses**2 / (numbers.size - 2)
    is_clear = explained[best] > _STANDARD_ERRORS**2 * variance
    if not is_clear or abs(new[best] - old[best]) < _LEAST_CHANGE * abs(old[best]):
        return None
    if new[best] * _MOST_RATIO < old[best]:
        return None  # That is for `standstill` to judge, as the asset may just have come back.
    share = old[best] / new[best] if old[best] * _MOST_RATIO > new[best] > 0 else np.nan
    return np.where(days < numbers[split], share, 1.0)


def drift(actual: Floats, fitted: Floats, days: Ints) -> Floats:
    """For each period, readings over fitted values on the days around it: a slow change of size."""
    numbers, read, expected = _daily_sums(actual, fitted, days)
    if not numbers.size:
        return np.ones(days.size)
    weights = np.exp2(-np.abs(numbers[:, None] - numbers) / _DRIFT_HALF_LIFE_DAYS)
    prior = _SHRINKAGE_DAYS * (weights @ expected) / weights.sum(axis=1)
    ratios: Floats = np.interp(
        days, numbers, (weights @ read + prior) / (weights @ expected + prior)
    )
    return ratios


def _daily_sums(actual: Floats, fitted: Floats, days: Ints) -> tuple[Ints, Floats, Floats]:
    """The days that can be compared, with what was read and what was expected on each."""
    both = np.isfinite(actual + fitted)
    expected = np.bincount(days[both], np.abs(fitted[both]))
    # A net-metered load changes sign, and growth makes both sides larger.
    read = np.bincount(days[both], np.where(fitted < 0, -actual, actual)[both])
    numbers = np.flatnonzero(expected > TINY)
    return numbers, read[numbers].astype(np.float64), expected[numbers].astype(np.float64)
