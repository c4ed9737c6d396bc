"""Weighted paths of one variable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid


@dataclass(frozen=True)
class Scenarios:
    grid: Grid
    values: Floats
    """Scenario x period."""
    probabilities: Floats

    @classmethod
    def certain(cls, grid: Grid, values: Floats) -> "Scenarios":
        """One path that is sure to happen."""
        return cls.equally_likely(grid, values[None, :])

    @classmethod
    def equally_likely(cls, grid: Grid, values: Floats) -> "Scenarios":
        return cls(grid, values, np.full(len(values), 1 / len(values)))

    @property
    def size(self) -> int:
        return len(self.values)

    @cached_property
    def ordered(self) -> Floats:
        """Each period's values in rising order. Bands and scenarios both need them."""
        by_period = self.values.T.copy()
        by_period.sort()
        return by_period.T

    def band(self, tail: float) -> tuple[Floats, Floats]:
        """Of equally likely paths, the values with this share below, and with it above."""
        rank = round((self.size - 1) * tail)
        return self.ordered[rank].copy(), self.ordered[-1 - rank].copy()

    @property
    def mean(self) -> Floats:
        """The expected value in each period."""
        return self.probabilities @ self.values
