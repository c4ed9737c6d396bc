"""One plan for each flexible asset, once an auction has cleared."""

from dataclasses import replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE
from flexbid.decisions.beliefs import Demand, demand_scenarios
from flexbid.decisions.framing import Frame
from flexbid.decisions.position import imbalance_model
from flexbid.decisions.selling import Plants
from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.grid import Grid
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Steps, extended
from flexbid.planning.coordination import Planner
from flexbid.planning.model import Problem, optimise_day
from flexbid.planning.schedule import Optimise, Schedule, plan_assets, shortfalls
from flexbid.planning.signals import site_signals
from flexbid.scenarios.sets import Scenarios


def reschedule(situation: Situation) -> Schedule:
    """Re-plan the periods that the auction covers. `situation.orders` includes its orders."""
    if situation.method == "passive" or not situation.replans:
        return standing_schedule(situation)
    grid = situation.day_grid.since(situation.auction.grid.start)
    prices, notes = situation.latest_prices_eur_mwh(grid), []
    if not all(trades.complete for trades in situation.trades.values()):
        notes.append("a result was not in on time: planned on the expected prices and position")
    if np.isnan(prices).any():
        return standing_schedule(situation, "no prices to plan on: flexibility is left unmanaged")
    frame = Frame.of(situation, grid)
    notes += situation.world.input_notes()
    try:
        schedule = _coordinate(frame, planning_problem(frame, grid, prices))
    except SolveError as error:
        note = f"the solver gave no plan ({error}): kept the plans as they stood"
        return standing_schedule(situation, *notes, note)
    return replace(schedule, fallbacks=(*notes, *schedule.fallbacks))


def planning_problem(frame: Frame, grid: Grid, prices_eur_mwh: Floats) -> Problem:
    situation, imbalance = frame.situation, None
    position_mw = expected_position_mw(situation, grid, prices_eur_mwh)
    demand = demand_scenarios(situation, situation.method, grid)
    frame, demand = with_unsold_stopped(frame, demand, prices_eur_mwh, position_mw)
    if situation.strategy.rescheduling == "position_aware":
        imbalance = imbalance_model(
            situation, demand, prices_eur_mwh[None], bidding=False, units=frame.units
        )
    return frame.problem(Scenarios.certain(grid, prices_eur_mwh), demand, position_mw, imbalance)


def with_unsold_stopped(
    frame: Frame, demand: Demand, prices_eur_mwh: Floats, position_mw: Floats
) -> tuple[Frame, Demand]:
    """Arrays are by period up to midnight."""
    situation, grid = frame.situation, demand.scenarios.grid
    plants = Plants.of(situation, grid, frame.latest)
    if not plants.each:
        return frame, demand
    names = {plant.name for plant in plants.each}
    others_mw = sum(unit.most_mw.max() for unit in frame.units if unit.name not in names)
    others_mw = np.where(situation.auction_remains(grid), np.inf, others_mw)
    stopped = plants.unsold(prices_eur_mwh, position_mw, demand, others_mw)
    idle = {p.name: stopped[p.name] & (p.most_mw <= TOLERANCE) for p in plants.each}
    frame = replace(frame, running=plants.running(stopped), stopped=idle)
    return frame, plants.capped(demand, stopped)


def _coordinate(frame: Frame, problem: Problem) -> Schedule:
    """Solve by the method that `[coordination]` names."""
    solver, settings = frame.situation.setup.solver, frame.situation.setup.coordination
    if problem.network is None:
        return solve_schedule(frame, problem, solver)
    if not problem.network.enforced:  # A yardstick that ignores the feeder needs no second solve.
        settings = settings.model_copy(update={"method": "central"})
    notes: tuple[str, ...] = ()
    if problem.reserve and settings.method != "central":  # The day keeps a reserve since removed.
        settings = settings.model_copy(update={"method": "central"})
        notes = ("the day's terms hold a reserve, which ADMM cannot: planned centrally",)
    planner = Planner(settings)
    schedule = solve_schedule(frame, problem, solver, planner)
    notes = (*notes, *schedule.fallbacks, *planner.notes)
    return replace(schedule, fallbacks=notes, coordination=planner.summary())


def solve_schedule(
    frame: Frame, problem: Problem, solver: SolverSettings, optimise: Optimise = optimise_day
) -> Schedule:
    """The earlier periods keep the orders that they had, whatever became of them."""
    situation = frame.situation
    rest = plan_assets(problem, frame.states, frame.steps.horizon, solver, optimise=optimise)
    first = situation.day_grid.index(frame.steps.periods.start)
    earlier = (
        {name: plan.cut(0, first) for name, plan in situation.standing_plans.items()}
        if first
        else {}
    )
    network = rest.network and replace(
        rest.network, signals=tuple(site_signals(problem, rest.network.state, solver))
    )
    return replace(rest, plans=extended(earlier, rest.plans), network=network)


def standing_schedule(situation: Situation, *notes: str) -> Schedule:
    """The current plans, or what the assets do unmanaged if there are none yet."""
    steps, plans = (
        Steps.of(situation.day_grid, situation.setup.market.civil_timezone),
        situation.standing_plans,
    )
    return Schedule(
        plans, None, (*notes, *shortfalls(plans, situation.opening(steps), steps.horizon))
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
