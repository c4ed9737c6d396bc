"""From bid curves to legal orders, and from orders to trades."""

from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.grid import Grid
from flexbid.market.groups import Group
from flexbid.market.rules import AuctionRules

_DECIMALS = 9  # Enough for any tick, and few enough to drop binary noise.


@dataclass(frozen=True)
class Curves:
    """Points `[point, period]` of demand curves: the quantity never rises with the price."""

    grid: Grid
    prices_eur_mwh: Floats
    quantities_mw: Floats

    @classmethod
    def at_any_price(cls, grid: Grid, quantities_mw: Floats) -> "Curves":
        return cls(grid, np.zeros((1, grid.size)), quantities_mw[None])


@dataclass(frozen=True)
class Orders:
    """Limit orders. A positive quantity buys and a negative one sells."""

    grid: Grid
    periods: Ints
    prices_eur_mwh: Floats
    quantities_mw: Floats
    group: Group | None = None

    @classmethod
    def none(cls, grid: Grid) -> "Orders":
        return cls(grid, np.empty(0, np.int64), np.empty(0), np.empty(0))

    @property
    def is_empty(self) -> bool:
        return not (self.periods.size or self.group)

    def moved_by(self, change_mw: Floats, rules: AuctionRules) -> "Orders":
        """The same curves, with that much more bought at every price."""
        ticks = _price_ticks(self.prices_eur_mwh, rules)
        # Each step lies between two ticks: above a purchase's limit, and below a sale's.
        below = ticks - (self.quantities_mw < 0)
        edges = np.unique(np.r_[below, below + 1, _limit_ticks(rules)].clip(*_limit_ticks(rules)))
        prices = np.repeat(edges[:, None] * rules.price_tick_eur_mwh, self.grid.size, axis=1)
        quantities_mw = np.array([self.curves_mw(row) for row in prices]) + change_mw
        return replace(
            legal_orders(Curves(self.grid, prices, quantities_mw), rules), group=self.group
        )

    def only(self, wanted: Bools) -> "Orders":
        """The orders of the wanted periods."""
        kept = wanted[self.periods]
        simple = self.periods[kept], self.prices_eur_mwh[kept], self.quantities_mw[kept]
        return Orders(self.grid, *simple, self.group)

    def within(
        self, max_buy_eur_mwh: float | None, min_sell_eur_mwh: float | None, rules: AuctionRules
    ) -> "Orders":
        """No purchase above the one price and no sale below the other. Equal orders are joined."""
        if max_buy_eur_mwh is None and min_sell_eur_mwh is None:
            return self
        tick, buys = rules.price_tick_eur_mwh, self.quantities_mw > 0
        highest, lowest = _desk_limits(max_buy_eur_mwh, min_sell_eur_mwh)
        ticks = np.rint(self.prices_eur_mwh / tick)
        ticks = np.where(
            buys,
            np.minimum(ticks, np.floor(np.round(highest / tick, 6))),
            np.maximum(ticks, np.ceil(np.round(lowest / tick, 6))),
        )
        keys, order = np.unique(np.c_[self.periods, ~buys, ticks], axis=0, return_inverse=True)
        return Orders(
            self.grid,
            keys[:, 0].astype(np.int64),
            (keys[:, 2] * tick).round(_DECIMALS),
            np.bincount(order, self.quantities_mw, len(keys)).astype(float).round(_DECIMALS),
            self.group,
        )

    def missed_mw(
        self, prices_eur_mwh: Floats, max_buy_eur_mwh: float | None, min_sell_eur_mwh: float | None
    ) -> Floats:
        """The net power of the outermost orders, where the price passed the desk's own limit."""
        highest, lowest = _desk_limits(max_buy_eur_mwh, min_sell_eur_mwh)
        price, buys = prices_eur_mwh[self.periods], self.quantities_mw > 0
        # A limit off the ticks was rounded inwards, by less than one euro.
        bought = buys & (price > self.prices_eur_mwh) & (self.prices_eur_mwh > highest - 1)
        sold = ~buys & (price < self.prices_eur_mwh) & (self.prices_eur_mwh < lowest + 1)
        missed_mw = np.bincount(self.periods, (bought | sold) * self.quantities_mw, self.grid.size)
        blocked_mw = self.group.missed_mw(prices_eur_mwh, lowest, highest) if self.group else 0.0
        return np.asarray(missed_mw + blocked_mw, float)

    def cleared_mw(self, prices_eur_mwh: Floats) -> Floats:
        """The net power that executes; NaN in a period that has orders and no price."""
        net_mw = self.curves_mw(prices_eur_mwh)
        if self.group:
            return (net_mw + self.group.cleared_mw(prices_eur_mwh)).round(_DECIMALS) + 0.0
        return net_mw

    def curves_mw(self, prices_eur_mwh: Floats) -> Floats:
        """The same without the group."""
        price = prices_eur_mwh[self.periods].round(_DECIMALS)
        buys = self.quantities_mw > 0
        executes = np.where(buys, price <= self.prices_eur_mwh, price >= self.prices_eur_mwh)
        executed_mw = np.where(np.isnan(price), np.nan, executes * self.quantities_mw)
        net_mw: Floats = np.bincount(self.periods, executed_mw, self.grid.size).astype(float)
        return net_mw.round(_DECIMALS) + 0.0


