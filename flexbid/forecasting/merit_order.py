"""A supply curve learned from recent prices: what a given residual load has lately cost.

Tables have a row per day and a column per hour. All but `prices` have a last row for the day
to forecast.
"""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.daily import fading_mean
from flexbid.forecasting.regression import TINY, robust_ridge

_KNOTS = 24
_CURVE_HALF_LIFE_DAYS = 5
_PENALTY_ROWS = 10
_ANALOGUE_DAYS = 21
# Distances at which another hour's weight falls by a factor e, in deviations of residual load.
_CURVE_WIDTH = 0.22
_ANALOGUE_WIDTH = 0.3
# An hour unlike all recent ones gets next to no correction.
_ANALOGUE_PRIOR_WEIGHT = 0.1


def residual_load(prices: Floats, drivers: list[Floats], day_weights: Floats) -> Floats:
    """The mix of drivers that best explains prices, standardised.

    Given load, wind and solar, it comes out as load less renewables without being told which is
    which. It is fitted on changes from day to day, in which the drift of fuel prices cancels.
    """
    levels = np.stack(drivers, axis=-1)
    slopes = robust_ridge(
        np.diff(levels[:-1], axis=0).reshape(-1, len(drivers)),
        np.diff(prices, axis=0).ravel(),
        day_weights[1:].repeat(prices.shape[1]),
        _PENALTY_ROWS,
    )
    load: Floats = levels @ slopes
    return (load - float(load.mean())) / (float(load.std()) + TINY)


@dataclass(frozen=True)
class MeritOrder:
    """For each day, price as a function of residual load on the days before it."""

    knots: Floats
    prices: Floats
    """A row per day and a column per knot."""

    @classmethod
    def fit(cls, prices: Floats, load: Floats) -> "MeritOrder":
        knots = np.linspace(load.min(), load.max() + TINY, _KNOTS)
        nearness = np.exp(-np.abs(load[:-1, :, None] - knots) / _CURVE_WIDTH) + TINY**2
        paid = fading_mean(np.vecmat(prices, nearness), _CURVE_HALF_LIFE_DAYS)
        return cls(knots, paid / fading_mean(nearness.sum(axis=1), _CURVE_HALF_LIFE_DAYS))

    def price(self, load: Floats) -> Floats:
        """Each day's `load` read off that day's curve."""
        position = np.interp(load, self.knots, np.arange(_KNOTS))
        below = np.minimum(position.astype(int), _KNOTS - 2)
        low, high = (np.take_along_axis(self.prices, below + i, axis=1) for i in (0, 1))
        prices: Floats = low + (position - below) * (high - low)
        return prices


def analogue_misses(misses: Floats, load: Floats) -> Floats:
    """How far the curve missed at the same hour of recent days with a similar residual load."""
    total, weight = np.zeros_like(load), np.full_like(load, _ANALOGUE_PRIOR_WEIGHT)
    for lag in range(1, min(_ANALOGUE_DAYS, len(misses)) + 1):
        distance = np.abs(load[lag:] - load[:-lag]) / _ANALOGUE_WIDTH
        likeness = np.exp(-distance - (lag - 1) / _CURVE_HALF_LIFE_DAYS)
        total[lag:] += likeness * misses[: len(likeness)]
        weight[lag:] += likeness
    return total / weight
