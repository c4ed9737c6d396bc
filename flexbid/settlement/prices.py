"""Imbalance prices: published ones, or a rule for a market that publishes none."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.names import DAY_AHEAD_PRICE, LONG_PRICE, SHORT_PRICE


def imbalance_prices(
    known: Known, shares: tuple[float, float] | None, grid: Grid
) -> tuple[Floats, Floats]:
    """The long and the short price. A percentage keeps its sense when the price is negative."""
    if shares is None:
        return known.values(LONG_PRICE, grid), known.values(SHORT_PRICE, grid)
    price = known.values(DAY_AHEAD_PRICE, grid)
    return price - shares[0] * np.abs(price), price + shares[1] * np.abs(price)
