"""AR(1) models of forecast errors, and paths drawn from them."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.lookback import Lookback, capped, column_means, smooth

MIN_DAYS = 5
MAX_PHI = 0.995
PRIOR_HOURLY_PHI = 0.9
HALF_LIFE_DAYS = 21
# Errors beyond this many times the ninth decile, such as a blackout's, count as no larger.
OUTLIER = 3
# The central share of past errors to which the paths' spread is matched.
BAND = 0.8
_ROUNDING = 1e-9
# Models are cached by the hundred, so each keeps only this many values to resample.
_POOL_SIZE = 512
_ZERO = np.zeros(1)
_NORMAL = np.array([NormalDist().inv_cdf((rank + 0.5) / 200) for rank in range(200)])


@dataclass(frozen=True)
class ErrorModel:
    """Actual less forecast is `scale[t] * (level + z[t])`, with `z[t] = phi * z[t-1] + residual`.

    Each path resamples its level, its start and its residuals from the arrays below.
    """

    phi: float
    scale: Floats
    """The size of the error in each period, in the series' unit."""
    residuals: Floats
    """The innovations of `z`."""
    starts: Floats
    """Values of `z` in the first period, given the last error known."""
    levels: Floats
    """Errors that last the whole day, beyond what AR(1) explains."""
    observations: int
    """How many errors it was fitted on; none for a prior."""
    fallbacks: tuple[str, ...] = ()

    @property
    def sigma(self) -> float:
        """The innovations' standard deviation over the whole day, in the series' unit."""
        return float(self.residuals.std() * np.sqrt(np.mean(self.scale**2)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Error paths, as path x period."""
        # Sixteen random bits are plenty to pick from so few, and are quick to draw.
        bits = rng.bit_generator.random_raw(self.scale.size * count // 4 + 1).view(np.uint16)
        picks = bits[: self.scale.size * count].astype(np.intp) * self.residuals.size >> 16
        z = self.residuals.take(picks.reshape(-1, count), mode="clip")
        z[0] = rng.choice(self.starts, count)
        for period in range(1, len(z)):
            z[period] += self.phi * z[period - 1]
        z += rng.choice(self.levels, count)
        z *= self.scale[:, None]
        return z.T


def prior_error_model(deviation: Floats, period_hours: float, note: str) -> ErrorModel:
    """Normal errors with a given standard deviation in each period."""
    phi = PRIOR_HOURLY_PHI**period_hours
    return ErrorModel(phi, deviation, np.sqrt(1 - phi**2) * _NORMAL, _NORMAL, _ZERO, 0, (note,))


def fit_error_model(errors: Floats, lookback: Lookback) -> ErrorModel | None:
    """Fit past errors on the window, NaN where unknown. None if they cover too few days."""
    table = lookback.table(errors)
    known = np.isfinite(table)
    if known.any(axis=1).sum() < MIN_DAYS:
        return None
    if not table[known].any():
        return ErrorModel(0.0, np.zeros(table.shape[1]), _ZERO, _ZERO, _ZERO, int(known.sum()))

    scale = _scale(table, lookback)
    z = capped(table / np.where(scale > 0, scale, np.nan), OUTLIER)
    sizes = np.abs(z[np.isfinite(z)])
    z -= np.nanmean(z)
    day_means = column_means(z.T, np.ones(1))
    share = _level_share(z, day_means)
    within = z - share * day_means[:, None]

    before, after = _consecutive(within)
    phi = _fit_phi(before, after)
    starts = _pool(within)
    residuals = _pool(after - phi * before) if before.size else starts
    levels = np.sqrt(share) * _pool(day_means)
    model = ErrorModel(phi, scale, residuals, starts, levels, sizes.size)
    model = _calibrated(model, sizes, int(known.any(axis=1).sum()))
    return replace(model, starts=model.starts + _carried_over(z, phi, lookback))


def _scale(table: Floats, lookback: Lookback) -> Floats:
    """The recent mean absolute error by time of day; zero where there never was an error."""
    means = column_means(np.abs(capped(table, OUTLIER)), lookback.recency(HALF_LIFE_DAYS))
    scale = smooth(means, lookback.periods_per_hour)
    return np.where(means == 0, 0, np.where(np.isnan(scale), np.nanmean(means), scale))


def _level_share(z: Floats, day_means: Floats) -> float:
    """The share of the variance of daily means that a plain AR(1) would not produce."""
    variance, between_days = (part[np.isfinite(part)].var() for part in (z, day_means))
    before, after = _consecutive(z)
    if between_days == 0 or not before.any():
        return 0.0
    phi = np.clip(before @ after / (before @ before), 0, MAX_PHI)
    periods = np.isfinite(z).any(axis=0).sum()
    lags = np.arange(1, periods)
    # The variance of the mean of an AR(1) over `periods`, as a share of its own.
    explained = (1 + 2 * (1 - lags / periods) @ phi**lags) / periods
    level_variance = (between_days - explained * variance) / (1 - explained)
    return float(np.clip(level_variance / between_days, 0, 1))


def _consecutive(z: Floats) -> tuple[Floats, Floats]:
    """Each known value and the next on the same day. No pair spans a gap."""
    pairs = np.isfinite(z[:, :-1] + z[:, 1:])
    return z[:, :-1][pairs], z[:, 1:][pairs]


def _pool(values: Floats) -> Floats:
    """Evenly ranked known values, less their mean so that paths centre on the forecast."""
    known = np.sort(values[np.isfinite(values)])
    size = min(known.size, _POOL_SIZE)
    pool = known[(2 * np.arange(size) + 1) * known.size // (2 * size)]
    return pool - float(pool.mean())


def _fit_phi(before: Floats, after: Floats) -> float:
    """AR(1) by conditional least squares, which unlike `AutoReg` allows gaps."""
    if not before.any():
        return 0.0
    from statsmodels.regression.linear_model import OLS  # A second, if nothing is to be fitted.

    fit = OLS(after, before, hasconst=False).fit()
    return float(np.clip(fit.params[0], 0, MAX_PHI))


def _clear_slope(before: Floats, after: Floats) -> float:
    """The least-squares slope through the origin, less its standard error."""
    if before.size < MIN_DAYS or not before.any():
        return 0.0
    slope = before @ after / (before @ before)
    variance = np.square(after - slope * before).sum() / (before.size - 1)
    return float(slope - np.sqrt(variance / (before @ before)))


def _calibrated(model: ErrorModel, sizes: Floats, days: int) -> ErrorModel:
    """Stretch the paths until their central band holds its share of past errors of these sizes.

    Real errors come in calm and wild days. Residuals resampled across days blend the two into a
    nearly normal sum, which has the right variance but too wide a central band.
    """
    remaining = model.phi ** (2 * np.arange(model.scale.size))
    stationary = model.residuals.var() / (1 - model.phi**2)
    variance = model.levels.var() + remaining * model.starts.var() + (1 - remaining) * stationary
    found = NormalDist().inv_cdf((1 + BAND) / 2) * np.sqrt(variance.mean())
    # A band cut to fit some days holds less of the next one. As in conformal prediction, count it.
    rank = int(BAND * (days + 1) / days * sizes.size)
    wanted = np.partition(sizes, rank)[rank]
    if wanted == 0 or found < _ROUNDING:
        return model
    return replace(model, scale=model.scale * wanted / found)


def _carried_over(z: Floats, phi: float, lookback: Lookback) -> float:
    """What remains of the last known error in the first period.

    It decays by `phi` a period, and counts only as far as errors of that age have clearly carried
    over before: a point forecast that already allows for it leaves nothing to add.
    """
    row, column = np.argwhere(np.isfinite(z))[-1]
    age = len(z) - 1 - row
    before, after = z[: len(z) - age, column], z[age:, 0]
    pairs = np.isfinite(before + after)
    slope = _clear_slope(before[pairs], after[pairs])
    lead = max(lookback.cells[-1, 0] - lookback.cells[row, column], 1)
    return float(np.clip(slope, 0, phi**lead) * z[row, column])
