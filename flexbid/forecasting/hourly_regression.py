"""A regression for each hour of the day, which borrows rows from the hours beside it."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.regression import TINY

# Another hour's rows count less by a factor e for each so many hours, but never for nothing.
_REACH_HOURS = 1.5
_FAR_WEIGHT = 0.01
_PENALTY_ROWS = 20


def predict_by_hour(features: Floats, target: Floats, weights: Floats) -> Floats:
    """The last day of `features` (day x hour x column), from the days that have a target.

    It is refitted with Huber's weights, so that a few wild hours do not set the slopes.
    """
    features, target, weights = np.ascontiguousarray(features.swapaxes(0, 1)), target.T, weights.T
    errors = np.abs(target - _fitted(features, target, weights)[:, :-1])
    typical = np.average(errors, weights=weights) + TINY
    return _fitted(features, target, weights * typical / np.maximum(errors, typical))[:, -1]


def _fitted(features: Floats, target: Floats, weights: Floats) -> Floats:
    """Here the hours come first. Each keeps its own means, and shares only evidence on slopes."""
    total = weights.sum(axis=1, keepdims=True)
    centred = features - (np.vecmat(weights, features[:, :-1]) / total)[:, None]
    mean = (weights * target).sum(axis=1, keepdims=True) / total
    weighted = (centred[:, :-1] * weights[..., None]).swapaxes(1, 2)

    hours = np.arange(len(target))
    sharing = np.exp(-np.abs(hours[:, None] - hours) / _REACH_HOURS) + _FAR_WEIGHT
    gram = np.tensordot(sharing, weighted @ centred[:, :-1], 1)
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += _PENALTY_ROWS * (diagonal / (sharing @ total) + TINY)
    moments = sharing @ np.matvec(weighted, target - mean)
    fitted: Floats = mean + np.matvec(centred, np.linalg.solve(gram, moments[..., None])[..., 0])
    return fitted
