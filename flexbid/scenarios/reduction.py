"""Scenario reduction by Kantorovich distance (Heitsch and Römisch, 2003)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flexbid.arrays import Floats, Ints
from flexbid.scenarios.sets import Scenarios

Singles = NDArray[np.float32]

_CANDIDATES = 1000
# Distances are stored up to this many (64 MB), and recomputed when needed beyond it.
_STORED_CELLS = 16_000_000
# Rows are worked on in blocks that fit a processor's cache.
_BLOCK_CELLS = 128_000


def reduce_scenarios(
    paths: Scenarios,
    keep: int,
    method: Literal["forward", "backward"],
    candidates: int = _CANDIDATES,
) -> Scenarios:
    """At most `keep` distinct paths, each with the probability of all that are nearest to it."""
    if keep < 1:
        raise ValueError(f"At least one scenario must be kept, not {keep}.")
    paths = _distinct(paths)
    if keep >= paths.size:
        return paths
    choose = {"forward": _select_forward, "backward": _reduce_backward}[method]
    # Both methods are quadratic. Paths are drawn at random, so the first ones are a fair sample.
    pool = max(min(candidates, _CANDIDATES), 2 * keep)
    weights = paths.probabilities[:pool]
    sample = Scenarios(paths.grid, paths.values[:pool], weights / weights.sum())
    return _keeping(paths, choose(_Distances(sample), sample.probabilities, keep))


def _keeping(paths: Scenarios, kept: Ints) -> Scenarios:
    nearest = _nearest(paths, paths.values[kept])
    nearest[kept] = np.arange(kept.size)
    return Scenarios(paths.grid, paths.values[kept], _totals(nearest, paths.probabilities))


def merge_scenarios(paths: Scenarios, keep: int) -> tuple[Scenarios, Ints]:
    """The mean of each of `keep` groups of neighbouring paths, and each path's group."""
    if keep >= paths.size:
        return paths, np.arange(paths.size)
    centres = reduce_scenarios(paths, keep, "forward").values
    used, group = np.unique(_nearest(paths, centres), return_inverse=True)
    weights = (np.arange(used.size)[:, None] == group) * paths.probabilities
    totals = weights.sum(axis=1)
    return Scenarios(paths.grid, weights @ paths.values / totals[:, None], totals), group


def kantorovich_distance(paths: Scenarios, reduced: Scenarios) -> float:
    """The expected Euclidean distance from a path to the nearest one of `reduced`.

    This is the Kantorovich distance between the two sets when `reduced` has the probabilities
    that `reduce_scenarios` gives it.
    """
    nearest = reduced.values[_nearest(paths, reduced.values)]
    return float(paths.probabilities @ np.linalg.norm(paths.values - nearest, axis=1))


class _Distances:
    """Euclidean distances between all paths, in single precision and bounded memory."""

    def __init__(self, paths: Scenarios) -> None:
        # Centring keeps |a|² + |b|² - 2ab accurate, and two more columns make it one product.
        centred = paths.values - paths.mean
        squares, ones = np.square(centred).sum(axis=1), np.ones(paths.size)
        self._left = np.column_stack([centred, squares, ones]).astype(np.float32)
        self._right = np.column_stack([-2 * centred, ones, squares]).astype(np.float32).T
        self._stored = None
        if paths.size**2 <= _STORED_CELLS:
            self._stored = self._compute(np.arange(paths.size))

    def blocks(self, rows: Ints) -> Iterator[tuple[Ints, Singles]]:
        """Some of `rows` at a time, with their distances to every path in a fresh array."""
        step = max(_BLOCK_CELLS // len(self._left), 64)
        for first in range(0, rows.size, step):
            block = rows[first : first + step]
            yield block, self.rows(block)

    def rows(self, rows: Ints) -> Singles:
        return self._compute(rows) if self._stored is None else self._stored[rows]

    def _compute(self, rows: Ints) -> Singles:
        squares: Singles = self._left[rows] @ self._right
        squares[np.arange(rows.size), rows] = 0
        # Rounding can leave the square of a tiny distance negative.
        return np.sqrt(np.abs(squares, out=squares), out=squares)


def _select_forward(distances: _Distances, probabilities: Floats, keep: int) -> Ints:
    """Add, one at a time, the path that brings the kept set closest to the whole."""
    weights = probabilities.astype(np.float32)
    nearest = np.full(weights.size, np.inf, np.float32)
    # What the Kantorovich distance would be if each path were added next.
    outcome = np.zeros(weights.size)
    for rows, block in distances.blocks(np.arange(weights.size)):
        outcome += weights[rows] @ block
    kept = [outcome.argmin()]
    while len(kept) < keep:
        outcome[kept[-1]] = np.inf
        new = distances.rows(np.array(kept[-1:]))[0]
        # Only the paths that the newcomer is nearest to change their share of any outcome.
        for rows, block in distances.blocks(np.flatnonzero(new < nearest)):
            outcome -= weights[rows] @ np.minimum(block, nearest[rows, None], out=block)
            outcome += weights[rows] @ np.minimum(block, new[rows, None], out=block)
        nearest = np.minimum(nearest, new)
        kept.append(outcome.argmin())
    return np.sort(kept)


def _reduce_backward(distances: _Distances, probabilities: Floats, keep: int) -> Ints:
    """Drop, one at a time, the path whose loss moves the kept set least from the whole."""
    size = probabilities.size
    barred = np.zeros(size, np.float32)
    # Each path's two nearest kept paths, and what it costs to move from the one to the other.
    first, second, detour = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size)
    stale = np.arange(size)
    for _ in range(size - keep):
        for rows, block in distances.blocks(stale):
            block += barred
            first[rows], shortest = block.argmin(axis=1), block.min(axis=1)
            block[np.arange(rows.size), first[rows]] = np.inf
            second[rows], detour[rows] = block.argmin(axis=1), block.min(axis=1) - shortest
        dropped = (np.bincount(first, probabilities * detour, size) + barred).argmin()
        barred[dropped] = np.inf
        stale = np.flatnonzero((first == dropped) | (second == dropped))
    return np.flatnonzero(barred == 0)


def _distinct(paths: Scenarios) -> Scenarios:
    """Identical paths merged into the first of them."""
    if np.unique(paths.values.sum(axis=1)).size == paths.size:
        return paths
    numbers: dict[bytes, int] = {}
    group = np.array([numbers.setdefault(path.tobytes(), len(numbers)) for path in paths.values])
    if len(numbers) == paths.size:
        return paths
    firsts = np.unique(group, return_index=True)[1]
    return Scenarios(paths.grid, paths.values[firsts], _totals(group, paths.probabilities))


def _totals(groups: Ints, probabilities: Floats) -> Floats:
    return np.asarray(np.bincount(groups, probabilities), np.float64)


def _nearest(paths: Scenarios, others: Floats) -> Ints:
    """For each path, the number of the nearest of `others`."""
    mean = paths.mean
    others = others - mean
    offsets = (np.square(others) + 2 * mean * others).sum(axis=1)
    blocks = np.array_split(paths.values, -(-paths.size // _CANDIDATES))
    return np.concatenate([(offsets - block @ (2 * others.T)).argmin(axis=1) for block in blocks])
