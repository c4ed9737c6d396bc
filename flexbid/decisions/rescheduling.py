"""One plan for each flexible asset, once an auction has cleared."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.plan import Horizon, Plan
from flexbid.decisions.beliefs import demand_scenarios, imbalance_model
from flexbid.decisions.outage import study_outage
from flexbid.decisions.situation import Situation, States, total_power_mw
from flexbid.errors import SolveError
from flexbid.market.grid import Grid
from flexbid.network.coordination import Coordination, Planner
from flexbid.network.islanding import Island, Service
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.network.signals import Signal, site_signals
from flexbid.optimization.model import Planned, Problem, optimise_day
from flexbid.optimization.solver import SolveReport, SolverSettings
from flexbid.scenarios.sets import Scenarios

_AC_ROUNDS = 4

Optimise = Callable[[Problem, SolverSettings], Planned]


@dataclass(frozen=True)
class NetworkPlan:
    """Over the periods that were planned."""

    problem: NetworkProblem
    state: NetworkState
    prices: Scenarios
    signals: tuple[Signal, ...] = ()


@dataclass(frozen=True)
class Schedule:
    plans: dict[str, Plan]
    """For the whole day, on the settlement grid."""
    report: SolveReport | None = None
    fallbacks: tuple[str, ...] = ()
    network: NetworkPlan | None = None
    coordination: Coordination | None = None
    islanding: tuple[Service, ...] = ()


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
    demand = demand_scenarios(situation, situation.method, grid)
    aware = situation.strategy.rescheduling == "position_aware"
    problem = Problem(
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
    try:
        schedule = _coordinate(situation, problem, states)
    except SolveError as error:
        note = f"the solver gave no plan ({error}): kept the plans as they stood"
        return standing_schedule(situation, *notes, note)
    return replace(schedule, fallbacks=(*notes, *schedule.fallbacks))


def _coordinate(situation: Situation, problem: Problem, states: States) -> Schedule:
    """Solve by the method that `[coordination]` names, and study any loss of the grid."""
    solver, settings = situation.config.solver, situation.config.coordination
    if problem.network is None:
        return solve_schedule(situation, problem, states, solver)
    if not problem.network.enforced:  # A yardstick that ignores the feeder needs no second solve.
        settings = settings.model_copy(update={"method": "central"})
    planner = Planner(settings)
    schedule = solve_schedule(situation, problem, states, solver, planner)
    summary = planner.summary()

    def plan_island(island: Island) -> tuple[dict[str, Plan], tuple[str, ...]]:
        own, horizon = Planner(settings), situation.horizon(problem.prices.grid)
        planned, _, breaches = _within_ac_limits(island.problem, horizon, solver, None, own)
        return planned.plans, (*breaches, *own.notes)

    outage = study_outage(situation, problem, states, plan_island)
    notes = (*schedule.fallbacks, *planner.notes, *outage.notes)
    return replace(schedule, fallbacks=notes, coordination=summary, islanding=outage.services)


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


def plan_assets(
    problem: Problem,
    states: States,
    horizon: Horizon,
    solver: SolverSettings,
    report_periods: int | None = None,
    optimise: Optimise = optimise_day,
) -> Schedule:
    """Solve and check each plan. Overloads count in the first `report_periods`."""
    planned, network, breaches = _within_ac_limits(
        problem, horizon, solver, report_periods, optimise
    )
    plans, report = planned.plans, planned.report
    for asset, state in states.items():
        if faults := list(asset.violations(plans[asset.name], horizon, state)):
            raise SolveError(f"the plan for {asset.name!r} {' and '.join(faults)}")
    notes = [*_caveats(states, horizon), *report.fallbacks, *breaches]
    flexible_mw, (low_mw, high_mw) = total_power_mw(plans, len(horizon.hours)), problem.headroom_mw
    overload_mw = np.maximum(low_mw - flexible_mw, flexible_mw - high_mw)[:report_periods]
    if overload_mw.max() > TOLERANCE:
        worst = int(overload_mw.argmax())
        hour, minute = divmod(horizon.clock_minutes[worst], 60)
        powers = [
            f"{name} at {p.power_mw[worst]:.3f}"
            for name, p in plans.items()
            if abs(p.power_mw[worst]) > TOLERANCE
        ]
        notes.append(
            f"no plan fits the connection: {overload_mw[worst]:.3f} MW over "
            f"at {hour:02}:{minute:02}, with "
            + ", ".join([f"net demand at {problem.demand_mw[worst]:.3f}", *powers])
        )
    return Schedule(plans, report, tuple(notes), network)


def _within_ac_limits(
    problem: Problem,
    horizon: Horizon,
    solver: SolverSettings,
    periods: int | None,
    optimise: Optimise,
) -> tuple[Planned, NetworkPlan | None, list[str]]:
    """Plan, and while the AC flow finds a breach, tighten the linear limits and plan again."""
    breaches: list[str] = []
    for _ in range(_AC_ROUNDS):
        planned, network = optimise(problem, solver), problem.network
        if network is None or planned.network is None:
            return planned, None, []
        earlier, breaches = breaches, network.violations(planned.network, horizon, periods)
        plan = NetworkPlan(network, planned.network, problem.prices)
        if breaches in ([], earlier) or planned.network.power_flow is None:
            break
        problem = replace(problem, network=network.tightened(planned.network))
    notes = [f"no plan fits the network: {breach}" for breach in breaches]
    held = plan.problem.feeder
    if held and held.feeder.settings.ac_check and not plan.state.power_flow:
        notes.append("the plan had no AC check: install the feeder extra, or set ac_check = false")
    return planned, plan, notes


def standing_schedule(situation: Situation, *notes: str) -> Schedule:
    """The current plans, or what the assets do unmanaged if there are none yet."""
    grid = situation.day_grid
    states = situation.states(grid, {}, lambda _: np.zeros(grid.size))
    return Schedule(
        situation.standing_plans, None, (*notes, *_caveats(states, situation.horizon(grid)))
    )


def _caveats(states: States, horizon: Horizon) -> list[str]:
    return [
        f"{a.name}: {caveat}" for a, state in states.items() for caveat in a.caveats(horizon, state)
    ]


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
