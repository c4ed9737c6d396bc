"""What becomes of plans: vehicles come late, and the wind to curtail is not there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.assets.base import Context, FlexibleAsset
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.plan import Horizon, Plan
from flexbid.portfolio import Portfolio


@dataclass(frozen=True)
class Delivery:
    """The physical world of one day. It is no decision, so it sees the outcome."""

    portfolio: Portfolio
    zone: ZoneInfo
    day_grid: Grid
    outcome: Known
    before: Mapping[str, Plan]
    """What was delivered on the days before."""
    live: bool = False

    def context(self, asset: FlexibleAsset[Any], past: Plan, grid: Grid) -> Context:
        portfolio = self.portfolio
        return Context(
            day_grid=self.day_grid,
            zone=self.zone,
            time=self.outcome.time,
            past=past,
            before=self.before.get(asset.name, Plan.empty()),
            power_mw=lambda name: portfolio.power_mw(name, lambda s: self.outcome.values(s, grid)),
            live=self.live,
        )

    def carry_out(self, orders: Mapping[str, Plan], past: Mapping[str, Plan]) -> dict[str, Plan]:
        """Extend `past` by what happens under `orders`, the plans for the periods that follow."""
        portfolio = self.portfolio
        assets = [asset for asset in portfolio.flexible if asset.name in orders]
        done = {asset.name: orders[asset.name] for asset in assets}
        for asset in assets:
            so_far, plan = past.get(asset.name, Plan.empty()), orders[asset.name]
            grid = self.day_grid.part(so_far.size, plan.size)
            context = self.context(asset, so_far, grid)
            if not asset.follows_plan:
                others_mw = sum(p.power_mw for name, p in done.items() if name != asset.name)
                used_mw = portfolio.metered_net_demand_mw(self.outcome, grid) + others_mw
                room_mw = np.where(
                    np.isnan(used_mw), np.inf, portfolio.settings.max_import_mw - used_mw
                )
                plan = asset.deliver(plan, context, room_mw)
            # A meter saw what really ran, which a simulation's own set-points did not cause.
            if asset.meter and self.live:
                plan = asset.measured(plan, context, self.outcome.values(asset.meter, grid))
            done[asset.name] = plan
        return {name: past.get(name, Plan.empty()).then(plan) for name, plan in done.items()}

    def unmanaged(self) -> dict[str, Plan]:
        """Left alone, assets react to what happens and not to what was forecast."""
        horizon = Horizon.of(self.day_grid, self.zone)
        return {
            asset.name: asset.unmanaged(
                horizon, asset.state(self.context(asset, Plan.empty(), self.day_grid))
            )
            for asset in self.portfolio.flexible
        }
