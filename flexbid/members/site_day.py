"""What a site did in a day, and what it would have done alone in the same world."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import Context, FlexibleAsset, shares
from flexbid.assets.reduction import WITHHELD, Curtailment
from flexbid.delivery.compliance import compliance, unmetered
from flexbid.delivery.physics import Delivery
from flexbid.delivery.record import Delivered
from flexbid.members.bills import Usage
from flexbid.members.member import Member, go_alone
from flexbid.members.rates import Rates
from flexbid.network.charges.rates import GridRates
from flexbid.network.layout import Connection
from flexbid.network.problem import site_problem
from flexbid.network.site_model import SiteProblem
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon, Plan

_GAP = 1e-4  # A gap is money here.


@dataclass(frozen=True)
class SiteDay:
    """Powers are at the site's meter: network losses are not billed."""

    world: Delivery
    connection: Connection
    abilities: Mapping[str, Floats] = field(default_factory=dict)
    """The share of its power that an asset turned out to have, by period."""
    withheld_mw: Mapping[str, Floats] = field(default_factory=dict)
    """By plant, the output that a live cap kept from its meter."""
    grid_rates: GridRates | None = None
    """The network charges at its meter."""

    @cached_property
    def flexible(self) -> list[FlexibleAsset[Any]]:
        """Here a plant's power is always what was available, so a cap takes from it."""
        return [
            asset.model_copy(update={"plant_reads_available": True})
            if isinstance(asset, Curtailment)
            else asset
            for asset in self.connection.assets
            if isinstance(asset, FlexibleAsset)
        ]

    @property
    def fixed_mw(self) -> Floats:
        return self._site.fixed_mw

    def as_delivered(
        self,
        record: Mapping[str, Delivered],
        orders: Mapping[str, Plan],
        rates: Rates,
        solver: SolverSettings,
    ) -> tuple[Usage, Usage]:
        """Its delivered day, and that day alone. An asset that failed fails alone too."""
        done = {
            asset.name: self._at_site(asset, record[asset.name].plan) for asset in self.flexible
        }
        withheld_mw: dict[str, Floats] = {}
        for cap in (asset for asset in self.flexible if isinstance(asset, Curtailment)):
            plan = done[cap.name]
            unseen_mw = plan.part(WITHHELD) / plan.hours
            withheld_mw[cap.plant] = withheld_mw.get(cap.plant, 0.0) + unseen_mw
            done[cap.name] = replace(plan, power_mw=plan.power_mw + unseen_mw, parts={})
        return replace(self, withheld_mw=withheld_mw)._compared(done, orders, rates, solver)

    def _compared(
        self,
        done: Mapping[str, Plan],
        orders: Mapping[str, Plan],
        rates: Rates,
        solver: SolverSettings,
    ) -> tuple[Usage, Usage]:
        possible, stuck, abilities = dict(done), {}, {}
        for asset in self.flexible:
            if self.world.live and (working := unmetered(asset)) != asset:
                possible[asset.name] = working.deliver(done[asset.name], self._context(asset))
                order = orders.get(asset.name, Plan.empty())
                order = order.then(
                    self._habits[asset.name].cut(order.size, self.world.day_grid.size)
                )
                seen = compliance(self.world, asset, order)
                stuck[asset.name], abilities[asset.name] = seen.wilful, seen.ability
        alone = replace(self, abilities=abilities)._alone(possible, stuck, rates, solver)
        for name, plan in alone.items():  # What its description cannot explain happens either way.
            alone[name] = replace(
                plan, power_mw=plan.power_mw + done[name].power_mw - possible[name].power_mw
            )
        return self._usage(done), self._usage(alone)

    def as_planned(
        self, plans: Mapping[str, Plan], rates: Rates, solver: SolverSettings
    ) -> tuple[Usage, Usage]:
        """The same for plans."""
        done = self.followed(plans)
        return self._usage(done), self._usage(self._alone(done, {}, rates, solver))

    def followed(self, plans: Mapping[str, Plan]) -> dict[str, Plan]:
        """What the assets make of plans, if they work as described."""
        return {
            a.name: unmetered(a).deliver(self._at_site(a, plans[a.name]), self._context(a))
            if a.name in plans
            else self._habits[a.name]
            for a in self.flexible
        }

    def member(self, given: Mapping[str, Plan], stuck: Mapping[str, Bools]) -> Member:
        units = tuple(
            compile_unit(a, self._horizon, a.state(self._context(a))) for a in self.flexible
        )
        return Member(
            self.connection.site, units, self.fixed_mw, given, stuck, self._site.inverters
        )

    @cached_property
    def _horizon(self) -> Horizon:
        return Horizon.of(self.world.day_grid, self.world.zone)

    @cached_property
    def _site(self) -> SiteProblem:
        world = self.world
        site = site_problem(self.connection, world.portfolio, world.day_grid.size, world.values)
        return replace(site, fixed_mw=site.fixed_mw - sum(self.withheld_mw.values()))

    @cached_property
    def _habits(self) -> dict[str, Plan]:
        return {
            a.name: a.unmanaged(self._horizon, a.state(self._context(a))) for a in self.flexible
        }

    def _context(self, asset: FlexibleAsset[Any]) -> Context:
        """The aggregator's retail revenue and its network losses are nothing to the owner."""
        seen = self.world.context(asset)
        gross, size = 1 + seen.loss_factor, self.world.day_grid.size
        if (ability := self.abilities.get(asset.name, np.ones(1))).min() < 1:
            seen = replace(
                seen, available=tuple(np.minimum(shares(seen.available, size), ability).tolist())
            )
        return replace(
            seen,
            before=self._at_site(asset, seen.before),
            retail_eur_mwh=0.0,
            loss_factor=0.0,
            power_mw=lambda name: seen.power_mw(name) / gross + self.withheld_mw.get(name, 0.0),
        )

    def _at_site(self, asset: FlexibleAsset[Any], plan: Plan) -> Plan:
        return replace(plan, power_mw=plan.power_mw / (1 + self.world.portfolio.loss_factor(asset)))

    def _alone(
        self,
        given: Mapping[str, Plan],
        stuck: Mapping[str, Bools],
        rates: Rates,
        solver: SolverSettings,
    ) -> dict[str, Plan]:
        exact = solver.model_copy(update={"mip_gap": min(solver.mip_gap, _GAP)})
        plans = go_alone(
            self.member(given, stuck), rates, exact, self._habits, self.grid_rates
        ).plans
        return {
            a.name: unmetered(a).deliver(plans[a.name], self._context(a)) for a in self.flexible
        }

    def _usage(self, plans: Mapping[str, Plan]) -> Usage:
        operating_eur = compensation_eur = 0.0
        for asset in self.flexible:
            cost_eur = float(asset.operating_eur(plans[asset.name], self._context(asset)).sum())
            if self.world.portfolio.compensates(asset):
                compensation_eur += cost_eur
            else:
                operating_eur += cost_eur
        net_mw: Floats = sum((plan.power_mw for plan in plans.values()), self.fixed_mw)
        grid_eur = self.grid_rates.charged(net_mw).grid_eur.sum() if self.grid_rates else 0.0
        losses_mw = sum(
            (self.world.portfolio.loss_factor(a) * plans[a.name].power_mw for a in self.flexible),
            np.zeros(net_mw.size),
        )
        return Usage(net_mw, operating_eur, compensation_eur, float(grid_eur), losses_mw)
