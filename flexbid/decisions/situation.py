"""Everything that a decision at one auction starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import Horizon, Plan
from flexbid.config.model import Config
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.forecasting.spreads import Spreads, expected_spreads
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import Trades, clear
from flexbid.market.grid import Grid
from flexbid.market.orders import Orders
from flexbid.optimization.blocks import Unit, compile_unit
from flexbid.strategy import Strategy


@dataclass(frozen=True)
class Situation:
    config: Config
    strategy: Strategy
    auction: Auction
    known: Known
    orders: Mapping[Auction, Orders] = field(default_factory=dict)
    """The day's orders so far."""
    plans: Mapping[str, Plan] = field(default_factory=dict)
    """The whole day's current plans, on the settlement grid. Empty before the first is made."""
    live: bool = False
    bid_time: datetime | None = None
    """When the bid was decided, if not at the decision time."""

    @property
    def method(self) -> str:
        return self.strategy.day_ahead if self.auction.is_day_ahead else self.strategy.intraday

    @property
    def replans(self) -> bool:
        return self.auction.is_day_ahead or self.strategy.intraday_replanning

    @property
    def day_grid(self) -> Grid:
        return self.config.market.settlement_grid(self.auction.day)

    @property
    def at_decision(self) -> Known:
        """Rescheduling reuses the forecasts behind the bid, so that the two agree."""
        return self.known.earlier(min(self.known.time, self.bid_time or self.auction.decision_time))

    @property
    def outlook(self) -> Outlook:
        config = self.config
        exposures = config.portfolio.exposures
        return build_outlook(
            self.at_decision, config.market, self.auction, exposures, config.forecast
        )

    @property
    def spreads(self) -> Spreads:
        return expected_spreads(
            self.at_decision, self.config.market, self.auction, self.strategy.imbalance
        )

    @cached_property
    def trades(self) -> dict[Auction, Trades]:
        """Cleared afresh from this view, so that a revised price changes no decision."""
        return {
            held: clear(self.known, held, orders, live=self.live)
            for held, orders in self.orders.items()
        }

    def position_mw(self, grid: Grid) -> Floats:
        """What has been bought so far; NaN where a result is outstanding."""
        day_mw = sum(
            (trades.over(self.day_grid)[0] for trades in self.trades.values()),
            np.zeros(self.day_grid.size),
        )
        return self.day_grid.convert(day_mw, grid)

    def auction_remains(self, grid: Grid) -> Bools:
        """The periods that the strategy can still trade after this auction."""
        later = [
            auction.grid.start.timestamp()
            for auction in self.config.market.auctions(self.auction.day)
            if auction.gate > self.auction.gate and self.strategy.trades_intraday
        ]
        return grid.starts_s >= min(later, default=np.inf)

    def horizon(self, grid: Grid) -> Horizon:
        return Horizon.of(grid, self.config.market.timezone)

    def past(self, asset: str, grid: Grid) -> Plan:
        """The part of an asset's plan that lies before `grid`."""
        return self.standing_plans[asset].head(self.day_grid.index(grid.start))

    def units(self, grid: Grid) -> tuple[Unit, ...]:
        horizon = self.horizon(grid)
        return tuple(
            compile_unit(asset, horizon, asset.state_after(self.past(asset.name, grid)))
            for asset in self.config.portfolio.flexible
        )

    @cached_property
    def standing_plans(self) -> dict[str, Plan]:
        """What each asset does if nothing is re-planned. One with no plan yet is unmanaged."""
        horizon = self.horizon(self.day_grid)
        return {
            asset.name: self.plans.get(asset.name)
            or asset.unmanaged(horizon, asset.state_after(Plan.empty()))
            for asset in self.config.portfolio.flexible
        }

    def headroom_mw(self, least_mw: Floats, most_mw: Floats) -> tuple[Floats, Floats]:
        """The flexible power that the connection allows beside a range of net demand."""
        limits = self.config.portfolio.settings
        return -limits.max_export_mw - least_mw, limits.max_import_mw - most_mw


def total_power_mw(plans: Mapping[str, Plan], periods: int) -> Floats:
    return sum((plan.power_mw for plan in plans.values()), np.zeros(periods))
