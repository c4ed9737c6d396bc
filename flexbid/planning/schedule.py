"""Solving for plans, and checking them without the solver and by an AC power flow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Breach, States
from flexbid.assets.reserve import REQUIRED, HoldsReserve, held_mw
from flexbid.errors import SolveError
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.optimization.blocks import Unit
from flexbid.optimization.diagnosis import conflicts
from flexbid.optimization.settings import SolveReport, SolverSettings
from flexbid.plan import Horizon, Plan, total_power_mw
from flexbid.planning.coordination import Coordination
from flexbid.planning.model import Planned, Problem, optimise_day
from flexbid.planning.reserve import shortfall_notes
from flexbid.planning.signals import Signal
from flexbid.scenarios.sets import Scenarios

_AC_ROUNDS = 4


Result = TypeVar("Result")
Optimise = Callable[[Problem, SolverSettings], Planned]


@dataclass(frozen=True)
class NetworkPlan:
    """Over the steps that were planned."""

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
    reactive_mvar: dict[str, Floats] = field(default_factory=dict)
    """Each inverter's set-points, from the first period that was planned."""


class _AssetError(SolveError):
    def __init__(self, causes: dict[str, str]) -> None:
        super().__init__("; ".join(f"{name!r} {cause}" for name, cause in causes.items()))
        self.causes = causes


def around_faults(
    problem: Problem,
    states: States,
    horizon: Horizon,
    solver: SolverSettings,
    solve: Callable[[Problem, States], Result],
) -> tuple[Result, list[str]]:
    """Solve, and while an asset has no valid plan, leave that one unmanaged and solve again."""
    notes = list(dict.fromkeys(note for charge in problem.charges for note in charge.notes))
    while True:
        try:
            return solve(problem, states), notes
        except _AssetError as fault:
            causes = fault.causes
        except SolveError as error:
            causes = conflicts(problem.units, solver) if "infeasible" in str(error) else {}
            if not causes:
                raise
        notes += [f"{name} {cause}: left it unmanaged" for name, cause in causes.items()]
        left = {
            a.name: Unit.following(a.name, horizon, a.unmanaged(horizon, s))
            for a, s in states.items()
            if a.name in causes
        }
        problem = replace(problem, units=tuple(left.get(unit.name, unit) for unit in problem.units))
        states = {asset: state for asset, state in states.items() if asset.name not in causes}


def plan_assets(
    problem: Problem,
    states: States,
    horizon: Horizon,
    solver: SolverSettings,
    report_periods: int | None = None,
    optimise: Optimise = optimise_day,
) -> Schedule:
    """Solve, check each plan and keep today's. Overloads count in the first `report_periods`."""
    today = len(horizon.today)
    periods = report_periods or today

    def solve(problem: Problem, states: States) -> tuple[Planned, NetworkPlan | None, list[str]]:
        planned, network, notes = within_ac_limits(problem, horizon, solver, periods, optimise)
        found = _breaches(planned.plans, states, horizon)
        if faults := {
            name: f"was planned so that it {breach}"
            for name, breach in found
            if not breach.gives_way
        }:
            raise _AssetError(faults)
        return planned, network, notes

    (planned, network, breaches), notes = around_faults(problem, states, horizon, solver, solve)
    plans, report = planned.plans, planned.report
    notes += [
        *shortfalls(plans, states, horizon),
        *report.fallbacks,
        *breaches,
        *_overloads(problem, plans, horizon, periods),
        *_departures(problem, plans, horizon, periods),
    ]
    if reserve := problem.reserve:
        short_mw = reserve.required_mw - held_mw(states, plans, horizon, reserve.ready)
        notes += shortfall_notes(short_mw[:periods], horizon)
        # Delivery holds the assets to what was asked, and not to a load that nobody expected.
        plans = plans | {
            a.name: replace(
                plans[a.name], levels={**plans[a.name].levels, REQUIRED: reserve.required_mw}
            )
            for a in states
            if isinstance(a, HoldsReserve)
        }
    reactive_mvar = network.problem.reactive_mvar(network.state, plans) if network else {}
    return Schedule(
        {name: plan.cut(0, today) for name, plan in plans.items()},
        *(report, tuple(notes), network),
        reactive_mvar={name: mvar[:today] for name, mvar in reactive_mvar.items()},
    )


