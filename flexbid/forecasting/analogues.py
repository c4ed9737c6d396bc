"""Past hours that were like the one to forecast.

Traits are shaped trait x day x hour, with a last day to forecast, in standard deviations.
"""

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.regression import TINY

# The distances at which another day counts less by a factor e.
_TRAINING_WIDTH = 1.1
_PRICE_WIDTH = 0.45
_PRICE_AGE_DAYS = 14
_PRICE_DAYS = 35


def likeness(traits: Floats) -> Floats:
    """How like the last day each one before it was, hour by hour.

    Prices bend with the weather. A straight line through similar days follows the bend.
    """
    distance = _distance(traits[:, :-1], traits[:, -1:])
    weights: Floats = np.exp((distance.min(axis=0) - distance) / _TRAINING_WIDTH)
    return weights


def analogue_prices(prices: Floats, traits: Floats, otherwise: Floats) -> Floats:
    """For each day, the mean price at the same hour of similar days before it."""
    total, weight = TINY * otherwise, np.full_like(otherwise, TINY)
    for lag in range(1, min(_PRICE_DAYS, len(prices)) + 1):
        distance = _distance(traits[:, lag:], traits[:, :-lag])
        alike = np.exp(-distance / _PRICE_WIDTH - lag / _PRICE_AGE_DAYS)
        total[lag:] += alike * prices[: len(alike)]
        weight[lag:] += alike
    return total / weight


def _distance(these: Floats, those: Floats) -> Floats:
    apart = these - those
    distance: Floats = np.sqrt(np.einsum("tdh,tdh->dh", apart, apart))
    return distance
