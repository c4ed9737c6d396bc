"""One plan for each flexible asset, once an auction has cleared."""

from dataclasses import replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import States
from flexbid.decisions.beliefs import demand_scenarios, imbalance_model
from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.grid import Grid
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Plan
from flexbid.planning.coordination import Planner
from flexbid.planning.model import Problem, optimise_day
from flexbid.planning.schedule import Optimise, Schedule, caveats, plan_assets
from flexbid.planning.signals import site_signals
from flexbid.scenarios.sets import Scenarios


def reschedule(situation: Situation) -> Schedule:
    """Re-plan the periods that the auction covers. `situation.orders` includes its orders."""
    if situation.method == "passive" or not situation.replans:
        return standing_schedule(situation)
    grid = situation.day_grid.since(situation.auction.grid.start)
    prices, states, notes = situation.latest_prices_eur_mwh(grid), situation.states(grid), []
    if not all(trades.complete for trades in situation.trades.values()):
        notes.append("a result was not in on time: planned on the expected prices and position")
    if np.isnan(prices).any():
        return standing_schedule(situation, "no prices to plan on: flexibility is left unmanaged")
    problem = planning_problem(situation, grid, prices, states)
    try:
        schedule = _coordinate(situation, problem, states)
    except SolveError as error:
        note = f"the solver gave no plan ({error}): kept the plans as they stood"
        return standing_schedule(situation, *notes, note)
    return replace(schedule, fallbacks=(*notes, *schedule.fallbacks))


def planning_problem(situation: Situation, grid: Grid, prices: Floats, states: States) -> Problem:
    demand = demand_scenarios(situation, situation.method, grid)
    aware = situation.strategy.rescheduling == "position_aware"
    return Problem(
        units=situation.compile(states, situation.horizon(grid)),
        prices=Scenarios.certain(grid, prices),
        demand_mw=demand.scenarios.mean,
        position_mw=expected_position_mw(situation, grid, prices),
        headroom_mw=situation.headroom_mw(*demand.extremes_mw),
        imbalance=imbalance_model(situation, demand, prices[None], bidding=False)
        if aware
        else None,
        tomorrow_eur_mwh=situation.tomorrow_eur_mwh,
        network=situation.network(grid),
    )


def _coordinate(situation: Situation, problem: Problem, states: States) -> Schedule:
    """Solve by the method that `[coordination]` names."""
    solver, settings = situation.setup.solver, situation.setup.coordination
    if problem.network is None:
        return solve_schedule(situation, problem, states, solver)
    if not problem.network.enforced:  # A yardstick that ignores the feeder needs no second solve.
        settings = settings.model_copy(update={"method": "central"})
    planner = Planner(settings)
    schedule = solve_schedule(situation, problem, states, solver, planner)
    notes = (*schedule.fallbacks, *planner.notes)
    return replace(schedule, fallbacks=notes, coordination=planner.summary())


def solve_schedule(
    situation: Situation,
    problem: Problem,
    states: States,
    solver: SolverSettings,
    optimise: Optimise = optimise_day,
) -> Schedule:
    grid = problem.prices.grid
    rest = plan_assets(problem, states, situation.horizon(grid), solver, optimise=optimise)
    past = situation.past(grid)
    plans = {name: past.get(name, Plan.empty()).then(plan) for name, plan in rest.plans.items()}
    network = rest.network and replace(
        rest.network, signals=tuple(site_signals(problem, rest.network.state, solver))
    )
    return replace(rest, plans=plans, network=network)


def standing_schedule(situation: Situation, *notes: str) -> Schedule:
    """The current plans, or what the assets do unmanaged if there are none yet."""
    grid = situation.day_grid
    states = situation.states(grid, {}, lambda _: np.zeros(grid.size))
    return Schedule(
        situation.standing_plans, None, (*notes, *caveats(states, situation.horizon(grid)))
    )


def expected_position_mw(situation: Situation, grid: Grid, prices_eur_mwh: Floats) -> Floats:
    """The position, with day-ahead orders that lack a result cleared at `prices_eur_mwh`.

    Intraday orders that lack one count as not traded, as those auctions do fail.
    """
    position_mw = np.zeros(grid.size)
    for auction, trades in situation.trades.items():
        guess_mw = np.zeros(auction.grid.size)
        if auction.is_day_ahead:
            expected = grid.convert(prices_eur_mwh, auction.grid)
            guess_mw = situation.orders[auction].cleared_mw(expected)
        power_mw = np.where(np.isnan(trades.power_mw), guess_mw, trades.power_mw)
        position_mw += replace(trades, power_mw=power_mw).over(grid)[0]
    return position_mw
