"""What forecasts may learn from a meter. Accounts read the meter as it was published."""

from datetime import timedelta

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Profile
from flexbid.forecasting.outliers import out_of_range, without_outliers
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.market.names import capped_series

# The days before a short grid that show what is usual.
_CONTEXT_DAYS = 14


def readings(known: Known, profile: Profile, grid: Grid, *, sudden: bool = False) -> Floats:
    """The meter on `grid`; NaN where it is unknown, wild, or shows a plant that was capped.

    `sudden` keeps a jump that the asset could have made: in delivery, a trip is news, not noise.
    """
    extra = max(_CONTEXT_DAYS * DAY_MINUTES // grid.minutes - grid.size, 0)
    span = Grid(
        grid.start - timedelta(minutes=extra * grid.minutes), grid.minutes, grid.size + extra
    )
    values, per_hour = known.values(profile.actual, span), 60 // grid.minutes
    values = np.where(
        known.values(capped_series(profile.actual), span, unstated=0) > 0, np.nan, values
    )
    sound = without_outliers(values, per_hour)
    if sudden:
        possible = ~out_of_range(values, per_hour, spans=1)
        if profile.capacity is not None:
            possible |= np.abs(values) <= profile.capacity
        sound = np.where(possible, values, sound)
    return sound[extra:]
