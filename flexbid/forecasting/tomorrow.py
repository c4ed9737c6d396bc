"""Rough forecasts of the day after the delivery day, for plans that look past midnight."""

from collections.abc import Callable, Iterable
from datetime import date

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.lookback import Lookback, column_means
from flexbid.forecasting.outliers import levelled
from flexbid.forecasting.power import NoHistoryError, supplied_power
from flexbid.forecasting.public_holidays import AUTO
from flexbid.forecasting.readings import readings
from flexbid.forecasting.regression import forgetting, robust_ridge
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Market
from flexbid.market.names import DAY_AHEAD_PRICE

_DAYS, _LEAST_DAYS = 85, 14
_HALF_LIFE_DAYS, _PENALTY = 42, 1.0


def tomorrows_prices(
    known: Known,
    market: Market,
    settings: ForecastSettings,
    today: Grid,
    prices_eur_mwh: Floats,
    grid: Grid,
) -> Floats:
    """As published, or as supplied. Else today's, changed as days like it have been."""
    lookback = Lookback.of(grid, _DAYS, market.timezone, by_sun=False)
    published = known.values(DAY_AHEAD_PRICE, lookback.window)
    table = lookback.table(levelled(published, lookback.periods_per_hour))[:-1]
    # A spike in today's published prices is not expected again.
    was_spike = np.abs(lookback.table(published)[-2] - table[-1]) > 0
    table[-1] = np.where(was_spike, table[-1], by_clock(market, today, prices_eur_mwh, grid))
    weekdays = (grid.start.astimezone(market.timezone).weekday() - lookback.ages[1:]) % 7
    prices: Floats = table[-1] + _change_eur_mwh(table, weekdays)
    for series in filter(None, (settings.day_ahead_price, DAY_AHEAD_PRICE)):
        stated = known.values(series, grid)
        prices = np.where(np.isnan(stated), prices, stated)
    return prices


def _change_eur_mwh(table: Floats, weekdays: Ints) -> Floats:
    """From the last day of `table` to the next. `weekdays` is that of each day's successor.

    The night starts where the evening ended, which is what a battery at midnight must know, and
    an unusual day fades towards the usual one.
    """
    change = np.diff(table, axis=0)
    whole = np.isfinite(change).all(axis=1)
    if whole.sum() < _LEAST_DAYS or np.isnan(table[-1]).any():
        return np.zeros(table.shape[1])
    ages = np.arange(len(table))[::-1]
    usual = column_means(table, forgetting(ages, _HALF_LIFE_DAYS / 4)[:, None])
    columns = [table[:, -1:] - table, table.mean(axis=1, keepdims=True) - table, usual - table]
    columns += [np.ones((1, 1)), *(weekdays[:, None] == day for day in (0, 5, 6))]
    features = np.stack(np.broadcast_arrays(*columns), axis=-1).swapaxes(0, 1)
    weights = forgetting(ages[:-1][whole], _HALF_LIFE_DAYS)
    fitted = robust_ridge(features[:, :-1][:, whole], change[whole].T, weights, _PENALTY)
    return np.asarray(np.vecdot(features[:, -1], fitted), np.float64)


def plain_power(
    known: Known, market: Market, profile: Profile, day: date, holidays: str = AUTO
) -> Floats:
    """On the day's settlement grid: as read, supplied or usual. NaN with nothing to go on."""
    auction, grid = market.day_ahead(day), market.settlement_grid(day)

    def forecast() -> Floats:
        read = readings(known, profile, grid, sudden=True)
        try:
            expected = (
                supplied_power(known, market, auction, profile, holidays)
                if np.isnan(read).any()
                else None
            )
        except NoHistoryError:
            expected = None
        return (
            np.where(np.isnan(read), expected.grid.convert(expected.values, grid), read)
            if expected
            else read
        )

    return known.memo(("plain power", market, day, profile, holidays), forecast)


def plain_powers(
    known: Known, market: Market, exposures: Iterable[Exposure], day: date, holidays: str = AUTO
) -> Callable[[str], Floats]:
    profiles = {exposure.profile.actual: exposure.profile for exposure in exposures}
    return lambda series: plain_power(known, market, profiles[series], day, holidays)


def by_clock(market: Market, source: Grid, values: Floats, target: Grid) -> Floats:
    """The values at the same times of day; where there is none, the nearest on either side."""
    clock, wanted = (grid.clock_minutes(market.timezone) for grid in (source, target))
    order = np.argsort(clock, kind="stable")
    order = order[~np.isnan(values[order])]
    return (
        np.interp(wanted, clock[order], values[order])
        if order.size
        else np.full(wanted.size, np.nan)
    )
