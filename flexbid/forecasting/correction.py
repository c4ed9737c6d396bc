"""Correct a baseline forecast by a regression on its own recent errors."""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.lookback import Lookback, column_means, smooth

HALF_LIFE_DAYS = 28
BIAS_HALF_LIFE_DAYS = 14
# Every coefficient is shrunk as if this many more days had shown that it is zero.
SHRINKAGE_DAYS = 4
BIAS_SHRINKAGE_DAYS = 4
# Errors beyond this many times the mean, such as a blackout's, count as no larger.
OUTLIER = 3
# Pairs of the hours before the last reading that errors are averaged over, and the hours of lead
# over which their effect falls by a factor of e.
MEMORIES_HOURS = ((1, 3), (1, 24), (24, 72))


def correct(baseline: Floats, actual: Floats, lookback: Lookback) -> Floats:
    """The baseline on the target plus its expected error; NaN where it is missing.

    Both series are on the window. Past days of `baseline` must be as they stood at the same lead.
    """
    table = lookback.table(baseline)
    errors = actual - baseline
    sizes = np.abs(errors[np.isfinite(errors)])
    if not sizes.any():
        return np.asarray(table[-1])
    limit = OUTLIER * sizes[sizes > 0].mean()
    errors = np.clip(errors, -limit, limit)

    features = np.stack(
        [*_shape_features(baseline, lookback), *_error_features(errors, baseline, lookback)]
    )
    # A feature that cannot be computed takes its usual value, which moves nothing.
    weights = lookback.recency(HALF_LIFE_DAYS) * np.isfinite(lookback.table(errors))
    usual = np.stack([column_means(feature, weights) for feature in features])
    features -= usual[:, None]
    features[np.isnan(features)] = 0

    past = lookback.table(errors)
    coefficients = _ridge(features, np.nan_to_num(past - column_means(past, weights)), weights)
    explained = np.tensordot(coefficients, features, 1)
    return np.asarray(table[-1] + explained[-1] + _bias(past - explained, lookback))


def _shape_features(baseline: Floats, lookback: Lookback) -> list[Floats]:
    """Whether the baseline overstates its swings, is too jagged, or runs early or late."""
    per_hour = max(60 // lookback.target.minutes, 1)
    hourly = smooth(baseline, per_hour)
    features = (
        baseline,
        baseline - hourly,
        baseline - smooth(baseline, 4 * per_hour),
        np.gradient(hourly),
    )
    return [lookback.table(feature) for feature in features]


def _error_features(errors: Floats, baseline: Floats, lookback: Lookback) -> list[Floats]:
    """The last errors known, and for each past day those that were as old at its own gate."""
    last = np.flatnonzero(np.isfinite(errors))[-1]
    per_day, hours = lookback.periods_per_day, lookback.target.hours
    lead = np.maximum(lookback.cells[-1] - last, 1)
    ends = last - lookback.ages * per_day

    # Errors carry over in proportion to the usual output, so a dull noon says nothing of the night.
    phase = np.arange(errors.size) % per_day
    known = np.isfinite(baseline)
    counts = np.maximum(np.bincount(phase, known), 1)
    usual = (np.bincount(phase, np.where(known, np.abs(baseline), 0)) / counts)[phase]
    features = []
    for span_hours, decay_hours in MEMORIES_HOURS:
        recent = ends[:, None] - np.arange(max(round(span_hours / hours), 1))
        means = column_means(_at(errors, recent).T, np.ones(1))
        features.append(
            np.outer(means, usual[lookback.cells[-1]] * np.exp(-lead * hours / decay_hours))
        )

    # The same time of day, on the last day for which it is known and a week before.
    hourly = smooth(errors, max(60 // lookback.target.minutes, 1))
    hourly[last + 1 :] = np.nan
    for cycle in (per_day, 7 * per_day):
        features.append(_at(hourly, lookback.cells - cycle * -(-lead // cycle)))
    return features


def _at(values: Floats, periods: Ints) -> Floats:
    return np.where(periods >= 0, values[np.maximum(periods, 0)], np.nan)


def _ridge(features: Floats, target: Floats, weights: Floats) -> Floats:
    columns = features.reshape(len(features), -1)
    weighted = columns * weights.ravel()
    gram = weighted @ columns.T
    days = weights.sum() / weights.shape[1]
    if days == 0:
        return np.zeros(len(features))
    penalty = np.diag(gram) * SHRINKAGE_DAYS / days
    gram += np.diag(np.where(penalty > 1e-18 * penalty.max(), penalty, 1 + penalty.max()))
    return np.linalg.solve(gram, weighted @ target.ravel())


def _bias(residuals: Floats, lookback: Lookback) -> Floats:
    """The mean error at each time of day, shrunk while few days support it."""
    weights = lookback.recency(BIAS_HALF_LIFE_DAYS) * np.isfinite(residuals)
    sums = (np.nan_to_num(residuals) * weights).sum(axis=0)
    bias: Floats = sums / (weights.sum(axis=0) + BIAS_SHRINKAGE_DAYS)
    return bias
