"""Intraday price forecasts: the day-ahead price plus a forecast spread."""

from datetime import timedelta

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.daily import (
    fading_mean,
    hourly_mean,
    lagged,
    ramp,
    shifted,
    whole_days,
    within_hour,
)
from flexbid.forecasting.forecast import Forecast, ForecastSettings
from flexbid.forecasting.lookback import Lookback
from flexbid.forecasting.outliers import levelled
from flexbid.forecasting.regression import forgetting, robust_ridge
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import AUCTIONS, DAY_AHEAD, DAY_AHEAD_PRICE, price_series

_TRAINING_DAYS = 42
_MIN_TRAINING_DAYS = 7
_HALF_LIFE_DAYS = 21
_PROFILE_HALF_LIVES_DAYS = (2, 10)
# Spreads are mostly noise, and one day's periods err together, so the fit is shrunk hard.
_PENALTY_ROWS = 300
# Days traded in periods of other lengths had another shape of spread.
_OTHER_PERIODS_WEIGHT = 0.05


def forecast_intraday_price(
    known: Known, market: Market, auction: Auction, settings: ForecastSettings
) -> Forecast | None:
    """The price in an intraday auction; None unless the day-ahead price is wholly known."""
    day_ahead = known.values(DAY_AHEAD_PRICE, auction.grid)
    if not np.isfinite(day_ahead).all():
        return None
    spreads, notes = _forecast_spreads(known, market, auction, settings.price_drivers)
    values = day_ahead if spreads is None else day_ahead + spreads
    return Forecast(
        auction.price_series,
        auction.grid,
        np.clip(values, auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh),
        "day-ahead price" if spreads is None else "spread regression",
        tuple(notes),
    )


def _forecast_spreads(
    known: Known, market: Market, auction: Auction, driver_names: tuple[str, ...]
) -> tuple[Floats | None, list[str]]:
    """One regression for all the auction's periods, or None; and what it had to do without."""
    lookback = Lookback.of(auction.grid, _TRAINING_DAYS, market.timezone, by_sun=False)
    day_ahead = _prices(known.values(DAY_AHEAD_PRICE, lookback.window), lookback)
    spreads = _prices(known.values(auction.price_series, lookback.window), lookback) - day_ahead
    columns, minutes = lookback.columns, auction.grid.minutes
    if not whole_days(day_ahead)[-1]:
        return None, ["The day-ahead price has gaps; no intraday spread is forecast."]
    training = whole_days(day_ahead) & whole_days(spreads[:, columns])
    training[-1] = False
    if training.sum() < _MIN_TRAINING_DAYS:
        note = f"Fewer than {_MIN_TRAINING_DAYS} recent results of {auction.name} are known"
        return None, [f"{note}: its price is taken to be the day-ahead price."]

    rows = np.append(training[:-1], True)
    # The fit is shrunk towards the market's last word, not towards the day-ahead price.
    earlier = _latest_prices(known, lookback, auction, day_ahead) - day_ahead
    day_ahead, spreads, earlier = day_ahead[rows], spreads[rows], earlier[rows]
    signals = [earlier, *_price_signals(day_ahead, minutes)]
    notes = []
    # Drivers tell only of ramps within the hour; the day-ahead price holds the rest.
    for name in driver_names if minutes < 60 else ():
        driver = lookback.day_table(lookback.at_same_lead(known, name))[rows]
        if whole_days(driver)[-1]:
            signals.append(within_hour(driver, minutes))
        else:
            notes.append(f"{name} is not known for the whole day: the spread forecast omits it.")

    # Only a past day's driver can be unknown here. That day then explains its ramps without it.
    features = np.nan_to_num(np.stack(signals, axis=-1)[:, columns])
    target = (spreads - earlier)[:-1, columns]
    habits = [fading_mean(target, half_life, start=0) for half_life in _PROFILE_HALF_LIVES_DAYS]
    usual = fading_mean(features[:-1], _PROFILE_HALF_LIVES_DAYS[-1], start=0)
    features = np.dstack([features, usual, *habits])
    weights = _day_weights(market, auction, lookback.ages[training]).repeat(columns.size)
    slopes = robust_ridge(np.concatenate(features[:-1]), target.ravel(), weights, _PENALTY_ROWS)
    return earlier[-1, columns] + features[-1] @ slopes, notes


def _prices(published: Floats, lookback: Lookback) -> Floats:
    """A table by day, with past spikes levelled. One on the day itself is what is being traded."""
    table = lookback.day_table(levelled(published, lookback.periods_per_hour))
    table[-1] = lookback.day_table(published)[-1]
    return table


def _day_weights(market: Market, auction: Auction, ages_days: Ints) -> Floats:
    def period_minutes(age_days: int) -> list[int]:
        day = auction.day - timedelta(age_days)
        held = (market.auction(name, day) for name in (DAY_AHEAD, auction.name))
        return [past.grid.minutes for past in held if past]

    alike = [period_minutes(int(age)) == period_minutes(0) for age in ages_days]
    return forgetting(ages_days, _HALF_LIFE_DAYS) * np.where(alike, 1, _OTHER_PERIODS_WEIGHT)


def _price_signals(day_ahead: Floats, minutes: int) -> list[Floats]:
    """Shapes in the day-ahead price that a later auction tends to smooth out."""
    hour = 60 // minutes
    return [
        ramp(hourly_mean(day_ahead, minutes), minutes),
        within_hour(day_ahead, minutes),
        *(shifted(day_ahead, step) - day_ahead for step in sorted({-hour, -1, 1, hour})),
        day_ahead - lagged(day_ahead),
    ]


def _latest_prices(known: Known, lookback: Lookback, auction: Auction, day_ahead: Floats) -> Floats:
    """Each period's price in the latest earlier auction that gave one."""
    prices = day_ahead
    for name in AUCTIONS[1 : AUCTIONS.index(auction.name)]:
        newer = _prices(lookback.at_same_lead(known, price_series(name)), lookback)
        prices = np.where(np.isnan(newer), prices, newer)
    return prices
