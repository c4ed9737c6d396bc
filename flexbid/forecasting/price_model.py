"""The regressions behind the day-ahead price forecast.

Tables have a row per day, oldest first. All but `prices` have a last row for the day to forecast.
"""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.analogues import analogue_prices, likeness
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
from flexbid.forecasting.hourly_regression import predict_by_hour
from flexbid.forecasting.merit_order import MeritOrder, analogue_misses, residual_load
from flexbid.forecasting.regression import TINY, forgetting, robust_ridge

MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6

_HALF_LIFE_DAYS = 180
_SLOW_HALF_LIFE_DAYS = 14
_PROFILE_HALF_LIFE_DAYS = 10
_RECENT_HALF_LIFE_DAYS = 3
_SHAPE_HALF_LIFE_DAYS = 7
_CARRY_OVER_H = 4
_PENALTY_ROWS = 10
# Prices are learned from as if they went at most this far beyond their recent range.
_RANGE_DAYS = 60
_RANGE_MULTIPLE = 1.5
_LINEAR_DEVIATIONS = 3
# On the evened scale. Beyond it the way back to prices would grow without bound.
_FURTHEST = 3
_FLOOR_DAYS = 28
_FLOOR_QUANTILE = 0.15
_SLOPE_BELOW_FLOOR = 0.1


def hourly_prices(prices: Floats, drivers: list[Floats], ages_days: Ints, weekdays: Ints) -> Floats:
    """A first guess from the merit order, corrected by a regression on the days most alike."""
    prices = _tempered(prices)
    middle = float(np.median(prices[-_RANGE_DAYS:]))
    scale = _LINEAR_DEVIATIONS * float(np.abs(prices[-_RANGE_DAYS:] - middle).mean()) + TINY
    # Far from their middle, prices move and err in proportion, which the inverse sinh evens out.
    evened = _regressed(np.arcsinh((prices - middle) / scale), drivers, ages_days, weekdays)
    return _cushioned(middle + scale * np.sinh(evened.clip(-_FURTHEST, _FURTHEST)), prices)


def _regressed(prices: Floats, drivers: list[Floats], ages_days: Ints, weekdays: Ints) -> Floats:
    weights = forgetting(ages_days[:-1], _HALF_LIFE_DAYS)
    monday, friday, saturday, sunday = (
        np.outer(weekdays == day, np.ones(prices.shape[1]))
        for day in (MONDAY, FRIDAY, SATURDAY, SUNDAY)
    )
    day_off = saturday + sunday
    load = residual_load(prices, [*drivers, saturday, sunday, *map(daily_mean, drivers)], weights)
    guess, signals = _merit_order_signals(prices, load)
    signals += [*_price_signals(prices, guess), monday, friday, saturday, sunday]
    signals += [lagged(saturday), lagged(sunday)]
    # The day's usual peaks and troughs are deeper when the system is tight.
    shape = fading_mean(prices - daily_mean(prices), _PROFILE_HALF_LIFE_DAYS)
    signals += [shape, shape * load, shape * daily_mean(load), shape * day_off]
    traits = _traits(prices, drivers, load, day_off)
    signals.append(analogue_prices(prices, traits, guess))
    for driver in drivers:
        signals += [driver, lagged(driver), daily_mean(driver), daily_mean(lagged(driver))]

    features = np.stack(np.broadcast_arrays(*signals), axis=-1)
    alike = likeness(traits) * weights[:, None]
    alike *= weights.sum() / alike.sum(axis=0)
    corrected: Floats = guess[-1] + predict_by_hour(features, prices - guess[:-1], alike)
    return corrected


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


def _tempered(prices: Floats) -> Floats:
    """A day of scarcity says little about the next. Two in a row widen the range."""
    low, middle, high = np.quantile(prices[-_RANGE_DAYS:], (0.02, 0.5, 0.98))
    lowest, highest = (middle + _RANGE_MULTIPLE * (edge - middle) for edge in (low, high))
    tempered: Floats = prices.clip(lowest, highest)
    return tempered


def _traits(prices: Floats, drivers: list[Floats], load: Floats, day_off: Floats) -> Floats:
    """What makes hours alike, as trait x day x hour, each scaled by how much it matters."""

    def standard(table: Floats) -> Floats:
        return table / (float(table.std()) + TINY)

    traits = [load, daily_mean(load), 0.7 * day_off, 0.5 * standard(daily_mean(previous(prices)))]
    return np.stack(traits + [0.4 * standard(driver) for driver in drivers])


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
        fading_mean(misses, _SLOW_HALF_LIFE_DAYS),
        daily_mean(last_miss),
        last_miss[:, -6:].mean(axis=1, keepdims=True),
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
        lagged(yesterday, 6),
        fading_mean(prices, _SLOW_HALF_LIFE_DAYS),
        daily_mean(fading_mean(prices, _SHAPE_HALF_LIFE_DAYS)),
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
