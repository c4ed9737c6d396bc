"""Intraday price forecasts: the day-ahead price plus a forecast spread."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.daily import (
    DayTable,
    daily_mean,
    fading_mean,
    hourly_mean,
    lagged,
    ramp,
    shifted,
    whole_days,
    within_hour,
)
from flexbid.forecasting.forecast import Forecast, ForecastSettings
from flexbid.forecasting.regression import forgetting, robust_ridge
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import AUCTIONS, DAY_AHEAD_PRICE, price_series

_TRAINING_DAYS = 42
_MIN_TRAINING_DAYS = 7
_HALF_LIFE_DAYS = 21
_PROFILE_HALF_LIVES_DAYS = (2, 10)
_PENALTY_ROWS = 30


def forecast_intraday_price(
    known: Known, market: Market, auction: Auction, settings: ForecastSettings
) -> Forecast | None:
    """The price in an intraday auction; None unless the day-ahead price is wholly known."""
    day_ahead = known.values(DAY_AHEAD_PRICE, auction.grid)
    if not np.isfinite(day_ahead).all():
        return None
    table = DayTable(auction.day, _TRAINING_DAYS, auction.grid.minutes, market.timezone)
    spreads, notes = _forecast_spreads(known, table, auction, settings.price_drivers)
    values = day_ahead if spreads is None else day_ahead + spreads
    return Forecast(
        auction.price_series,
        auction.grid,
        np.clip(values, auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh),
        "day-ahead price" if spreads is None else "spread regression",
        tuple(notes),
    )


def _forecast_spreads(
    known: Known, table: DayTable, auction: Auction, driver_names: tuple[str, ...]
) -> tuple[Floats | None, list[str]]:
    """One regression for all the auction's periods, or None; and what it had to do without."""
    day_ahead = table.read(known, DAY_AHEAD_PRICE)
    spreads = table.read(known, auction.price_series) - day_ahead
    columns = table.columns_of(auction.grid)
    if not whole_days(day_ahead)[-1]:
        return None, ["The day-ahead price has gaps; no intraday spread is forecast."]
    training = whole_days(day_ahead) & whole_days(spreads[:, columns])
    training[-1] = False
    if training.sum() < _MIN_TRAINING_DAYS:
        note = f"Fewer than {_MIN_TRAINING_DAYS} recent results of {auction.name} are known"
        return None, [f"{note}; its price is taken to be the day-ahead price."]

    rows = np.append(training[:-1], True)
    day_ahead, spreads = day_ahead[rows], spreads[rows]
    signals = _price_signals(day_ahead, table.minutes)
    notes = []
    for name in driver_names:
        driver = table.read_at_same_lead(known, name)[rows]
        if whole_days(driver)[-1]:
            signals += _driver_signals(driver, table.minutes)
        else:
            notes.append(f"{name} is not known for the whole day; the spread forecast omits it.")
    if (earlier := _earlier_prices(known, table, auction)) is not None:
        signals.append(earlier[rows] - day_ahead)

    # Every signal is a departure from the usual, so an unknown one calls for no adjustment.
    features = np.nan_to_num(np.stack(signals, axis=-1)[:, columns])
    target = spreads[:-1, columns]
    habits = [fading_mean(target, half_life, start=0) for half_life in _PROFILE_HALF_LIVES_DAYS]
    usual = fading_mean(features[:-1], _PROFILE_HALF_LIVES_DAYS[-1], start=0)
    features = np.dstack([features, usual, *habits, *map(daily_mean, habits)])
    weights = forgetting(table.ages_days[training], _HALF_LIFE_DAYS).repeat(columns.size)
    slopes = robust_ridge(np.vstack(features[:-1]), target.ravel(), weights, _PENALTY_ROWS)
    return features[-1] @ slopes, notes


def _price_signals(day_ahead: Floats, minutes: int) -> list[Floats]:
    """Shapes in the day-ahead price that a later auction tends to smooth out."""
    hour = 60 // minutes
    surprise = day_ahead - lagged(day_ahead)
    return [
        ramp(hourly_mean(day_ahead, minutes), minutes),
        within_hour(day_ahead, minutes),
        *(shifted(day_ahead, step) - day_ahead for step in sorted({-hour, -1, 1, hour})),
        day_ahead - daily_mean(day_ahead),
        surprise,
        daily_mean(surprise),
    ]


def _driver_signals(driver: Floats, minutes: int) -> list[Floats]:
    return [within_hour(driver, minutes), driver - lagged(driver)]


def _earlier_prices(known: Known, table: DayTable, auction: Auction) -> Floats | None:
    """Each period's price in the latest earlier intraday auction that gave one."""
    prices = None
    for name in AUCTIONS[1 : AUCTIONS.index(auction.name)]:
        newer = table.read_at_same_lead(known, price_series(name))
        prices = newer if prices is None else np.where(np.isnan(newer), prices, newer)
    return prices
