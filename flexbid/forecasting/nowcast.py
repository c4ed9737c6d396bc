"""An auction's power forecasts, brought up to date during delivery."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Profile
from flexbid.forecasting.outlook import Outlook
from flexbid.forecasting.readings import readings
from flexbid.history import Known

_HOURLY_PHI = 0.8  # For a series that has no error model.


def nowcast(outlook: Outlook, then: Known, now: Known) -> tuple[dict[str, Floats], list[str]]:
    """Each series on the outlook's grid: moved by any newer vintage and by the latest error.

    With them come notes on newer values that could not be used.
    """
    grid, updated, notes = outlook.grid, {}, []
    for exposure, estimate in outlook.powers:
        profile, values = exposure.profile, estimate.forecast.values
        if profile.drivers:
            news, doubts = _driver_news(outlook, profile, then, now)
            values = values + news
            notes += doubts
        elif profile.forecast:
            news = now.values(profile.forecast, grid) - then.values(profile.forecast, grid)
            values = values + np.where(np.isnan(news), 0.0, news)
        errors = readings(now, profile, grid, sudden=True) - values
        if (read := np.flatnonzero(~np.isnan(errors))).size:
            model, last = estimate.errors, read[-1]
            phi = model.phi if model else _HOURLY_PHI**grid.hours
            # The error keeps its size relative to the time of day, so PV's ends at dusk.
            scale = model.scale if model and model.scale[last] > 0 else np.ones(grid.size)
            decay = phi ** np.arange(grid.size - last) * (scale[last:] / scale[last]).clip(max=1)
            values = values + np.concatenate([np.zeros(last), errors[last] * decay])
        updated[profile.actual] = values.clip(*estimate.limits)
    return updated, notes


def _driver_news(
    outlook: Outlook, profile: Profile, then: Known, now: Known
) -> tuple[Floats, list[str]]:
    """What newer vintages of the inputs change, by the curves that were learned at the auction."""
    grid = outlook.grid
    newer = {name: now.values(name, grid) for name in profile.inputs}
    unchanged = (np.array_equal(newer[n], then.values(n, grid), equal_nan=True) for n in newer)
    if all(unchanged) or outlook.revise is None:
        return np.zeros(grid.size), []
    return outlook.revise(profile, newer)
