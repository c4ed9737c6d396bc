"""The regression behind the day-ahead price forecast."""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.daily import daily_mean, lagged
from flexbid.forecasting.regression import forgetting, robust_ridge


def hourly_prices(prices: Floats, drivers: list[Floats], ages_days: Ints, weekdays: Ints) -> Floats:
    """The next day's prices; every argument but `prices` has a last row for that day."""
    before = np.vstack([prices[:1], prices])
    columns = [np.ones_like(before), before - lagged(before), before - daily_mean(before)]
    for driver in drivers:
        change = driver - lagged(driver)
        columns += [change, daily_mean(change)]
    columns += [(weekdays == day)[:, None] + 0 * before for day in (0, 5, 6)]
    features = np.stack(columns, axis=-1).swapaxes(0, 1)
    weights = forgetting(ages_days[:-1], 45)
    slopes = robust_ridge(features[:, :-1], (prices - before[:-1]).T, weights, 2)
    forecast: Floats = before[-1] + np.vecdot(features[:, -1], slopes)
    return forecast
