"""Whole plans to offer as an exclusive group, so that the auction picks one at the true prices.

Plans are chosen as centres of the price paths: some candidates are solved, the best few are picked
one by one, and each is solved again for the mean of the paths on which it is the cheapest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.decisions.framing import Frame
from flexbid.decisions.position import limits_mw
from flexbid.decisions.selling import Plants
from flexbid.decisions.situation import Situation
from flexbid.forecasting.paths import price_paths
from flexbid.market.groups import Group
from flexbid.market.orders import Orders
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.limits import Room
from flexbid.optimization.lots import best_lots
from flexbid.planning.model import Offer, Problem, optimise_offer
from flexbid.scenarios.reduction import reduce_scenarios
from flexbid.scenarios.sets import Scenarios

_CANDIDATES_A_BLOCK = 2
_REFINEMENTS = 2
_LEAST_GAIN_EUR = 0.01
# Below this share of net energy in all that is traded, a portfolio mostly stores.
_ONE_WAY_SHARE = 1 / 3


class NoRoomError(Exception):
    """Why no group can be offered."""


@dataclass(frozen=True)
class Alternative:
    position_mw: Floats
    """In whole ticks."""
    other_eur: float
    """What it costs beside the position's energy: fuel, wear, charges, imbalance and tomorrow."""


@dataclass(frozen=True)
class Planner:
    """The model behind a day-ahead bid of one plan, to solve again for other prices."""

    frame: Frame
    problem: Problem
    imbalance: Imbalance
    firm: Bools | None
    likely_mw: Room | None

    def position_mw(self, offer: Offer) -> Floats:
        situation, curves = self.frame.situation, offer.curves
        tick_mw, prices = situation.auction.rules.quantity_tick_mw, curves.prices_eur_mwh
        lots_mw = best_lots(curves, self.imbalance, prices, self.imbalance, tick_mw)
        position_mw: Floats = lots_mw[0].clip(*limits_mw(situation))
        return position_mw

    def best(self, prices_eur_mwh: Floats, room_mw: Room) -> Alternative:
        situation = self.frame.situation
        grid, limits = situation.auction.grid, limits_mw(situation)
        prices = self.frame.prices(Scenarios.certain(grid, prices_eur_mwh))
        room_mw = room_mw[0].clip(*limits), room_mw[1].clip(*limits)
        offer = optimise_offer(
            replace(self.problem, prices=prices, risk=None),
            np.zeros((1, grid.size), np.int64),
            *(room_mw, situation.setup.solver, self.firm, self.likely_mw),
        )
        position_mw = self.position_mw(offer).clip(*room_mw)
        # What rounding leaves is worth the price, as it is bought or sold as imbalance.
        energy_eur = prices_eur_mwh @ position_mw * grid.hours
        return Alternative(position_mw, offer.report.objective_eur - energy_eur)


def with_group(orders: Orders, offer: Offer, planner: Planner) -> Orders:
    """`orders` trade the plan of `offer`. They keep what all plans share, and blocks the rest."""
    situation, usual_mw = planner.frame.situation, planner.position_mw(offer)
    is_slow = any(unit.integers.size for unit in planner.problem.units)
    rules, hours = situation.auction.rules, orders.grid.hours
    net_mw, gross_mw = usual_mw.sum(), np.abs(usual_mw).sum()
    if abs(net_mw) <= _ONE_WAY_SHARE * gross_mw:
        raise NoRoomError("the portfolio buys about as much as it sells, and a block goes one way")
    side = 1 if net_mw > 0 else -1
    room = _room(situation, orders, usual_mw, side)
    paths = price_paths(situation.outlook, situation.strategy.paths)
    # Plants stop by the curves' own steps, so no path may be low enough to stop one in a block.
    units = Plants.of(situation, orders.grid).for_limits_only(planner.frame.units, paths)
    planner = replace(planner, problem=replace(planner.problem, units=units))
    most = min(rules.max_blocks, situation.strategy.blocks or rules.max_blocks)
    plans = _choose(paths, lambda prices: planner.best(prices, room), most, is_slow)
    changes_mw = np.array([plan.position_mw - usual_mw for plan in plans])
    shared_mw = side * (side * changes_mw).min(axis=0)
    lots = np.rint((changes_mw - shared_mw) / rules.quantity_tick_mw)
    desk = situation.setup.portfolio.settings
    allowed = (
        max(rules.min_price_eur_mwh, _limit(desk.min_sell_eur_mwh, side < 0, -np.inf)),
        min(rules.max_price_eur_mwh, _limit(desk.max_buy_eur_mwh, side > 0, np.inf)),
    )
    other_eur = np.array([plan.other_eur for plan in plans])
    group = Group.priced(lots * rules.quantity_tick_mw, other_eur, hours, allowed, rules)
    if not group.prices_eur_mwh.size:
        raise NoRoomError("no other plan would cost less at any likely prices")
    group = replace(group, is_rejected=_is_drawn(situation))
    return replace(orders.moved_by(shared_mw, rules), group=group)


