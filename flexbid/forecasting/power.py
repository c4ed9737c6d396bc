"""Point forecasts of load, PV and wind, in the series' own unit."""

from math import inf

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.errors import FlexbidError
from flexbid.forecasting.correction import correct
from flexbid.forecasting.forecast import Forecast, Profile
from flexbid.forecasting.lookback import Lookback, smooth
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market

TRAINING_DAYS = 84
# The sun's path and people's habits drift within weeks; the wind's climate needs many more.
CLIMATE_HALF_LIFE_DAYS = {"load": 14, "pv": 7, "wind": 56}
# What is assumed before the first reading, as a share of capacity. For PV it is the noon peak.
TYPICAL_SHARE = {"load": 0.5, "pv": 0.5, "wind": 0.25}


class NoHistoryError(FlexbidError):
    """A series has nothing from which to forecast it."""


def power_grid(market: Market, auction: Auction) -> Grid:
    """The auction's span in settlement periods."""
    return auction.grid.with_minutes(market.settlement_grid(auction.day).minutes)


def power_limits(profile: Profile) -> tuple[float, float]:
    """The least and the most that the series can read. A net-metered load may be negative."""
    capacity = inf if profile.capacity is None else profile.capacity
    return -inf if profile.kind == "load" else 0.0, capacity


def power_lookback(market: Market, auction: Auction, profile: Profile, days: int) -> Lookback:
    grid = power_grid(market, auction)
    return Lookback.of(grid, days, market.timezone, by_sun=profile.kind != "load")


def forecast_power(known: Known, market: Market, auction: Auction, profile: Profile) -> Forecast:
    """The supplied forecast corrected for its recent errors, or else the built-in one."""
    lookback = power_lookback(market, auction, profile, TRAINING_DAYS)
    values = np.full(lookback.target.size, np.nan)
    if profile.forecast is not None:
        supplied = lookback.at_same_lead(known, profile.forecast)
        values = correct(supplied, known.values(profile.actual, lookback.window), lookback)
    return _completed(values, "supplied, corrected", known, lookback, profile)


def supplied_power(known: Known, market: Market, auction: Auction, profile: Profile) -> Forecast:
    """The supplied forecast as it stands, or else the built-in one."""
    lookback = power_lookback(market, auction, profile, TRAINING_DAYS)
    values = np.full(lookback.target.size, np.nan)
    if profile.forecast is not None:
        values = known.values(profile.forecast, lookback.target)
    return _completed(values, "supplied", known, lookback, profile)


def _completed(
    values: Floats, method: str, known: Known, lookback: Lookback, profile: Profile
) -> Forecast:
    """Fill what is missing by ever simpler methods, and say so."""
    grid, fallbacks = lookback.target, []
    if (missing := np.isnan(values)).any():
        values = np.where(missing, _built_in(known, lookback, profile), values)
        method = "built-in" if missing.all() else method
        if profile.forecast is not None:
            fallbacks.append(
                f"{profile.forecast} is missing for {missing.sum()} of {grid.size} periods: "
                "used the built-in forecaster"
            )
    if (missing := np.isnan(values)).any():
        values = np.where(missing, _typical(lookback, profile), values)
        method = "typical share" if missing.all() else method
        fallbacks.append(
            f"{profile.actual} has no recent readings for {missing.sum()} of {grid.size} periods: "
            f"assumed {TYPICAL_SHARE[profile.kind]:.0%} of capacity"
            + (" at noon" if profile.kind == "pv" else "")
        )
    values = np.clip(values, *power_limits(profile))
    return Forecast(profile.actual, grid, values, method, tuple(fallbacks))


def _built_in(known: Known, lookback: Lookback, profile: Profile) -> Floats:
    """Climatology, corrected like any forecast, which makes the latest departure from it decay."""
    actual = known.values(profile.actual, lookback.window)
    return correct(_climatology(actual, lookback, profile), actual, lookback)


def _climatology(actual: Floats, lookback: Lookback, profile: Profile) -> Floats:
    """On the window, the recent mean at each time of day and, for load, on each type of day."""
    window, per_day = lookback.window, lookback.periods_per_day
    day, slot = np.divmod(lookback.slots, per_day)
    weights = np.exp2(day / CLIMATE_HALF_LIFE_DAYS[profile.kind])
    if profile.kind != "load":
        means = _group_means(actual, weights, np.arange(window.size) % per_day)
        if profile.kind == "pv":
            return means
        return smooth(means, per_day // 4)
    weekday = (window.start.astimezone(lookback.zone).weekday() + day) % 7
    day_type = np.maximum(weekday - 4, 0)  # working day, Saturday, Sunday
    means = _group_means(actual, weights, day_type * per_day + slot)
    return np.where(np.isnan(means), _group_means(actual, weights, slot), means)


def _group_means(values: Floats, weights: Floats, groups: Ints) -> Floats:
    """For each value, the weighted mean of the known values in its group; NaN if there are none."""
    known = np.isfinite(values)
    total = np.bincount(groups, weights * known)
    sums = np.bincount(groups, weights * np.where(known, values, 0))
    means: Floats = (sums / np.where(total > 0, total, np.nan))[groups]
    return means


def _typical(lookback: Lookback, profile: Profile) -> Floats:
    if profile.capacity is None:
        raise NoHistoryError(
            f"{profile.actual} cannot be forecast: it has no recent readings and no forecast. "
            "Load some, or set capacity_mw on its asset to start from a typical share of that."
        )
    grid, level = lookback.target, TYPICAL_SHARE[profile.kind] * profile.capacity
    if profile.kind != "pv":
        return np.full(grid.size, level)
    # An equinox day, with the sun at its highest at noon standard time.
    summer_time = grid.start.astimezone(lookback.zone).dst()
    minutes = grid.clock_minutes(lookback.zone) + grid.minutes / 2
    minutes -= summer_time.total_seconds() / 60 if summer_time else 0
    return level * np.maximum(-np.cos(2 * np.pi * minutes / DAY_MINUTES), 0)
