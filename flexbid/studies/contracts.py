"""What a site and its aggregator would pay and earn under five contracts, on one delivered day."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexbid.arrays import Floats
from flexbid.delivery.record import Delivered
from flexbid.grid import Grid
from flexbid.members.bills import Bill, Usage, bill, cents
from flexbid.members.rates import Rates
from flexbid.members.settings import Tariff
from flexbid.members.site_day import SiteDay
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon, Plan
from flexbid.studies.pooling import Pool
from flexbid.studies.settings import ContractSettings


@dataclass(frozen=True)
class Contract:
    """In whole cents, the member pays the other four together."""

    contract: str
    tariff: str | None
    member_eur: float
    market_eur: float
    own_eur: float
    fees_eur: float
    aggregator_eur: float

    @classmethod
    def on_tariff(
        cls, name: str, tariff: str, paid_cents: float, market_cents: float, own_cents: float
    ) -> "Contract":
        """The aggregator is paid for the energy, and pays the market."""
        sums = paid_cents + own_cents, market_cents, own_cents, 0.0, paid_cents - market_cents
        return cls(name, tariff, *(each / 100 for each in sums))

    @classmethod
    def at_cost(cls, name: str, market: float, own: float, fees: float, kept: float) -> "Contract":
        """From cents."""
        sums = market + own + fees + kept, market, own, fees, kept
        return cls(name, None, *(each / 100 for each in sums))


@dataclass(frozen=True)
class SiteTerms:
    """One site's delivered day, as party `number` of the pool."""

    site: SiteDay
    record: Mapping[str, Delivered]
    orders: Mapping[str, Plan]
    pool: Pool
    number: int
    share_eur: float
    """Of the market's bill."""
    tariffs: Mapping[str, Tariff]
    settings: ContractSettings
    solver: SolverSettings

    def contracts(
        self, auction_grid: Grid, tick_mw: float, billed: Mapping[str, Any] | None
    ) -> Iterator[Contract]:
        """`billed` is its row of `member_bills`, if it has one."""
        delivered, habits = self._unmanaged()
        flat, varying = self._tariff(is_flat=True), self._tariff(is_flat=False)
        if flat:
            yield self._instead("flat", flat, habits, delivered)
        if varying:
            response = self.site.as_delivered(
                self.record, self.orders, self._rates(varying), self.solver
            )
            yield self._instead("own response", varying, response[1], delivered)
        own_cents = cents(delivered.operating_eur) + cents(delivered.grid_eur)
        if name := billed["tariff"] if billed else flat or varying:
            bill_eur = billed["bill_eur"] if billed else self._bill(name).bill_eur
            paid_cents = cents(bill_eur) - own_cents
            yield Contract.on_tariff(
                "controlled", name, paid_cents, cents(self.share_eur), own_cents
            )
        own_cents += cents(delivered.compensation_eur)  # With no bill, nobody credits it.
        yield Contract.at_cost("alone", *self._alone(auction_grid, tick_mw, own_cents), 0.0)
        volume_mwh = float(np.abs(self.pool.metered_mwh[self.number]).sum())
        kept_cents = cents(self.settings.pool_fee_eur_mwh * volume_mwh)
        yield Contract.at_cost("pool share", cents(self.share_eur), own_cents, 0.0, kept_cents)

    def _unmanaged(self) -> tuple[Usage, Usage]:
        """Its habits, but ending the day as delivered. Else each night would be charged twice."""
        free = self._rates(None)
        plain = replace(self.site, grid_rates=None)
        usages = plain.as_delivered(self.record, self.orders, free, self.solver)
        if (charges := self.site.grid_rates) is None:
            return usages
        delivered, habits = (
            replace(each, grid_eur=float(charges.charged(each.net_mw).grid_eur.sum()))
            for each in usages
        )
        return delivered, habits

    def _instead(self, contract: str, tariff: str, usage: Usage, delivered: Usage) -> Contract:
        """The market's bill moves by the other energy, at day-ahead prices."""
        moved_mw = usage.net_mw + usage.losses_mw - delivered.net_mw - delivered.losses_mw
        moved_mwh = moved_mw * self.site.world.day_grid.hours
        market_cents = cents(self.share_eur) + cents(float(moved_mwh @ self.pool.day_ahead_eur_mwh))
        own = usage.operating_eur, usage.compensation_eur, usage.grid_eur
        paid_cents = cents(self._rates(tariff).cost_eur(usage.net_mw))
        return Contract.on_tariff(contract, tariff, paid_cents, market_cents, sum(map(cents, own)))

    def _alone(self, grid: Grid, tick_mw: float, own_cents: float) -> tuple[float, float, float]:
        """It buys what it expects in the auction's own periods and lots, and no intraday."""
        day, pool, settings = self.site.world.day_grid, self.pool, self.settings
        wanted_mw = day.convert(pool.expected_mwh[self.number] / day.hours, grid)
        lots_mw = np.rint(wanted_mw / tick_mw) * tick_mw
        lots_mw[np.abs(lots_mw) < (settings.min_order_mw or tick_mw) - 1e-9] = 0
        bought_mwh, metered_mwh = (
            grid.convert(lots_mw, day) * day.hours,
            pool.metered_mwh[self.number],
        )
        market_eur = metered_mwh @ pool.day_ahead_eur_mwh + pool.penalty_eur(
            metered_mwh - bought_mwh
        )
        fees_eur = settings.fee_eur_day + settings.fee_eur_mwh * np.abs(bought_mwh).sum()
        return cents(float(market_eur)), own_cents, cents(fees_eur)

    def _bill(self, name: str) -> Bill:
        rates = self._rates(name)
        usages = self.site.as_delivered(self.record, self.orders, rates, self.solver)
        return bill(*usages, rates, self.pool.day_ahead_eur_mwh, self.tariffs[name].gain_share)

    def _tariff(self, *, is_flat: bool) -> str | None:
        """The study's, or the site's own if it is of that kind, or the first that is."""
        named = self.settings.flat_tariff if is_flat else self.settings.varying_tariff
        names = (self.site.connection.site.tariff, *self.tariffs)
        return named or next(
            (n for n in names if n and (self.tariffs[n].kind == "fixed") == is_flat), None
        )

    def _rates(self, name: str | None) -> Rates:
        world, prices = self.site.world, self.pool.day_ahead_eur_mwh
        horizon = Horizon.of(world.day_grid, world.zone)
        if name is None:
            none: Floats = 0 * prices
            return Rates(np.array(horizon.hours), none, none)
        return Rates.of(self.tariffs[name], horizon, prices)
