"""The sites on one day, as they were seen when the day-ahead plan was made."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Asset, FlexibleAsset, States
from flexbid.assets.fixed import FixedAsset
from flexbid.decisions.situation import Situation
from flexbid.members.bills import Usage
from flexbid.members.member import Member
from flexbid.network.layout import Connection
from flexbid.network.problem import network_problem
from flexbid.plan import Horizon, Plan
from flexbid.planning.model import Problem
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class PlannedDay:
    situation: Situation
    plans: Mapping[str, Plan]
    """The portfolio's, after the last auction."""

    @cached_property
    def horizon(self) -> Horizon:
        return self.situation.horizon(self.situation.day_grid)

    @cached_property
    def prices_eur_mwh(self) -> Floats:
        return self.situation.latest_prices_eur_mwh(self.situation.day_grid)

    @cached_property
    def states(self) -> States:
        return self.situation.states(self.situation.day_grid)

    def expected(self, series: str) -> Floats:
        # Only hindsight can lack a value, and then the day is pending whatever is planned.
        return np.nan_to_num(self.situation.expected(series, self.situation.day_grid))

    def member(self, connection: Connection) -> Member:
        states = {a: state for a, state in self.states.items() if a in connection.assets}
        units = self.situation.compile(states, self.horizon)
        fixed_mw = sum(
            (
                (1 if asset.kind == "load" else -1) * asset.scale * self.expected(asset.actual)
                for asset in connection.assets
                if isinstance(asset, FixedAsset)
            ),
            np.zeros(self.situation.day_grid.size),
        )
        gains_mwh = {
            unit.name: float(sum(gains.sum() for gains in self._plan(unit.name).parts.values()))
            for unit in units
            if "deferred_mwh" in unit.outputs
        }
        return Member(connection.site, units, fixed_mw, gains_mwh)

    def usage(
        self, assets: tuple[Asset, ...], fixed_mw: Floats, plans: Mapping[str, Plan]
    ) -> Usage:
        own = [a for a in assets if isinstance(a, FlexibleAsset) and a.name in plans]
        before = self.situation.before
        costs_eur = (a.costs_eur(plans[a.name], before.get(a.name, Plan.empty())) for a in own)
        net_mw = sum((plans[asset.name].power_mw for asset in own), fixed_mw)
        return Usage(net_mw, float(sum(cost.sum() for cost in costs_eur)))

    def problem(self, states: States) -> Problem:
        """The whole portfolio on prices alone, within its connection and its network."""
        situation, grid = self.situation, self.situation.day_grid
        portfolio, network = situation.setup.portfolio, situation.setup.network
        demand_mw = sum(
            (portfolio.mw_per_unit(a) * self.expected(a.actual) for a in portfolio.fixed),
            np.zeros(grid.size),
        )
        enforced = situation.strategy.respects_feeder
        return Problem(
            units=situation.compile(states, self.horizon),
            prices=Scenarios.certain(grid, self.prices_eur_mwh),
            demand_mw=demand_mw,
            position_mw=np.zeros(grid.size),
            headroom_mw=situation.headroom_mw(demand_mw, demand_mw),
            imbalance=None,
            tomorrow_eur_mwh=situation.tomorrow_eur_mwh,
            network=None
            if network is None
            else network_problem(
                network, portfolio, self.horizon, self.expected, enforced=enforced
            ),
        )

    def _plan(self, asset: str) -> Plan:
        return self.plans.get(asset, Plan.empty())
