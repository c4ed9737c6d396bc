"""Everything that a decision at one auction starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.assets.base import States
from flexbid.decisions.setup import Setup
from flexbid.delivery.compliance import likely_orders
from flexbid.delivery.physics import Delivery
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.forecasting.spreads import Spreads, expected_spreads
from flexbid.forecasting.tomorrow import plain_powers
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import Trades, clear
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.market.orders import Orders
from flexbid.network.charges.meters import GridMeter
from flexbid.plan import Horizon, Plan, Steps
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
    """The days before: as delivered so far, and then as their plans will have it."""
    in_force: Callable[[], Mapping[str, Plan]] | None = None
    """The whole day's orders, where rolling dispatch has overtaken `plans`."""
    peaks_mw: Mapping[str, float] = field(default_factory=dict)
    """Each meter's highest import on the month's earlier days, seen as `before` is."""

    @property
    def meters(self) -> tuple[GridMeter, ...]:
        """Those whose network charges the strategy plans on."""
        return self.setup.meters if self.strategy.respects_network_tariff else ()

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

    @cached_property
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
        return Horizon.of(grid, self.setup.market.civil_timezone)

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

    def steps(self, grid: Grid, firsts: Ints | None = None) -> Steps:
        """To the end of the day, and through the next if any asset's state carries over."""
        market, tomorrow = self.setup.market, None
        if self.setup.portfolio.memory_days and (self.replans or firsts is not None):
            tomorrow = market.settlement_grid(self.auction.day + timedelta(1))
        return Steps.of(grid, market.civil_timezone, firsts, tomorrow)

    @cached_property
    def world(self) -> Delivery:
        """The day as this view shows it."""
        setup = self.setup.agreed or self.setup
        return Delivery(
            setup.portfolio,
            setup.network,
            setup.market.civil_timezone,
            self.day_grid,
            self.known,
            self.before,
            self.live,
        )

    def read_or_expected(self, series: str) -> Floats:
        """Over the whole day: its readings, and a plain forecast where there are none yet."""
        setup, day = self.setup, self.auction.day
        exposures, holidays = setup.portfolio.exposures, setup.forecast.holidays
        return plain_powers(self.known, setup.market, exposures, day, holidays)(series)

    def carry_out(self, orders: Mapping[str, Plan], end: int | None = None) -> dict[str, Plan]:
        """What the assets will have done by a period: as measured, and then as ordered."""
        world, portfolio = self.world, self.setup.portfolio
        # A plan keeps the limits by itself. Habits do not, so they meet a plain forecast.
        if any(asset.name not in orders for asset in portfolio.flexible):
            world = replace(world, expected=self.read_or_expected)
        return world.carry_out(
            likely_orders(world, orders), range(self.day_grid.size if end is None else end)
        ).done

    def past(self, grid: Grid) -> dict[str, Plan]:
        first = self.day_grid.index(grid.start)
        return (
            self.carry_out(self.in_force() if self.in_force else self.plans, first) if first else {}
        )

    def states(
        self, steps: Steps, past: Mapping[str, Plan], values: Callable[[str], Floats]
    ) -> States:
        """Where each asset starts. `values` gives a series by step."""
        cautious = self.method == "scenarios"
        return {
            asset: asset.state(
                self.world.context(asset, past.get(asset.name), steps, values, cautious=cautious)
            )
            for asset in self.setup.portfolio.flexible
        }

    def opening(self, steps: Steps) -> States:
        """The states at midnight, without the forecasts that some of them hold."""
        return self.states(steps, {}, lambda _: np.zeros(steps.firsts.size))

    @cached_property
    def standing_plans(self) -> dict[str, Plan]:
        """What each asset does if nothing is re-planned. One with no plan yet is unmanaged."""
        names = [asset.name for asset in self.setup.portfolio.flexible]
        unplanned = {} if self.plans.keys() >= set(names) else self.carry_out(self.plans)
        return {name: self.plans.get(name) or unplanned[name] for name in names}

    def expected(self, series: str, grid: Grid) -> Floats:
        if self.method == "perfect":
            return self.known.values(series, grid)
        forecast = self.outlook.forecasts[series]
        return forecast.grid.convert(forecast.values, grid)
