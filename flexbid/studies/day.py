"""The sites on one day, as they were seen when the day-ahead plan was made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Context, FlexibleAsset, States
from flexbid.decisions.beliefs import Demand
from flexbid.decisions.framing import Frame
from flexbid.decisions.situation import Situation
from flexbid.members.member import Member
from flexbid.members.site_day import SiteDay
from flexbid.network.layout import Connection
from flexbid.plan import Horizon, Plan, Steps
from flexbid.planning.model import Problem
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class PlannedDay:
    situation: Situation
    plans: Mapping[str, Plan]
    """The portfolio's, after the last auction."""

    @cached_property
    def frame(self) -> Frame:
        """Each day stands alone."""
        situation = self.situation
        return Frame(
            situation, Steps.of(situation.day_grid, situation.setup.market.civil_timezone), {}
        )

    @property
    def horizon(self) -> Horizon:
        return self.frame.steps.horizon

    @cached_property
    def prices_eur_mwh(self) -> Floats:
        return self.situation.latest_prices_eur_mwh(self.situation.day_grid)

    def context(self, asset: FlexibleAsset[Any]) -> Context:
        frame, cautious = self.frame, self.situation.method == "scenarios"
        return self.situation.world.context(
            asset, None, frame.steps, frame.expected, cautious=cautious
        )

    def member(self, connection: Connection) -> Member:
        world = replace(self.situation.world, expected=self.frame.expected)
        site = SiteDay(world, connection)
        return site.member(site.followed(self.plans), {})

    def problem(self, states: States) -> Problem:
        """The whole portfolio on prices alone, within its connection and its network."""
        grid = self.situation.day_grid
        demand = Demand.certain(grid, self.situation.outlook.net_demand_mw)
        posed = self.frame.problem(
            Scenarios.certain(grid, self.prices_eur_mwh), demand, np.zeros(grid.size), None
        )
        return replace(posed, units=tuple(self.frame.compiled(a, s) for a, s in states.items()))