def assign_steps(prices_eur_mwh: Floats, probabilities: Floats, rules: AuctionRules) -> Ints:
    """Number each `[scenario, period]` by its step on the curve, from the cheapest.

    Equal prices share a step. Where there are too many prices, neighbours share steps of about
    equal probability.
    """
    most = rules.max_steps
    ticks = _price_ticks(prices_eur_mwh, rules)
    order = np.argsort(ticks, axis=0, kind="stable")
    ranks = _count_changes(np.take_along_axis(ticks, order, axis=0))
    weights = probabilities[order]
    quantile = np.cumsum(weights, axis=0) - weights / 2
    opens_rank = np.diff(ranks, axis=0, prepend=-1) > 0
    shares = np.where(opens_rank, (quantile * most).astype(np.int64).clip(max=most - 1), 0)
    merged = _count_changes(np.maximum.accumulate(shares, axis=0))
    steps = np.empty_like(ranks)
    np.put_along_axis(steps, order, np.where(ranks[-1] < most, ranks, merged), axis=0)
    return steps


def legal_orders(curves: Curves, rules: AuctionRules) -> Orders:
    """Orders on the day's ticks that follow the curves, and hold their ends out to the limits."""
    ticks = _price_ticks(curves.prices_eur_mwh, rules)
    order = np.argsort(ticks, axis=0, kind="stable")
    ticks = np.take_along_axis(ticks, order, axis=0)
    quantities_mw = np.take_along_axis(curves.quantities_mw, order, axis=0)
    lots = np.rint((quantities_mw / rules.quantity_tick_mw).round(6))
    lots = np.minimum.accumulate(lots, axis=0)  # Solver noise must not make a curve rise.
    breaks = (ticks[:-1] + ticks[1:]) // 2
    floor, ceiling = (np.full((1, curves.grid.size), tick) for tick in _limit_ticks(rules))
    bought = -np.diff(lots.clip(min=0), axis=0, append=0)
    sold = np.diff(lots.clip(max=0), axis=0, prepend=0)
    all_lots = np.vstack([bought[::-1], sold]).T
    all_ticks = np.vstack([ceiling, breaks[::-1], floor, breaks + 1]).T
    placed = all_lots != 0
    return Orders(
        curves.grid,
        np.nonzero(placed)[0],
        (all_ticks[placed] * rules.price_tick_eur_mwh).round(_DECIMALS),
        (all_lots[placed] * rules.quantity_tick_mw).round(_DECIMALS),
    )


def _desk_limits(highest: float | None, lowest: float | None) -> tuple[float, float]:
    return np.inf if highest is None else highest, -np.inf if lowest is None else lowest


def _limit_ticks(rules: AuctionRules) -> tuple[int, int]:
    tick = rules.price_tick_eur_mwh
    return (
        int(np.ceil(round(rules.min_price_eur_mwh / tick, 6))),
        int(np.floor(round(rules.max_price_eur_mwh / tick, 6))),
    )


def _price_ticks(prices_eur_mwh: Floats, rules: AuctionRules) -> Ints:
    ticks = np.rint(prices_eur_mwh / rules.price_tick_eur_mwh).astype(np.int64)
    return ticks.clip(*_limit_ticks(rules))


def _count_changes(ascending: Ints) -> Ints:
    return np.cumsum(np.diff(ascending, axis=0, prepend=ascending[:1]) > 0, axis=0)
