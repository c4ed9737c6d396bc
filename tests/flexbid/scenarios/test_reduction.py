from datetime import UTC, datetime
from typing import Literal

import numpy as np
import pytest

from flexbid.grid import Grid
from flexbid.scenarios import reduction
from flexbid.scenarios.reduction import kantorovich_distance, reduce_scenarios
from flexbid.scenarios.sets import Scenarios

Method = Literal["forward", "backward"]
GRID = Grid(datetime(2025, 1, 1, tzinfo=UTC), 60, 4)
both_methods = pytest.mark.parametrize("method", ["forward", "backward"])


def random_paths(count: int, seed: int = 0) -> Scenarios:
    rng = np.random.default_rng(seed)
    # The offset would swamp the distances if single precision were used carelessly.
    values = 10_000 + rng.normal(size=(count, GRID.size))
    return Scenarios(GRID, values, rng.dirichlet(np.ones(count)))


def by_brute_force(paths: Scenarios, keep: int, method: Method) -> tuple[list[int], float]:
    distances = np.linalg.norm(paths.values[:, None] - paths.values, axis=2)

    def cost(kept: set[int]) -> float:
        return float(paths.probabilities @ distances[:, list(kept)].min(axis=1))

    everything = set(range(paths.size))
    kept = set() if method == "forward" else everything
    while len(kept) != keep:
        candidates = everything - kept if method == "forward" else kept
        kept = min((kept ^ {path} for path in candidates), key=cost)
    return sorted(kept), cost(kept)


@both_methods
@pytest.mark.parametrize("keep", [1, 3, 11])
@pytest.mark.parametrize("seed", range(3))
def test_matches_brute_force(method: Method, keep: int, seed: int) -> None:
    paths = random_paths(12, seed)
    kept, distance = by_brute_force(paths, keep, method)
    reduced = reduce_scenarios(paths, keep, method)
    np.testing.assert_array_equal(reduced.values, paths.values[kept])
    assert kantorovich_distance(paths, reduced) == pytest.approx(distance)


@both_methods
def test_probability_moves_to_the_nearest_kept_path(method: Method) -> None:
    values = np.outer([0.0, 1, 10, 11], np.ones(GRID.size))
    reduced = reduce_scenarios(Scenarios(GRID, values, np.array([0.6, 0.1, 0.1, 0.2])), 2, method)
    assert reduced.values[:, 0].tolist() == [0, 11]
    assert reduced.probabilities == pytest.approx([0.7, 0.3])


@both_methods
def test_identical_paths_are_merged(method: Method) -> None:
    paths = Scenarios.equally_likely(GRID, np.outer([2.0, 2, 5, 2], np.ones(GRID.size)))
    reduced = reduce_scenarios(paths, 3, method)
    assert reduced.probabilities.tolist() == [0.75, 0.25]
    assert reduced.mean == pytest.approx(paths.mean)


@both_methods
def test_a_small_set_is_kept_whole(method: Method) -> None:
    paths = Scenarios.certain(GRID, np.arange(4.0))
    assert reduce_scenarios(paths, 5, method) is paths


@both_methods
def test_a_set_too_large_to_store_reduces_alike(
    method: Method, monkeypatch: pytest.MonkeyPatch
) -> None:
    paths = random_paths(150)
    stored = reduce_scenarios(paths, 8, method)
    monkeypatch.setattr(reduction, "_STORED_CELLS", 0)
    monkeypatch.setattr(reduction, "_BLOCK_CELLS", 0)
    np.testing.assert_array_equal(reduce_scenarios(paths, 8, method).values, stored.values)
