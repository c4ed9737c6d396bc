"""The orders for one auction. There are always some, by a simpler method if need be."""

from dataclasses import dataclass, field, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.reduction import Reduction
from flexbid.decisions.alternatives import NoRoomError, Planner, with_group
from flexbid.decisions.beliefs import (
    Demand,
    demand_scenarios,
    plan_scenarios,
    price_scenarios,
)
from flexbid.decisions.framing import Frame
from flexbid.decisions.position import imbalance_model, is_firm, likely_trades_mw, limits_mw
from flexbid.decisions.selling import Plants
from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.forecasting.power import supplied_power
from flexbid.market.names import NET_DEMAND
from flexbid.market.orders import Curves, Orders, assign_steps, legal_orders
from flexbid.optimization.lots import best_lots, step_prices
from flexbid.optimization.risk import Risk
from flexbid.optimization.settings import SolveReport
from flexbid.plan import total_power_mw
from flexbid.planning.model import optimise_offer
from flexbid.planning.reserve import shortfall_notes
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
    bid, desk = _unlimited_bid(situation), situation.setup.portfolio.settings
    orders = bid.orders.within(desk.max_buy_eur_mwh, desk.min_sell_eur_mwh, situation.auction.rules)
    return replace(bid, orders=orders, fallbacks=(*bid.fallbacks, *situation.world.input_notes()))


def _unlimited_bid(situation: Situation) -> Bid:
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
    strategy, auction = situation.strategy, situation.auction
    if not (strategy.block_group and auction.is_day_ahead):
        return _bid_on(situation, prices, demand, with_blocks=False)
    try:
        if auction.rules.max_blocks < 2:
            raise NoRoomError("the auction takes no exclusive group on this day")
        if prices.size < 2:
            raise NoRoomError("there are no price scenarios to choose plans on")
        one_plan = strategy.model_copy(update={"plans": 1, "final_plans": 1})
        return _bid_on(replace(situation, strategy=one_plan), prices, demand, with_blocks=True)
    except (NoRoomError, SolveError) as error:
        bid = _bid_on(situation, prices, demand, with_blocks=False)
        return replace(bid, fallbacks=(*bid.fallbacks, f"bid curves and no blocks, as {error}"))


