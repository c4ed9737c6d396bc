"""The regressions behind the day-ahead price forecast.

Tables have a row per day, oldest first. All but `prices` have a last row for the day to forecast.
"""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.daily import (
    daily_mean,
    fading_mean,
    hourly_mean,
    lagged,
    previous,
    ramp,
    shifted,
    within_hour,
)
from flexbid.forecasting.merit_order import MeritOrder, analogue_misses, residual_load
from flexbid.forecasting.regression import forgetting, robust_ridge

MONDAY, SATURDAY, SUNDAY = 0, 5, 6

_HALF_LIFE_DAYS = 60
_RECENT_HALF_LIFE_DAYS = 3
_SHAPE_HALF_LIFE_DAYS = 7
_CARRY_OVER_H = 4
_PENALTY_ROWS = 10
_FLOOR_DAYS = 28
_FLOOR_QUANTILE = 0.15
_SLOPE_BELOW_FLOOR = 0.1


def hourly_prices(prices: Floats, drivers: list[Floats], ages_days: Ints, weekdays: Ints) -> Floats:
    """A first guess from the merit order, corrected by the mean of two regressions.

    One regression per hour learns what is peculiar to it. One for all hours has far more rows to
    learn from. They err differently, so their mean beats both.
    """
    weights = forgetting(ages_days[:-1], _HALF_LIFE_DAYS)
    hours = prices.shape[1]
    monday, saturday, sunday = (
        np.outer(weekdays == day, np.ones(hours)) for day in (MONDAY, SATURDAY, SUNDAY)
    )
    load = residual_load(prices, [*drivers, saturday, sunday], weights)
    guess, signals = _merit_order_signals(prices, load)
    signals += [*_price_signals(prices, guess), monday, saturday, sunday]
    for driver in drivers:
        signals += [driver, lagged(driver), daily_mean(driver), daily_mean(lagged(driver))]

    features, misses = np.stack(np.broadcast_arrays(*signals), axis=-1), prices - guess[:-1]
    by_hour = _predict(features.swapaxes(0, 1), misses.T, weights)[:, 0]
    pooled = _predict(features.reshape(-1, len(signals)), misses.ravel(), weights.repeat(hours))
    return _cushioned(guess[-1] + (by_hour + pooled) / 2, prices)


def within_hour_shape(
    hourly: Floats, prices: Floats, drivers: list[Floats], minutes: int
) -> Floats:
    """How periods of `minutes` depart from the forecast `hourly` prices of their hours."""
    ramps = ramp(np.vstack([hourly_mean(prices, minutes), hourly]), minutes)
    shapes = within_hour(prices, minutes)
    signals = [ramps, *(within_hour(driver, minutes) for driver in drivers)]
    # With each signal's usual value beside it, the fit can weigh habit against what is new today.
    usual = [
        fading_mean(table, _SHAPE_HALF_LIFE_DAYS, start=0)
        for table in (shapes, *(signal[:-1] for signal in signals))
    ]
    features = np.stack(signals + usual, axis=-1)
    return _predict(np.concatenate(features), shapes.ravel(), np.ones(shapes.size))


def _merit_order_signals(prices: Floats, load: Floats) -> tuple[Floats, list[Floats]]:
    """The first guess, and what else the supply curve says about each hour."""
    curve = MeritOrder.fit(prices, load)
    today, yesterday = curve.price(load), curve.price(lagged(load))
    misses = prices - today[:-1]
    usual_miss, last_miss = fading_mean(misses, _RECENT_HALF_LIFE_DAYS), previous(misses)
    return today + usual_miss, [
        today,
        yesterday,
        shifted(today, -1),
        shifted(today, 1),
        daily_mean(today),
        daily_mean(yesterday),
        usual_miss,
        analogue_misses(misses, load),
        last_miss[:, -1:],
        shifted(last_miss, -1) + shifted(last_miss, 1),
    ]


def _price_signals(prices: Floats, guess: Floats) -> list[Floats]:
    yesterday = previous(prices)
    midnight = yesterday[:, -1:]
    return [
        yesterday,
        lagged(yesterday),
        fading_mean(prices, _RECENT_HALF_LIFE_DAYS),
        daily_mean(yesterday),
        yesterday.min(axis=1, keepdims=True),
        yesterday.max(axis=1, keepdims=True),
        midnight,
        # Plants that ran at midnight still run in the small hours, so prices do not jump there.
        (midnight - guess[:, :1]) * np.exp(-np.arange(prices.shape[1]) / _CARRY_OVER_H),
    ]


def _predict(features: Floats, target: Floats, weights: Floats) -> Floats:
    """Fit on the rows that have a target, with an intercept, and predict the remaining ones."""
    rows = weights.size
    means = weights @ features[..., :rows, :] / weights.sum()
    design = np.concatenate([features - means[..., None, :], np.ones_like(features[..., :1])], -1)
    slopes = robust_ridge(design[..., :rows, :], target, weights, _PENALTY_ROWS)
    predictions: Floats = np.matvec(design[..., rows:, :], slopes)
    return predictions


def _cushioned(forecast: Floats, prices: Floats) -> Floats:
    """Slow the fall below recent lows, where offers pile up and a straight line overshoots.

    A hard floor would hide which of those hours is the cheapest.
    """
    floor = float(np.quantile(prices[-_FLOOR_DAYS:].min(axis=1), _FLOOR_QUANTILE))
    return np.maximum(forecast, floor + _SLOPE_BELOW_FLOOR * (forecast - floor))
