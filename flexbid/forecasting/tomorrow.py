"""Rough forecasts of the day after the delivery day, for plans that look past midnight."""

from collections.abc import Callable, Iterable
from datetime import date

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.lookback import Lookback, column_means
from flexbid.forecasting.outliers import levelled
from flexbid.forecasting.power import NoHistoryError, supplied_power
from flexbid.forecasting.public_holidays import AUTO
from flexbid.forecasting.readings import readings
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Market
from flexbid.market.names import DAY_AHEAD_PRICE

_WEEKS = 6


def tomorrows_prices(
    known: Known,
    market: Market,
    settings: ForecastSettings,
    today: Grid,
    prices_eur_mwh: Floats,
    grid: Grid,
) -> Floats:
    """As published, or as supplied. Else today's, changed as they usually are on this weekday."""
    lookback = Lookback.of(grid, 7 * _WEEKS + 1, market.timezone, by_sun=False)
    published = known.values(DAY_AHEAD_PRICE, lookback.window)
    past = levelled(published, lookback.periods_per_hour)
    table = lookback.table(past)
    changes = np.diff(table, axis=0)[:-1][lookback.ages[1:-1] % 7 == 0]
    usual = np.nan_to_num(column_means(changes, np.ones((_WEEKS, 1))))  # Unknown is no change.
    prices = by_clock(market, today, prices_eur_mwh, grid)
    # A spike in today's published prices is not expected again.
    was_spike = np.abs(lookback.table(published)[-2] - table[-2]) > 0
    prices = np.where(was_spike, table[-2], prices) + usual
    for series in filter(None, (settings.day_ahead_price, DAY_AHEAD_PRICE)):
        stated = known.values(series, grid)
        prices = np.where(np.isnan(stated), prices, stated)
    return prices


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
