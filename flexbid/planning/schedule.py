"""Solving for plans, and checking them without the solver and by an AC power flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexbid.assets.base import TOLERANCE, States
from flexbid.errors import SolveError
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.optimization.settings import SolveReport, SolverSettings
from flexbid.plan import Horizon, Plan, total_power_mw
from flexbid.planning.coordination import Coordination
from flexbid.planning.model import Planned, Problem, optimise_day
from flexbid.planning.signals import Signal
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


def plan_assets(
    problem: Problem,
    states: States,
    horizon: Horizon,
    solver: SolverSettings,
    report_periods: int | None = None,
    optimise: Optimise = optimise_day,
) -> Schedule:
    """Solve and check each plan. Overloads count in the first `report_periods`."""
    planned, network, breaches = within_ac_limits(
        problem, horizon, solver, report_periods, optimise
    )
    plans, report = planned.plans, planned.report
    for asset, state in states.items():
        if faults := list(asset.violations(plans[asset.name], horizon, state)):
            raise SolveError(f"the plan for {asset.name!r} {' and '.join(faults)}")
    notes = [*caveats(states, horizon), *report.fallbacks, *breaches]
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


def within_ac_limits(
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


def caveats(states: States, horizon: Horizon) -> list[str]:
    return [
        f"{a.name}: {caveat}" for a, state in states.items() for caveat in a.caveats(horizon, state)
    ]