def _bid_on(situation: Situation, prices: Scenarios, demand: Demand, *, with_blocks: bool) -> Bid:
    grid, strategy, solver = prices.grid, situation.strategy, situation.setup.solver
    scenarios = {"price": prices, NET_DEMAND: demand.scenarios}
    if situation.replans:
        frame = Frame.of(situation, grid)
    else:  # The flexible assets are then part of the demand.
        demand, setup = demand.plus(_planned_mw(situation)), situation.setup
        fixed = replace(
            setup, portfolio=replace(setup.portfolio, assets=setup.portfolio.fixed), network=None
        )
        frame = Frame.of(replace(situation, setup=fixed, in_force=None), grid)
    plants, units = Plants.of(frame.situation, grid), frame.units
    if with_blocks and not situation.setup.portfolio.fixed and all(u.stores_only for u in units):
        raise NoRoomError("storage alone both buys and sells, and a block goes one way")
    rules = plants.rules_for_plans(situation.auction.rules)
    demand = plants.capped(demand, plants.stopped(np.full(grid.size, np.inf)))
    planned, plan_of = plan_scenarios(situation, prices, units)
    imbalance = imbalance_model(situation, demand, planned.values, bidding=True, units=units)
    held_mw, (lowest_mw, highest_mw) = situation.position_mw(grid), limits_mw(situation)
    problem = frame.problem(planned, demand, held_mw, imbalance)
    problem = replace(problem, units=plants.for_limits_only(units, planned))
    if strategy.cvar_weight:
        values = np.hstack([prices.values, problem.prices.values[plan_of, grid.size :]])
        outcomes = Scenarios(problem.prices.grid, values, prices.probabilities)
        unbought_mw = demand.plus(-held_mw).scenarios
        problem = replace(
            problem,
            risk=Risk(strategy.cvar_weight, strategy.cvar_level, outcomes, plan_of, unbought_mw),
        )
    steps = assign_steps(planned.values, planned.probabilities, rules)
    firm = is_firm(situation, demand, units) if imbalance.band_mw else None
    likely_mw = likely_trades_mw(situation, demand, prices.mean)
    offer, notes = around_faults(
        *(problem, frame.states, frame.steps.horizon, solver),
        lambda posed, _: optimise_offer(
            posed, steps, (lowest_mw, highest_mw), solver, firm, likely_mw
        ),
    )
    notes += shortfall_notes(offer.reserve_short_mw, frame.steps.horizon)
    curves, at_points = offer.curves, imbalance
    if demand.scenarios.size > 1:
        points = step_prices(prices, assign_steps(prices.values, prices.probabilities, rules))
        at_points = imbalance_model(situation, demand, points, bidding=True, units=units)
        lots_mw = best_lots(curves, imbalance, points, at_points, rules.quantity_tick_mw)
        curves = Curves(grid, points, lots_mw)
    curves = plants.offered(curves, at_points.best_cover_mw(), planned.values, offer.powers_mw)
    quantities_mw = curves.quantities_mw.clip(lowest_mw - held_mw, highest_mw - held_mw)
    orders = legal_orders(replace(curves, quantities_mw=quantities_mw), rules)
    if with_blocks:
        orders = with_group(orders, offer, Planner(frame, problem, imbalance, firm, likely_mw))
    reductions = {asset.name for asset in frame.states if isinstance(asset, Reduction)}
    reach_mw = sum(
        np.abs(offer.powers_mw[unit.name]).max(axis=0)
        if unit.integers.size
        else unit.most_mw[: grid.size]
        for unit in units
        if unit.name not in reductions  # They only take from what is counted already.
    )
    notes += _too_small(situation, orders, np.abs(demand.scenarios.mean) + reach_mw)
    return Bid(orders, scenarios, offer.report, (*notes, *offer.report.fallbacks))


def _too_small(situation: Situation, orders: Orders, power_mw: Floats) -> list[str]:
    """`power_mw` is what the portfolio would have traded, or could."""
    auction, tick_mw = situation.auction, situation.auction.rules.quantity_tick_mw
    peak_mw = float(np.abs(power_mw).max())
    if not orders.is_empty or not auction.is_day_ahead or not 0 < peak_mw < tick_mw:
        return []
    return [
        f"placed no orders, as the portfolio's {peak_mw:.3g} MW is under the exchange's tick of "
        f"{tick_mw:g} MW, so all that it meters is imbalance: pool more assets, or lower "
        "quantity_tick_mw if a supplier takes smaller orders"
    ]


def _passive_bid(situation: Situation) -> Bid:
    demand_mw = np.zeros(situation.day_grid.size)
    notes: list[str] = []
    market, holidays = situation.setup.market, situation.setup.forecast.holidays
    for exposure in situation.setup.portfolio.exposures:
        forecast = supplied_power(
            situation.known, market, situation.auction, exposure.profile, holidays
        )
        demand_mw += exposure.mw_per_unit * forecast.values
        notes += forecast.fallbacks
    return _inflexible_bid(situation, demand_mw, notes)


def _inflexible_bid(situation: Situation, demand_mw: Floats, notes: list[str]) -> Bid:
    """Cover `demand_mw`, given by settlement period, and the plans as they stand."""
    grid = situation.auction.grid
    need_mw = situation.day_grid.since(grid.start).convert(demand_mw, grid) + _planned_mw(situation)
    trade_mw = need_mw.clip(*limits_mw(situation)) - situation.position_mw(grid)
    orders = legal_orders(Curves.at_any_price(grid, trade_mw), situation.auction.rules)
    return Bid(orders, fallbacks=(*notes, *_too_small(situation, orders, need_mw)))


def _planned_mw(situation: Situation) -> Floats:
    """Flexible power on the auction's grid, if nothing is re-planned."""
    day_grid = situation.day_grid
    plans = situation.standing_plans
    return day_grid.convert(total_power_mw(plans, day_grid.size), situation.auction.grid)