def shortfalls(plans: Mapping[str, Plan], states: States, horizon: Horizon) -> list[str]:
    """Each promise that gives way."""
    return [
        f"{name} {breach}" for name, breach in _breaches(plans, states, horizon) if breach.gives_way
    ]


def _breaches(
    plans: Mapping[str, Plan], states: States, horizon: Horizon
) -> list[tuple[str, Breach]]:
    return [
        (asset.name, breach)
        for asset, state in states.items()
        for breach in asset.violations(plans[asset.name], horizon, state)
        if breach.periods[0] in horizon.today
    ]


def _overloads(
    problem: Problem, plans: Mapping[str, Plan], horizon: Horizon, periods: int
) -> list[str]:
    flexible_mw, (low_mw, high_mw) = total_power_mw(plans, len(horizon.hours)), problem.headroom_mw
    overload_mw = np.maximum(low_mw - flexible_mw, flexible_mw - high_mw)[:periods]
    if overload_mw.max() > TOLERANCE:
        worst = int(overload_mw.argmax())
        powers = [
            f"{name} at {p.power_mw[worst]:.3f}"
            for name, p in plans.items()
            if abs(p.power_mw[worst]) > TOLERANCE
        ]
        return [
            f"no plan fits the connection: {overload_mw[worst]:.3f} MW over "
            f"at {horizon.clock(worst)}, with "
            + ", ".join([f"net demand at {problem.demand_mw[worst]:.3f}", *powers])
        ]
    safe_mw = (problem.safe_headroom_mw or problem.headroom_mw)[1]
    if (exposed := (flexible_mw > safe_mw + TOLERANCE)[:periods]).any():
        when = horizon.clock(int(exposed.argmax()))
        return [f"the connection has too little room for forecast errors at {when}"]
    return []


def _departures(
    problem: Problem, plans: Mapping[str, Plan], horizon: Horizon, periods: int
) -> list[str]:
    if problem.imbalance is None or (band_mw := problem.imbalance.band_mw) is None:
        return []
    cover_mw = (problem.position_mw - total_power_mw(plans, len(horizon.hours)))[: band_mw[0].size]
    beyond_mw = np.abs(cover_mw - cover_mw.clip(*band_mw))[:periods]
    left_mw = (beyond_mw - problem.imbalance.tick_mw - TOLERANCE).clip(min=0)
    # What an asset must do about news is the forecast's uncertainty, and no broken promise.
    if left_mw @ problem.hours[: left_mw.size] <= problem.news_mwh:
        return []
    when = horizon.clock(int(beyond_mw.argmax()))
    return [f"no plan fits the position: {beyond_mw.max():.3f} MW outside its band at {when}"]


def within_ac_limits(
    problem: Problem,
    horizon: Horizon,
    solver: SolverSettings,
    periods: int | None,
    optimise: Optimise,
) -> tuple[Planned, NetworkPlan | None, list[str]]:
    """Plan, and while the AC flow finds a breach, tighten the linear limits and plan again."""
    strains: list[str] = []
    for _ in range(_AC_ROUNDS):
        planned, network = optimise(problem, solver), problem.network
        if network is None or planned.network is None:
            return planned, None, []
        earlier, strains = (
            strains,
            network.violations(planned.network, horizon, periods, cautious=True),
        )
        plan = NetworkPlan(network, planned.network, problem.prices)
        if strains in ([], earlier) or planned.network.power_flow is None:
            break
        problem = replace(problem, network=network.tightened(planned.network))
    notes = [
        f"no plan fits the network: {breach}"
        for breach in plan.problem.violations(plan.state, horizon, periods)
    ]
    notes = notes or [f"with a large forecast error, {strain}" for strain in strains]
    held = plan.problem.feeder
    if held and held.feeder.settings.ac_check and not plan.state.power_flow:
        notes.append("the plan had no AC check: install the feeder extra, or set ac_check = false")
    return planned, plan, notes
