"""Correct a baseline forecast by a regression on its own past errors."""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.lookback import Lookback, capped, column_means, smooth
from flexbid.forecasting.regression import ridge

HALF_LIFE_DAYS = 28
# Slopes and bias are shrunk as if this many more days had shown them to be zero.
SLOPE_SHRINKAGE_DAYS = 7
BIAS_SHRINKAGE_DAYS = 1
# Errors beyond this many times the ninth decile, such as a blackout's, count as no larger.
OUTLIER = 1.5
# The last known error fades as a fitted mix of a quick and a slow exponential decay.
DECAY_HOURS = (3, 24)
# The reach of the moving average against which a baseline's swings are measured.
SWING_HOURS = 4


def correct(baseline: Floats, actual: Floats, lookback: Lookback) -> Floats:
    """The baseline on the target plus its expected error; NaN where it is missing.

    Both series are on the window. Past days of `baseline` must be as they stood at the same lead.
    """
    uncorrected: Floats = baseline[lookback.cells[-1]]
    errors = capped(actual - baseline, OUTLIER)
    past = lookback.table(errors)
    weights = lookback.recency(HALF_LIFE_DAYS) * np.isfinite(past)
    if not weights.any():
        return uncorrected

    features = np.stack(
        [*_shape_features(baseline, lookback), *_error_features(errors, baseline, lookback)]
    )
    # Centred on each time of day, a feature that is unknown can be zero and move nothing.
    features -= column_means(features, weights)[:, None]
    features[np.isnan(features)] = 0
    surprises = np.where(weights > 0, past - column_means(past, weights), 0)
    slopes = ridge(
        features.reshape(len(features), -1).T,
        surprises.ravel(),
        weights.ravel(),
        penalty=SLOPE_SHRINKAGE_DAYS * lookback.target.size,
    )
    bias = np.nansum(weights * past, axis=0) / (weights.sum(axis=0) + BIAS_SHRINKAGE_DAYS)
    # Slopes from a few similar days say nothing about a day far outside their range.
    seen = np.abs(features * (weights > 0)).max(axis=(1, 2))[:, None]
    expected = bias + slopes @ np.clip(features[:, -1], -seen, seen)
    # A time of day that was never wrong, such as PV's night, needs no correction.
    return uncorrected + np.where((np.abs(past) > 0).any(axis=0), expected, 0)


def _shape_features(baseline: Floats, lookback: Lookback) -> list[Floats]:
    """Whether the baseline is out of proportion, overstates its swings, or runs early or late."""
    per_hour = lookback.periods_per_hour
    swing = baseline - smooth(baseline, SWING_HOURS * per_hour)
    ramp = np.gradient(smooth(baseline, per_hour))
    return [lookback.table(feature) for feature in (baseline, swing, ramp)]


def _error_features(errors: Floats, baseline: Floats, lookback: Lookback) -> list[Floats]:
    """The last errors known, and for each past day those that were as old at its own gate."""
    per_day, per_hour = lookback.periods_per_day, lookback.periods_per_hour
    last = np.flatnonzero(np.isfinite(errors))[-1]
    lead = np.maximum(lookback.cells[-1] - last, 1)
    last_hours = last - lookback.ages * per_day - np.arange(per_hour)[:, None]
    latest = column_means(_at(errors, last_hours), np.ones(1))
    # An error carries over in proportion to the usual output: a dull noon says nothing of night.
    usual = column_means(np.abs(lookback.table(baseline)), np.ones(1))
    fading = [np.outer(latest, usual * np.exp(-lead / (per_hour * h))) for h in DECAY_HOURS]

    days_back = -(-lead // per_day)
    same_time_of_day = _at(smooth(errors, per_hour), lookback.cells - days_back * per_day)
    return [*fading, same_time_of_day]


def _at(values: Floats, periods: Ints) -> Floats:
    return np.where(periods >= 0, values[np.maximum(periods, 0)], np.nan)