def _limit(eur_mwh: float | None, applies: bool, otherwise: float) -> float:
    return eur_mwh if applies and eur_mwh is not None else otherwise


def _room(situation: Situation, orders: Orders, usual_mw: Floats, side: int) -> Room:
    """No block may trade in a period in which, at some price, the curve goes the other way.

    Nor may it pass the connection together with all that the curve can trade.
    """
    rules, size = situation.auction.rules, orders.grid.size
    tick = rules.price_tick_eur_mwh
    edges = rules.max_price_eur_mwh - tick, rules.min_price_eur_mwh + tick
    spare_mw, most_mw = (side * orders.cleared_mw(np.full(size, edge)) for edge in edges[::side])
    left_mw = (side * limits_mw(situation)[side > 0] - most_mw).clip(min=0)
    is_free = spare_mw >= 0
    near_mw = usual_mw - side * spare_mw * is_free
    far_mw = usual_mw + side * left_mw * is_free
    return (near_mw, far_mw) if side > 0 else (far_mw, near_mw)


def _choose(
    paths: Scenarios,
    solve: Callable[[Floats], Alternative],
    most: int,
    is_slow: bool,
) -> list[Alternative]:
    """Where each solve is a search among integers, there are fewer candidates and no refinement."""
    seeds = reduce_scenarios(paths, most * (1 if is_slow else _CANDIDATES_A_BLOCK), "forward")
    plans = _best_few(paths, [*map(solve, [paths.mean, *seeds.values])], most)
    for _ in range(0 if is_slow else _REFINEMENTS):
        cheapest = _costs_eur(paths, plans).argmin(axis=0)
        means = (paths.values[cheapest == number].mean(axis=0) for number in np.unique(cheapest))
        refined = [*map(solve, means)]
        options = (_best_few(paths, each, most) for each in (refined, [*refined, *plans]))
        plans = min([plans, *options], key=lambda each: _costs_eur(paths, each).min(axis=0).mean())
    return plans


def _best_few(paths: Scenarios, plans: list[Alternative], most: int) -> list[Alternative]:
    """Add whichever lowers the expected cost most, for as long as one does."""
    costs_eur = _costs_eur(paths, plans)
    chosen = [int(costs_eur.mean(axis=1).argmin())]
    while len(chosen) < most:
        gains_eur = (costs_eur[chosen].min(axis=0) - costs_eur).clip(min=0).mean(axis=1)
        if gains_eur.max() < _LEAST_GAIN_EUR:
            break
        chosen.append(int(gains_eur.argmax()))
    return [plans[number] for number in chosen]


def _costs_eur(paths: Scenarios, plans: list[Alternative]) -> Floats:
    """By plan and path."""
    energies_mwh = np.array([plan.position_mw for plan in plans]) * paths.grid.hours
    costs_eur: Floats = energies_mwh @ paths.values.T + [[plan.other_eur] for plan in plans]
    return costs_eur


def _is_drawn(situation: Situation) -> bool:
    """By the date alone, so that a higher rate rejects the same days and more."""
    draw = int.from_bytes(sha256(str(situation.auction.day).encode()).digest()[:4]) / 2**32
    return not situation.live and draw < situation.strategy.block_rejection_rate
