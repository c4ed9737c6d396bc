"""Everything that a decision at one auction starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import Context, States
from flexbid.decisions.setup import Setup
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.forecasting.spreads import Spreads, expected_spreads
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import Trades, clear
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.market.orders import Orders
from flexbid.network.problem import NetworkProblem, network_problem
from flexbid.optimization.blocks import Unit, compile_unit
from flexbid.plan import Horizon, Plan
from flexbid.strategy import Strategy


@dataclass(frozen=True)
class Situation:
    setup: Setup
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
    before: Mapping[str, Plan] = field(default_factory=dict)
    """The plans of the days before, for assets whose state crosses midnight."""

    @property
    def method(self) -> str:
        return self.strategy.day_ahead if self.auction.is_day_ahead else self.strategy.intraday

    @property
    def replans(self) -> bool:
        return self.auction.is_day_ahead or self.strategy.intraday_replanning

    @property
    def day_grid(self) -> Grid:
        return self.setup.market.settlement_grid(self.auction.day)

    @property
    def at_decision(self) -> Known:
        """Rescheduling reuses the forecasts behind the bid, so that the two agree."""
        return self.known.earlier(min(self.known.time, self.bid_time or self.auction.decision_time))

    @property
    def outlook(self) -> Outlook:
        setup = self.setup
        exposures = setup.portfolio.exposures
        return build_outlook(
            self.at_decision, setup.market, self.auction, exposures, setup.forecast
        )

    @property
    def spreads(self) -> Spreads:
        return expected_spreads(
            self.at_decision, self.setup.market, self.auction, self.strategy.imbalance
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
            for auction in self.setup.market.auctions(self.auction.day)
            if auction.gate > self.auction.gate
            and auction.result_time > self.known.time
            and self.strategy.trades_intraday
        ]
        return grid.starts_s >= min(later, default=np.inf)

    def horizon(self, grid: Grid) -> Horizon:
        return Horizon.of(grid, self.setup.market.timezone)

    def latest_prices_eur_mwh(self, grid: Grid) -> Floats:
        """Each period's last cleared price, or else this auction's forecast; NaN with neither."""
        prices = self.known.values(DAY_AHEAD_PRICE, grid)
        for auction in sorted({*self.orders, self.auction}, key=lambda each: each.gate):
            cleared = self.known.values(auction.price_series, grid)
            prices = np.where(np.isnan(cleared), prices, cleared)
        if np.isnan(prices).any() and self.method != "perfect" and self.outlook.price:
            forecast = self.auction.grid.convert(self.outlook.price.forecast.values, grid)
            prices = np.where(np.isnan(prices), forecast, prices)
        return prices

    @property
    def tomorrow_eur_mwh(self) -> float:
        """Tomorrow's small hours are taken to cost what today's do."""
        night = self.latest_prices_eur_mwh(self.day_grid.part(0, self.day_grid.size // 4))
        return float(np.nanmean(night)) if np.isfinite(night).any() else 0.0

    def past(self, grid: Grid) -> dict[str, Plan]:
        """The part of each plan that lies before `grid`."""
        first = self.day_grid.index(grid.start)
        return (
            {name: plan.cut(0, first) for name, plan in self.standing_plans.items()}
            if first
            else {}
        )

    def states(
        self,
        grid: Grid,
        past: Mapping[str, Plan] | None = None,
        expected: Callable[[str], Floats] | None = None,
    ) -> States:
        """Where each asset starts on `grid`. `expected` gives the values of a series there."""
        portfolio, past = self.setup.portfolio, self.past(grid) if past is None else past
        values = expected or (lambda series: self.expected(series, grid))
        return {
            asset: asset.state(
                Context(
                    day_grid=self.day_grid,
                    zone=self.setup.market.timezone,
                    time=self.known.time,
                    past=past.get(asset.name, Plan.empty()),
                    before=self.before.get(asset.name, Plan.empty()),
                    power_mw=lambda name: portfolio.power_mw(name, values),
                    cautious=self.method == "scenarios",
                    live=self.live,
                    retail_eur_mwh=portfolio.retail_eur_mwh(asset),
                )
            )
            for asset in portfolio.flexible
        }

    def network(
        self,
        grid: Grid,
        horizon: Horizon | None = None,
        expected: Callable[[str], Floats] | None = None,
    ) -> NetworkProblem | None:
        setup, enforced = self.setup, self.strategy.respects_feeder
        if setup.network is None or not self.replans:
            return None
        # Only hindsight can lack a value, and such a period stays pending whatever is planned.
        values = expected or (lambda series: np.nan_to_num(self.expected(series, grid)))
        return network_problem(
            setup.network,
            setup.portfolio,
            horizon or self.horizon(grid),
            values,
            enforced=enforced,
        )

    @staticmethod
    def compile(states: States, horizon: Horizon) -> tuple[Unit, ...]:
        return tuple(compile_unit(asset, horizon, state) for asset, state in states.items())

    @cached_property
    def standing_plans(self) -> dict[str, Plan]:
        """What each asset does if nothing is re-planned. One with no plan yet is unmanaged."""
        names = [asset.name for asset in self.setup.portfolio.flexible]
        if all(name in self.plans for name in names):
            return {name: self.plans[name] for name in names}
        horizon = self.horizon(self.day_grid)
        # Nothing is turned down in an unmanaged plan, so it needs no forecast.
        states = self.states(self.day_grid, {}, lambda _: np.zeros(self.day_grid.size))
        return {
            a.name: self.plans.get(a.name) or a.unmanaged(horizon, s) for a, s in states.items()
        }

    def expected(self, series: str, grid: Grid) -> Floats:
        if self.method == "perfect":
            return self.known.values(series, grid)
        (forecast,) = (
            power.forecast for _, power in self.outlook.powers if power.forecast.series == series
        )
        return forecast.grid.convert(forecast.values, grid)

    def headroom_mw(self, least_mw: Floats, most_mw: Floats) -> tuple[Floats, Floats]:
        """The flexible power that the connection allows beside a range of net demand."""
        limits = self.setup.portfolio.settings
        return -limits.max_export_mw - least_mw, limits.max_import_mw - most_mw
