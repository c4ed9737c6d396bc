"""A convex cost of power, given as a polynomial or in blocks."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.settings import Settings


class ConvexCost(Settings):
    cost_eur_mwh: float = 0.0
    """The cost of each MWh."""
    quadratic_cost_eur_mw2h: float = Field(0.0, ge=0)
    """Adds this times the square of the power in MW to the cost of an hour."""
    cost_segments: int = Field(4, ge=1, le=50)
    """The straight pieces that stand for the quadratic in planning. Accounts use the curve."""
    cost_blocks: tuple[tuple[float, float], ...] = ()
    """Adds `[up_to_mw, eur_mwh]` blocks, rising in both. The last one's price holds beyond it."""

    @model_validator(mode="after")
    def _check_convex(self) -> Self:
        for before, block in pairwise([(0.0, -np.inf), *self.cost_blocks]):
            if block[0] <= before[0] or block[1] < before[1]:
                raise ValueError(
                    f"cost_blocks: {list(block)} does not rise above the block before it. "
                    "List them with rising power and price."
                )
        return self

    def cost_eur_per_h(self, power_mw: Floats) -> Floats:
        cost: Floats = self.cost_eur_mwh * power_mw + self.quadratic_cost_eur_mw2h * power_mw**2
        edges_mw = [0.0, *(up_to_mw for up_to_mw, _ in self.cost_blocks[:-1]), np.inf]
        for (low_mw, high_mw), (_, price) in zip(
            pairwise(edges_mw), self.cost_blocks, strict=False
        ):
            cost = cost + price * (power_mw.clip(low_mw, high_mw) - low_mw)
        return cost

    def cost_pieces(self, low_mw: float, high_mw: float) -> list[tuple[float, float]]:
        """The width in MW and the slope in EUR/MWh of each piece, cheapest first."""
        count = self.cost_segments if self.quadratic_cost_eur_mw2h else 1
        kinks_mw = [mw for mw, _ in self.cost_blocks if low_mw < mw < high_mw]
        edges_mw = np.unique([*np.linspace(low_mw, high_mw, count + 1), *kinks_mw])
        widths_mw = np.diff(edges_mw)
        slopes = np.diff(self.cost_eur_per_h(edges_mw)) / widths_mw
        return list(zip(widths_mw.tolist(), slopes.tolist(), strict=True))
