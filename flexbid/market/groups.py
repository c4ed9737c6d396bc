"""An exclusive group of blocks: several whole profiles, of which the auction takes at most one."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.market.rules import AuctionRules

_DECIMALS = 9


@dataclass(frozen=True)
class Group:
    """All its blocks buy, with positive quantities, or all sell."""

    prices_eur_mwh: Floats
    """Each block's limit, on the mean price of its energy."""
    quantities_mw: Floats
    """By block and period."""
    is_rejected: bool = False
    """A simulation's draw: the auction refuses the group although it is in the money."""

    @classmethod
    def priced(
        cls,
        quantities_mw: Floats,
        other_eur: Floats,
        hours: float,
        range_eur_mwh: tuple[float, float],
        rules: AuctionRules,
    ) -> "Group":
        """With limits at which the auction picks the block that costs least in all.

        `other_eur` is what each costs beside its energy. Each limit times its energy is one
        constant less that, the largest that `range_eur_mwh` allows, so that one always pays. A
        row of zeros stands for accepting none, and is left out, as is a block beyond the range.
        """
        energies_mwh = quantities_mw.sum(axis=1) * hours
        (lowest, highest), tick = range_eur_mwh, rules.price_tick_eur_mwh
        side = 1 if energies_mwh.sum() > 0 else -1
        worth_eur = ((highest if side > 0 else lowest) * energies_mwh + other_eur).min()
        kept = np.flatnonzero(energies_mwh)
        ticks = ((worth_eur - other_eur[kept]) / energies_mwh[kept] / tick).round(6)
        limits = (side * np.floor(side * ticks) * tick).round(_DECIMALS) + 0.0
        legal = (limits >= lowest) & (limits <= highest)
        return cls(limits[legal], quantities_mw[kept[legal]].round(_DECIMALS) + 0.0)

    def surplus_eur_per_h(self, prices_eur_mwh: Floats) -> Floats:
        """What each block gains against its limit. NaN if a period that it trades has no price."""
        gains = (self.prices_eur_mwh[:, None] - prices_eur_mwh) * self.quantities_mw
        surplus: Floats = np.where(self.quantities_mw == 0, 0.0, gains).sum(axis=1)
        return surplus.round(6)

    def best(self, prices_eur_mwh: Floats) -> int | None:
        """The block that adds most welfare, if any is in the money."""
        surplus = self.surplus_eur_per_h(prices_eur_mwh)
        return int(surplus.argmax()) if surplus.max() >= 0 else None

    def missed_mw(self, prices_eur_mwh: Floats, lowest: float, highest: float) -> Floats:
        """The nearest block, if the desk's own limit kept them all out of the money."""
        surplus = self.surplus_eur_per_h(prices_eur_mwh)
        is_buying, limits = self.quantities_mw.sum() > 0, self.prices_eur_mwh
        # With no block at the limit, taking none was one of the plans.
        is_held = limits.max() > highest - 1 if is_buying else limits.min() < lowest + 1
        if is_held and surplus.max() < 0:
            return np.asarray(self.quantities_mw[int(surplus.argmax())])
        return np.zeros(prices_eur_mwh.size)

    def cleared_mw(self, prices_eur_mwh: Floats) -> Floats:
        """NaN in the group's periods until all of them have a price."""
        if np.isnan(self.surplus_eur_per_h(prices_eur_mwh)).any():
            return np.where(self.quantities_mw.any(axis=0), np.nan, 0.0)
        block = None if self.is_rejected else self.best(prices_eur_mwh)
        return np.zeros(prices_eur_mwh.size) if block is None else self.quantities_mw[block]
