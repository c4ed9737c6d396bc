"""Ridge regression in closed form, for many small models at once."""

import numpy as np

from flexbid.arrays import Floats, Ints

# Keeps divisions and equations well defined when a series is constant.
TINY = 1e-9


def forgetting(ages_days: Ints, half_life_days: float) -> Floats:
    """Weights that halve with every `half_life_days` of age."""
    weights: Floats = np.exp2(-(ages_days - ages_days.min()) / half_life_days)
    return weights


def ridge(features: Floats, target: Floats, weights: Floats, penalty: float) -> Floats:
    """Coefficients for features shaped (..., row, column); leading axes are separate models.

    The penalty is a number of rows' worth of evidence that a coefficient is zero, whatever the
    column's unit. There is no intercept.
    """
    weighted = (features * weights[..., None]).swapaxes(-1, -2)
    gram = weighted @ features
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += penalty * (diagonal / weights.sum(axis=-1, keepdims=True) + TINY)
    return np.linalg.solve(gram, weighted @ target[..., None])[..., 0].astype(np.float64)


def robust_ridge(features: Floats, target: Floats, weights: Floats, penalty: float) -> Floats:
    """`ridge` refitted with Huber's weights, so that a few price spikes do not set the slopes."""
    errors = np.abs(target - np.matvec(features, ridge(features, target, weights, penalty)))
    typical = np.average(errors, weights=np.broadcast_to(weights, errors.shape)) + TINY
    return ridge(features, target, weights * typical / np.maximum(errors, typical), penalty)
