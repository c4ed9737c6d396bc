from datetime import UTC, datetime

import numpy as np
from numpy.testing import assert_allclose

from flexbid.grid import Grid
from flexbid.scenarios.matching import match_marginals
from flexbid.scenarios.reduction import merge_scenarios, reduce_scenarios
from flexbid.scenarios.sets import Scenarios


def grid(size):
    return Grid(datetime(2026, 1, 1, tzinfo=UTC), 60, size)


def test_each_kept_value_becomes_the_mean_of_its_slice():
    paths = Scenarios.equally_likely(grid(1), np.array([[0.0], [10], [20], [50]]))
    kept = Scenarios(grid(1), np.array([[20.0], [0]]), np.array([0.625, 0.375]))
    assert_allclose(match_marginals(kept, paths).values.ravel(), [75 / 2.5, 5 / 1.5])


def test_matching_and_merging_keep_the_mean_beyond_the_candidate_pool():
    paths = Scenarios.equally_likely(grid(6), np.random.default_rng(1).gamma(2, 9, (2500, 6)))
    kept = reduce_scenarios(paths, 7, "forward")
    matched = match_marginals(kept, paths)
    merged, group = merge_scenarios(matched, 3)
    assert np.abs(kept.mean - paths.mean).max() > 0.5
    assert_allclose([matched.mean, merged.mean], [paths.mean] * 2)
    assert_allclose(np.bincount(group, matched.probabilities), merged.probabilities)
