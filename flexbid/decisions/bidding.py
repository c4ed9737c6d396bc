"""The orders for one auction. There are always some, by a simpler method if need be."""

from dataclasses import dataclass, field, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.decisions.beliefs import (
    Demand,
    demand_scenarios,
    imbalance_model,
    plan_scenarios,
    price_scenarios,
)
from flexbid.decisions.framing import Frame
from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.forecasting.power import supplied_power
from flexbid.market.names import NET_DEMAND
from flexbid.market.orders import Curves, Orders, assign_steps, legal_orders
from flexbid.optimization.lots import best_lots, step_prices
from flexbid.optimization.risk import Risk
from flexbid.optimization.settings import SolveReport
from flexbid.plan import total_power_mw
from flexbid.planning.model import optimise_curves
from flexbid.planning.schedule import around_faults
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Bid:
    orders: Orders
    scenarios: dict[str, Scenarios] = field(default_factory=dict)
    """What the orders rest on, by variable."""
    report: SolveReport | None = None
    fallbacks: tuple[str, ...] = ()


def decide_bid(situation: Situation) -> Bid:
    if situation.method == "passive":
        return _passive_bid(situation)
    if outstanding := [
        held.name for held, trades in situation.trades.items() if not trades.complete
    ]:
        note = f"no result of {', '.join(outstanding)} yet: not trading on a guessed position"
        return Bid(Orders.none(situation.auction.grid), fallbacks=(note,))
    wanted = np.ones(situation.auction.grid.size, bool)
    if situation.strategy.intraday_periods == "nearest" and not situation.auction.is_day_ahead:
        wanted = ~situation.auction_remains(situation.auction.grid)
    if not wanted.any():
        return Bid(Orders.none(situation.auction.grid))
    bid = _best_bid(situation)
    return replace(bid, orders=bid.orders.only(wanted))


def _best_bid(situation: Situation) -> Bid:
    notes = [*situation.outlook.fallbacks, *situation.spreads.fallbacks]
    for method in dict.fromkeys((situation.method, "point")):
        prices = price_scenarios(situation, method)
        if prices is None:
            notes.append("no price to forecast from: bought the forecast at any price")
            break
        try:
            bid = bid_on(situation, prices, demand_scenarios(situation, method, prices.grid))
            return replace(bid, fallbacks=(*notes, *bid.fallbacks))
        except SolveError as error:
            notes.append(f"the solver gave no bid on {method} ({error}): used a simpler method")
    return _inflexible_bid(situation, situation.outlook.net_demand_mw, notes)


def bid_on(situation: Situation, prices: Scenarios, demand: Demand) -> Bid:
    """Build the model on these scenarios, solve it, and turn its curves into orders."""
    grid, rules, strategy = prices.grid, situation.auction.rules, situation.strategy
    scenarios = {"price": prices, NET_DEMAND: demand.scenarios}
    if situation.replans:
        frame = Frame.of(situation, grid)
    else:  # The flexible assets are then part of the demand.
        demand, setup = demand.plus(_planned_mw(situation)), situation.setup
        fixed = replace(
            setup, portfolio=replace(setup.portfolio, assets=setup.portfolio.fixed), network=None
        )
        frame = Frame.of(replace(situation, setup=fixed, in_force=None), grid)
    planned, plan_of = plan_scenarios(situation, prices, frame.units)
    imbalance = imbalance_model(situation, demand, planned.values, bidding=True)
    held_mw, (lowest_mw, highest_mw) = situation.position_mw(grid), _limits_mw(situation)
    problem = frame.problem(planned, demand, held_mw, imbalance)
    if strategy.cvar_weight:
        values = np.hstack([prices.values, problem.prices.values[plan_of, grid.size :]])
        outcomes = Scenarios(problem.prices.grid, values, prices.probabilities)
        unbought_mw = demand.plus(-held_mw).scenarios
        problem = replace(
            problem,
            risk=Risk(strategy.cvar_weight, strategy.cvar_level, outcomes, plan_of, unbought_mw),
        )
    steps, solver = (
        assign_steps(planned.values, planned.probabilities, rules),
        situation.setup.solver,
    )
    (curves, report), notes = around_faults(
        *(problem, frame.states, frame.steps.horizon, solver),
        lambda posed, _: optimise_curves(posed, steps, (lowest_mw, highest_mw), solver),
    )
    if demand.scenarios.size > 1:
        points = step_prices(prices, assign_steps(prices.values, prices.probabilities, rules))
        at_points = imbalance_model(situation, demand, points, bidding=True)
        lots_mw = best_lots(curves, imbalance, points, at_points, rules.quantity_tick_mw)
        curves = Curves(grid, points, lots_mw.clip(lowest_mw - held_mw, highest_mw - held_mw))
    return Bid(legal_orders(curves, rules), scenarios, report, (*notes, *report.fallbacks))


def _passive_bid(situation: Situation) -> Bid:
    demand_mw = np.zeros(situation.day_grid.size)
    notes: list[str] = []
    for exposure in situation.setup.portfolio.exposures:
        market = situation.setup.market
        forecast = supplied_power(situation.known, market, situation.auction, exposure.profile)
        demand_mw += exposure.mw_per_unit * forecast.values
        notes += forecast.fallbacks
    return _inflexible_bid(situation, demand_mw, notes)


def _inflexible_bid(situation: Situation, demand_mw: Floats, notes: list[str]) -> Bid:
    """Cover `demand_mw`, given by settlement period, and the plans as they stand."""
    grid = situation.auction.grid
    need_mw = situation.day_grid.since(grid.start).convert(demand_mw, grid) + _planned_mw(situation)
    trade_mw = need_mw.clip(*_limits_mw(situation)) - situation.position_mw(grid)
    orders = legal_orders(Curves.at_any_price(grid, trade_mw), situation.auction.rules)
    return Bid(orders, fallbacks=tuple(notes))


def _planned_mw(situation: Situation) -> Floats:
    """Flexible power on the auction's grid, if nothing is re-planned."""
    day_grid = situation.day_grid
    plans = situation.standing_plans
    return day_grid.convert(total_power_mw(plans, day_grid.size), situation.auction.grid)


def _limits_mw(situation: Situation) -> tuple[float, float]:
    """The connection's limits in whole ticks, so that rounding an order cannot pass them."""
    limits, tick_mw = situation.setup.portfolio.settings, situation.auction.rules.quantity_tick_mw
    lots = np.floor(np.round(np.array([limits.max_export_mw, limits.max_import_mw]) / tick_mw, 6))
    return -float(lots[0]) * tick_mw, float(lots[1]) * tick_mw
