"""An auction's power forecasts, brought up to date during delivery."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.outlook import Outlook
from flexbid.history import Known

_HOURLY_PHI = 0.8  # For a series that has no error model.


def nowcast(outlook: Outlook, then: Known, now: Known) -> dict[str, Floats]:
    """Each series on the outlook's grid: moved by any newer vintage and by the latest error."""
    grid, updated = outlook.grid, {}
    for exposure, estimate in outlook.powers:
        profile, values = exposure.profile, estimate.forecast.values
        if profile.forecast:
            news = now.values(profile.forecast, grid) - then.values(profile.forecast, grid)
            values = values + np.where(np.isnan(news), 0.0, news)
        errors = now.values(profile.actual, grid) - values
        if (read := np.flatnonzero(~np.isnan(errors))).size:
            model, last = estimate.errors, read[-1]
            phi = model.phi if model else _HOURLY_PHI**grid.hours
            # The error keeps its size relative to the time of day, so PV's ends at dusk.
            scale = model.scale if model and model.scale[last] > 0 else np.ones(grid.size)
            decay = phi ** np.arange(grid.size - last) * (scale[last:] / scale[last]).clip(max=1)
            values = values + np.concatenate([np.zeros(last), errors[last] * decay])
        updated[profile.actual] = values.clip(*estimate.limits)
    return updated
