"""Day-ahead price forecasts: which method the known data allows, and what it had to do without."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.forecasting.daily import hourly_mean, ramp, whole_days
from flexbid.forecasting.forecast import MEMORY_DAYS, Forecast, ForecastSettings
from flexbid.forecasting.lookback import Lookback
from flexbid.forecasting.outliers import levelled
from flexbid.forecasting.price_model import (
    MONDAY,
    SATURDAY,
    SUNDAY,
    hourly_prices,
    within_hour_shape,
)
from flexbid.forecasting.public_holidays import weekdays
from flexbid.forecasting.region import market_region
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import DAY_AHEAD, DAY_AHEAD_PRICE

# Older days would not repay the time spent on them.
_TRAINING_DAYS = 182
_MIN_TRAINING_DAYS = 14
# A driver is of use only beside the prices of a recent day on which it was known too.
_MAX_DRIVER_GAP_DAYS = 3
_WEEK_DAYS = 7
_SHAPE_DAYS = 42


def forecast_day_ahead_price(
    known: Known, market: Market, auction: Auction, settings: ForecastSettings
) -> Forecast | None:
    """The supplied forecast, or else the built-in one; None if no price at all is known."""
    if settings.day_ahead_price is None:
        return _built_in(known, market, auction, settings)

    supplied = known.values(settings.day_ahead_price, auction.grid)
    gaps = ~np.isfinite(supplied)
    if not gaps.any():
        return _forecast(auction, supplied, "supplied")

    note = f"{settings.day_ahead_price} lacks {gaps.sum()} of {gaps.size} periods"
    built_in = _built_in(known, market, auction, settings)
    if built_in is not None:
        notes = (f"{note}: the built-in forecast fills them.", *built_in.fallbacks)
        method = built_in.method if gaps.all() else "supplied"
        return _forecast(auction, np.where(gaps, built_in.values, supplied), method, *notes)
    if gaps.all():
        return None
    return _forecast(auction, _bridged(supplied), "supplied", f"{note}: they are interpolated.")


def naive_price_forecast(known: Known, market: Market, auction: Auction) -> Forecast | None:
    """The field's yardstick: yesterday's prices; last week's on Saturday, Sunday and Monday."""
    for days in (_WEEK_DAYS, MEMORY_DAYS):  # Further back only for want of a comparable day.
        lookback = Lookback.of(auction.grid, days, market.timezone, by_sun=False)
        prices = lookback.day_table(known.values(DAY_AHEAD_PRICE, lookback.window))[:-1]
        if whole_days(prices).all():
            break
    return _repeated(prices, lookback, auction)


def _repeated(prices: Floats, lookback: Lookback, auction: Auction) -> Forecast | None:
    lag_days = _WEEK_DAYS if auction.day.weekday() in (SATURDAY, SUNDAY, MONDAY) else 1
    if whole_days(prices)[-lag_days]:
        return _forecast(auction, prices[-lag_days, lookback.columns], "naive")

    is_known = np.isfinite(prices)
    if not is_known.any():
        return None
    last_rows = len(prices) - 1 - is_known[::-1].argmax(axis=0)
    latest = _bridged(prices[last_rows, np.arange(last_rows.size)])
    note = "The prices of a comparable day are not known: the last known ones are repeated."
    return _forecast(auction, latest[lookback.columns], "last known day", note)


def _built_in(
    known: Known, market: Market, auction: Auction, settings: ForecastSettings
) -> Forecast | None:
    lookback = Lookback.of(auction.grid, _TRAINING_DAYS, market.timezone, by_sun=False)
    prices = _past_prices(known, lookback)
    priced = whole_days(prices)
    if priced.sum() < _MIN_TRAINING_DAYS:
        longer = Lookback.of(auction.grid, MEMORY_DAYS, market.timezone, by_sun=False)
        naive = _repeated(_past_prices(known, longer), longer, auction)
        note = f"Fewer than {_MIN_TRAINING_DAYS} recent days have prices: the forecast is naive."
        return naive and replace(naive, fallbacks=(note, *naive.fallbacks))

    drivers, training, notes = _usable_drivers(known, lookback, settings.price_drivers, priced)
    rows = np.append(training, True)
    ages_days, minutes = lookback.ages[rows], auction.grid.minutes
    if ages_days[-2] > 1:
        notes.append(f"The latest day with whole prices and drivers is {ages_days[-2]} days back.")

    prices, drivers = prices[training], [driver[rows] for driver in drivers]
    hourly = hourly_prices(
        hourly_mean(prices, minutes),
        [hourly_mean(driver, minutes) for driver in drivers],
        ages_days,
        weekdays(market_region(market, settings.holidays), auction.day, ages_days),
    )
    values = hourly.repeat(60 // minutes)
    if values.size > hourly.size:
        if days := _days_with_periods_as_short(market, auction, ages_days[:-1]):
            drivers = [driver[-days - 1 :] for driver in drivers]
            values += within_hour_shape(hourly, prices[-days:], drivers, minutes)
        else:
            values += ramp(hourly[None], minutes)[0]
            notes.append("No past day has periods this short: hourly prices are interpolated.")
    return _forecast(auction, values[lookback.columns], "regression", *notes)


def _past_prices(known: Known, lookback: Lookback) -> Floats:
    prices = known.values(DAY_AHEAD_PRICE, lookback.window)
    return lookback.day_table(levelled(prices, lookback.periods_per_hour))[:-1]


def _usable_drivers(
    known: Known, lookback: Lookback, names: tuple[str, ...], priced: Bools
) -> tuple[list[Floats], Bools, list[str]]:
    """The drivers to use, the past days that have them all, and why the others are left out."""
    drivers, training, notes = [], priced, []
    recent = np.flatnonzero(priced)[-_MAX_DRIVER_GAP_DAYS:]
    for name in names:
        stated = lookback.at_same_lead(known, name)
        driver = lookback.day_table(levelled(stated, lookback.periods_per_hour))
        whole = whole_days(driver)
        shared = training & whole[:-1]
        if not whole[-1]:
            notes.append(f"{name} is not known for the whole day: the price forecast omits it.")
        elif shared.sum() < _MIN_TRAINING_DAYS or not shared[recent].any():
            notes.append(f"{name} has too little recent history: the price forecast omits it.")
        else:
            drivers.append(driver)
            training = shared
    return drivers, training, notes


def _days_with_periods_as_short(market: Market, auction: Auction, ages_days: Ints) -> int:
    """How many of the latest training days can teach the shape of prices within the hour."""
    days = (auction.day - timedelta(int(age)) for age in ages_days[-_SHAPE_DAYS:])
    held = (market.auction(DAY_AHEAD, day) for day in days)
    return sum(past is not None and past.grid.minutes <= auction.grid.minutes for past in held)


def _bridged(values: Floats) -> Floats:
    """`values` with straight lines across its gaps."""
    present = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(values.size), present, values[present])


def _forecast(auction: Auction, values: Floats, method: str, *fallbacks: str) -> Forecast:
    values = np.clip(values, auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh)
    return Forecast(DAY_AHEAD_PRICE, auction.grid, values, method, fallbacks)
