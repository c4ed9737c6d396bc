"""Who causes a pool's imbalance, what each would pay for it alone, and each one's share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexbid.arrays import Floats
from flexbid.members.bills import cents


@dataclass(frozen=True)
class Pool:
    """Energies are by party and period, and prices by period."""

    metered_mwh: Floats
    expected_mwh: Floats
    day_ahead_eur_mwh: Floats
    long_eur_mwh: Floats
    short_eur_mwh: Floats

    def penalty_eur(self, short_mwh: Floats) -> Floats:
        """What an imbalance costs beyond buying or selling the same a day ahead."""
        price = np.where(short_mwh > 0, self.short_eur_mwh, self.long_eur_mwh)
        return np.asarray((short_mwh * (price - self.day_ahead_eur_mwh)).sum(axis=-1))

    @cached_property
    def errors_mwh(self) -> Floats:
        return self.metered_mwh - self.expected_mwh

    @cached_property
    def pooled_eur(self) -> Floats:
        """Each party's error at the pool's price. One that offsets the others is paid for it."""
        price = np.where(self.errors_mwh.sum(axis=0) > 0, self.short_eur_mwh, self.long_eur_mwh)
        is_even = np.abs(self.errors_mwh.sum(axis=0)) < 1e-12
        return self.errors_mwh @ np.where(is_even, 0, price - self.day_ahead_eur_mwh)

    def shares_eur(self, total_eur: float) -> Floats:
        """In whole cents that add up to the market's bill.

        Each pays for its energy and its error. The rest, such as intraday gains, goes by volume.
        """
        own_eur = self.metered_mwh @ self.day_ahead_eur_mwh + self.pooled_eur
        volumes_mwh = np.abs(self.metered_mwh).sum(axis=1) + 1e-12
        exact = (
            100 * own_eur
            + (cents(total_eur) - 100 * own_eur.sum()) * volumes_mwh / volumes_mwh.sum()
        )
        whole = np.floor(exact)
        whole[np.argsort(whole - exact)[: round(cents(total_eur) - whole.sum())]] += 1
        shares_eur: Floats = whole / 100
        return shares_eur
