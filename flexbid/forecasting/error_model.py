"""AR(1) models of forecast errors, and paths drawn from them."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from statsmodels.regression.linear_model import OLS

from flexbid.arrays import Floats
from flexbid.forecasting.lookback import Lookback, column_means, smooth

MIN_DAYS = 5
MAX_PHI = 0.995
PRIOR_HOURLY_PHI = 0.9
HALF_LIFE_DAYS = 21
# Errors beyond this many times the mean, such as a blackout's, count as no larger.
OUTLIER = 6
# The band whose width the paths are made to share with the past errors.
BAND = (0.1, 0.9)
_CALIBRATION_PATHS = 128
_NORMAL = np.array([NormalDist().inv_cdf((rank + 0.5) / 200) for rank in range(200)])


@dataclass(frozen=True)
class ErrorModel:
    """Actual less forecast is `scale[t] * z[t]`, where `z[t] = phi * z[t - 1] + residual`."""

    phi: float
    scale: Floats
    """The size of the error in each period, in the series' unit."""
    residuals: Floats
    """The innovations of `z`, to be resampled."""
    starts: Floats
    """Values of `z` in the first period, given the last error known, to be resampled."""
    observations: int
    """How many pairs of consecutive errors it was fitted on; none for a prior."""
    fallbacks: tuple[str, ...] = ()

    @property
    def sigma(self) -> float:
        """The innovations' standard deviation over the whole day, in the series' unit."""
        return float(self.residuals.std() * np.sqrt(np.mean(self.scale**2)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Error paths, as path x period."""
        z = rng.choice(self.residuals, (self.scale.size, count))
        z[0] = rng.choice(self.starts, count)
        for period in range(1, len(z)):
            z[period] += self.phi * z[period - 1]
        z *= self.scale[:, None]
        return z.T


def prior_error_model(deviation: Floats, period_hours: float, note: str) -> ErrorModel:
    """Normal errors with a given standard deviation in each period."""
    phi = PRIOR_HOURLY_PHI**period_hours
    return ErrorModel(phi, deviation, np.sqrt(1 - phi**2) * _NORMAL, _NORMAL, 0, (note,))


def fit_error_model(errors: Floats, lookback: Lookback) -> ErrorModel | None:
    """Fit past errors on the window, NaN where unknown. None if they cover too few days."""
    table = lookback.table(errors)
    known = np.isfinite(table)
    if known.any(axis=1).sum() < MIN_DAYS:
        return None
    if not table[known].any():
        return ErrorModel(0.0, np.zeros(table.shape[1]), np.zeros(1), np.zeros(1), int(known.sum()))

    scale = _scale(table, lookback)
    z = np.clip(table / np.where(scale > 0, scale, np.nan), -OUTLIER, OUTLIER)
    z -= np.nanmean(z)
    pairs = np.isfinite(z[:, :-1] + z[:, 1:])
    before, after = z[:, :-1][pairs], z[:, 1:][pairs]
    phi = float(np.clip(_slope(before, after)[0], 0, MAX_PHI))
    pool = z[np.isfinite(z)]
    residuals = after - phi * before if pairs.any() else pool
    model = ErrorModel(phi, scale, residuals - residuals.mean(), pool, int(pairs.sum()))
    model = _calibrated(model, pool)
    return replace(model, starts=model.starts + _carried_over(z, phi, lookback))


def _scale(table: Floats, lookback: Lookback) -> Floats:
    """The recent mean absolute error by time of day; zero where there never was an error."""
    sizes = np.abs(table)
    sizes = np.minimum(sizes, OUTLIER * sizes[sizes > 0].mean())
    means = column_means(sizes, lookback.recency(HALF_LIFE_DAYS))
    scale = smooth(means, 60 // lookback.target.minutes)
    return np.where(means == 0, 0, np.where(np.isnan(scale), np.nanmean(means), scale))


def _slope(before: Floats, after: Floats) -> tuple[float, float]:
    """The least-squares slope through the origin, and its standard error."""
    if before.size < MIN_DAYS or not before.any():
        return 0.0, 0.0
    fit = OLS(after, before, hasconst=False).fit(method="qr")
    return float(fit.params[0]), float(fit.bse[0])


def _calibrated(model: ErrorModel, z: Floats) -> ErrorModel:
    """Give the paths the spread of `z`.

    Real errors come in calm and wild days. Residuals resampled across days blend the two, which
    keeps the variance but widens the central band.
    """
    unscaled = replace(model, scale=np.ones(model.scale.size))
    drawn = unscaled.draw(_CALIBRATION_PATHS, np.random.default_rng(0))
    wanted, found = (np.ptp(np.quantile(sample, BAND)) for sample in (z, drawn))
    if wanted == 0 or found == 0:
        return model
    return replace(model, residuals=model.residuals * wanted / found)


def _carried_over(z: Floats, phi: float, lookback: Lookback) -> float:
    """What remains of the last known error in the first period.

    It decays by `phi` a period, and counts only as far as errors of that age have clearly carried
    over before: a point forecast that already allows for it leaves nothing to add.
    """
    row, column = np.argwhere(np.isfinite(z))[-1]
    age = len(z) - 1 - row
    before, after = z[: len(z) - age, column], z[age:, 0]
    pairs = np.isfinite(before + after)
    slope, uncertainty = _slope(before[pairs], after[pairs])
    lead = max(lookback.cells[-1, 0] - lookback.cells[row, column], 1)
    return float(np.clip(slope - uncertainty, 0, phi**lead) * z[row, column])
