"""A home's resistance, capacity and gains, from a history of power and temperatures.

Whole days are simulated and compared with the readings. A regression of each reading on the one
before would take a sensor's noise for a home that forgets its heat quickly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS

from flexbid.arrays import Floats
from flexbid.assets.building.settings import Home
from flexbid.assets.heat_pump import cooling_cop, heating_cop
from flexbid.errors import FlexbidError

_LEAST_DAYS, _LEAST_READINGS = 5, 6
_MOST_DOUBT = 0.5
_COOLS_ABOVE_K = -3.0  # Of the set-point, as gains do the rest.


@dataclass(frozen=True)
class Fit:
    estimates: dict[str, tuple[float, float]]
    """Each setting's value, and half the width of its 95% interval."""
    days: int
    error_k: float
    """The root mean square error of a day's simulation."""
    spread_k: float
    """The same for the guess that the temperature stays at the day's mean."""


def fit_home(
    home: Home, hours: float, power_mw: Floats, outdoor_c: Floats, indoor_c: Floats
) -> Fit:
    """By period of `hours`, with `indoor_c` at each one's end and NaN where it was not read."""
    cools = (outdoor_c > home.setpoint_c + _COOLS_ABOVE_K) & home.cools | (not home.heats)
    cops = np.where(
        cools,
        -cooling_cop(home.cooling_cop or 1.0, outdoor_c),
        heating_cop(home.cop, home.supply_c, outdoor_c),
    )
    per_day = round(24 / hours)
    series = np.array([power_mw * 1000 / home.count * cops, outdoor_c, indoor_c])
    days = series[:, : power_mw.size // per_day * per_day].reshape(3, -1, per_day)
    is_whole = np.isfinite(days[:2]).all(axis=(0, 2))
    days = days[:, is_whole & (np.isfinite(days[2]).sum(axis=1) >= _LEAST_READINGS)]
    heat_kw, outdoor_c, indoor_c = days
    if len(heat_kw) < _LEAST_DAYS:
        raise FlexbidError(
            f"only {len(heat_kw)} days have all power and outdoor readings and {_LEAST_READINGS} "
            f"indoor ones, and {_LEAST_DAYS} are needed. Ingest more, or choose other days."
        )
    is_read = np.isfinite(indoor_c)

    def errors_k(guess: Floats) -> Floats:
        resistance, capacity = np.exp(guess[:2])
        kept = np.exp(-hours / resistance / capacity)
        driven_c = lfilter([1 - kept], [1, -kept], outdoor_c + resistance * (heat_kw + guess[2]))
        # Each day starts from the temperature that fits it best.
        left_k = np.where(is_read, indoor_c - driven_c, 0)
        fading = kept ** np.arange(per_day) * is_read
        start_c = (left_k * fading).sum(axis=1) / np.maximum((fading**2).sum(axis=1), 1e-300)
        return np.asarray((left_k - start_c[:, None] * fading)[is_read])

    lift_k = np.abs(np.nanmean(indoor_c - outdoor_c))
    first = np.log(np.clip(lift_k / max(np.abs(heat_kw).mean(), 1e-9), 1e-3, 1e3))
    bounds = [-12, -12, 0], [12, 15, np.inf]
    found = least_squares(errors_k, [first, np.log(30) - first, 0.1], bounds=bounds, x_scale="jac")
    values = np.array([*np.exp(found.x[:2]), found.x[2]])
    doubts = _half_widths(found.fun, np.asarray(found.jac), np.nonzero(is_read)[0])
    spread_k = float(np.sqrt(np.nanmean((indoor_c - np.nanmean(indoor_c, axis=1)[:, None]) ** 2)))
    error_k = float(np.sqrt(np.mean(found.fun**2)))
    if not doubts[0] < _MOST_DOUBT:
        raise FlexbidError(
            "the power does not explain the temperatures. Check the meter's unit and sign, count "
            "and mode, and use days on which the unit ran in varied weather."
        )
    if not (doubts[1] < _MOST_DOUBT and error_k < 0.9 * spread_k):
        raise FlexbidError(
            f"the indoor temperature moves by {spread_k:.2f} K within a day, too little of it with "
            "the power to show how much heat the homes hold. Switch the unit off for some hours "
            "on several days, and fit again."
        )
    doubts[:2] *= values[:2]
    names = ("resistance_k_per_kw", "capacity_kwh_per_k", "gains_kw")
    estimates = dict(zip(names, zip(values.tolist(), doubts.tolist(), strict=True), strict=True))
    return Fit(estimates, len(heat_kw), error_k, spread_k)


def _half_widths(errors: Floats, slopes: Floats, day: np.ndarray) -> Floats:
    """A day's errors go together, so days count as the observations."""
    if np.linalg.matrix_rank(slopes) < slopes.shape[1]:
        return np.where(np.abs(slopes).any(axis=0), [0, np.inf, np.inf], np.inf)
    fitted = OLS(errors, slopes).fit(cov_type="cluster", cov_kwds={"groups": day}, use_t=True)
    return np.asarray(np.diff(fitted.conf_int(), axis=1)[:, 0] / 2)
