"""Restoring each period's distribution after a reduction."""

import numpy as np

from flexbid.scenarios.sets import Scenarios


def match_marginals(kept: Scenarios, paths: Scenarios) -> Scenarios:
    """Move each kept value to the mean of the equally likely `paths` in its slice of probability.

    A few paths out of a thousand miss each period's mean by enough to misplace a battery's
    cycle. This keeps their order in every period, and makes the mean exact.
    """
    order = np.argsort(kept.values, axis=0, kind="stable")
    weights = kept.probabilities[order]
    ordered = paths.ordered
    running = np.cumsum(ordered, axis=0) - ordered
    ends = np.cumsum(weights, axis=0) * paths.size
    whole = ends.astype(np.int64).clip(max=paths.size - 1)
    sums = np.take_along_axis(running, whole, axis=0)
    sums += (ends - whole) * np.take_along_axis(ordered, whole, axis=0)
    means = np.diff(sums, axis=0, prepend=0) / (weights * paths.size)
    values = np.empty_like(kept.values)
    np.put_along_axis(values, order, means.clip(ordered[0], ordered[-1]), axis=0)
    return Scenarios(kept.grid, values, kept.probabilities)
