"""A home's resistance, capacity and gains, from a history of power and temperatures.

Resistance and gains come from each day's energy balance, which holds for any number of masses, so
that bids buy the right amount. For the capacity, whole days are simulated: a regression of each
reading on the one before would take a sensor's noise for a home that forgets its heat quickly.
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
    periods, is_read = np.arange(indoor_c.size), np.isfinite(indoor_c)
    filled_c = (
        np.interp(periods, periods[is_read], indoor_c[is_read]) if is_read.any() else indoor_c
    )
    rise_k = np.diff(filled_c, prepend=filled_c[:1])
    heat_kw, lift_k = power_mw * 1000 / home.count * cops, filled_c - rise_k / 2 - outdoor_c
    series = np.array([heat_kw, outdoor_c, indoor_c, lift_k, rise_k / hours])
    days = series[:, : power_mw.size // per_day * per_day].reshape(len(series), -1, per_day)
    is_whole = np.isfinite(days[:2]).all(axis=(0, 2))
    days = days[:, is_whole & (np.isfinite(days[2]).sum(axis=1) >= _LEAST_READINGS)]
    heat_kw, outdoor_c, indoor_c = days[:3]
    if len(heat_kw) < _LEAST_DAYS:
        raise FlexbidError(
            f"only {len(heat_kw)} days have all power and outdoor readings and {_LEAST_READINGS} "
            f"indoor ones, and {_LEAST_DAYS} are needed. Ingest more, or choose other days."
        )
    is_read, (mean_kw, _, _, lift_k, rise_k_per_h) = np.isfinite(indoor_c), days.mean(axis=2)

    def errors_k(guess: Floats) -> Floats:
        capacity = np.exp(guess[0])
        (resistance, gains_kw), _ = _shell(mean_kw - capacity * rise_k_per_h, lift_k)
        kept = np.exp(-hours / resistance / capacity)
        driven_c = lfilter([1 - kept], [1, -kept], outdoor_c + resistance * (heat_kw + gains_kw))
        # Each day starts from the temperature that fits it best.
        left_k = np.where(is_read, indoor_c - driven_c, 0)
        fading = kept ** np.arange(per_day) * is_read
        start_c = (left_k * fading).sum(axis=1) / np.maximum((fading**2).sum(axis=1), 1e-300)
        return np.asarray((left_k - start_c[:, None] * fading)[is_read])

    first = np.log(np.clip(30 * np.abs(heat_kw).mean() / max(np.abs(lift_k).mean(), 1), 1e-3, 1e5))
    found = least_squares(errors_k, [first], bounds=(-12, 15))
    capacity = float(np.exp(found.x[0]))
    (resistance, gains_kw), (doubt, doubt_kw) = _shell(mean_kw - capacity * rise_k_per_h, lift_k)
    held_doubt = _half_width(found.fun, np.asarray(found.jac), np.nonzero(is_read)[0])
    spread_k = float(np.sqrt(np.nanmean((indoor_c - np.nanmean(indoor_c, axis=1)[:, None]) ** 2)))
    error_k = float(np.sqrt(np.mean(found.fun**2)))
    if not doubt < _MOST_DOUBT:
        raise FlexbidError(
            "the power does not explain the temperatures. Check the meter's unit and sign, count "
            "and mode, and use days on which the unit ran in varied weather."
        )
    if not (held_doubt < _MOST_DOUBT and error_k < 0.9 * spread_k):
        raise FlexbidError(
            f"the indoor temperature moves by {spread_k:.2f} K within a day, too little of it with "
            "the power to show how much heat the homes hold. Switch the unit off for some hours "
            "on several days, and fit again."
        )
    estimates = {
        "resistance_k_per_kw": (resistance, resistance * doubt),
        "capacity_kwh_per_k": (capacity, capacity * held_doubt),
        "gains_kw": (gains_kw, doubt_kw),
    }
    return Fit(estimates, len(heat_kw), error_k, spread_k)


def _shell(lost_kw: Floats, lift_k: Floats) -> tuple[tuple[float, float], tuple[float, float]]:
    """Resistance and gains by days' means, and their doubts: as a share, and in kW."""
    fitted = OLS(lost_kw, np.column_stack([lift_k, -np.ones(lift_k.size)])).fit()
    (kw_per_k, gains_kw), (doubt, doubt_kw) = fitted.params, np.diff(fitted.conf_int())[:, 0] / 2
    if gains_kw < 0:
        kw_per_k, gains_kw = lost_kw @ lift_k / (lift_k @ lift_k), 0.0
    is_shown = kw_per_k > 1e-6 and fitted.model.rank == 2
    resistance = 1 / max(float(kw_per_k), 1e-6)
    share = float(doubt) * resistance if is_shown else np.inf
    return (resistance, float(gains_kw)), (share, float(doubt_kw))


def _half_width(errors: Floats, slopes: Floats, day: np.ndarray) -> float:
    """A day's errors go together, so days count as the observations."""
    if not slopes.any():
        return np.inf
    fitted = OLS(errors, slopes).fit(cov_type="cluster", cov_kwds={"groups": day}, use_t=True)
    return float(np.diff(fitted.conf_int())[0, 0] / 2)
