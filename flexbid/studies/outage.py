"""The study of a day's `[[islanding]]` windows. It changes neither plans nor trades."""

from collections.abc import Sequence
from dataclasses import dataclass

from flexbid.decisions.rescheduling import planning_problem
from flexbid.errors import SolveError
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.planning.coordination import Planner
from flexbid.planning.model import optimise_plans
from flexbid.planning.schedule import shortfalls, within_ac_limits
from flexbid.studies.day import PlannedDay
from flexbid.studies.islanding import Service, island
from flexbid.studies.settings import Islanding


@dataclass(frozen=True)
class Outage:
    services: tuple[Service, ...] = ()
    notes: tuple[str, ...] = ()


def study_outage(day: PlannedDay, windows: Sequence[Islanding]) -> Outage:
    """The network plans by the configured method. A site alone needs none."""
    situation, states = day.situation, day.frame.states
    setup, grid = situation.setup, situation.day_grid
    if setup.network is None:
        return Outage()
    problem = planning_problem(day.frame, grid, day.prices_eur_mwh)
    together = island(
        problem,
        states,
        day.horizon,
        setup.network,
        windows,
        day.frame.expected,
    )
    if together is None:
        return Outage()
    held = situation.strategy.respects_feeder
    planner = Planner(setup.coordination if held else CoordinationSettings())
    try:
        planned, _, breaches = within_ac_limits(
            together.problem, day.horizon, setup.solver, None, planner
        )
        solved = [(together, "networked", planned.plans)] + [
            (each, "alone", optimise_plans(each.problem, setup.solver)[0])
            for each in together.alone()
        ]
    except SolveError as error:
        return Outage(notes=(f"islanding: the solver gave no plan ({error})",))
    services, notes = [], [*breaches, *planner.notes]
    for each, arrangement, plans in solved:
        services += each.services(plans, arrangement)
        notes += [f"{arrangement}, {note}" for note in shortfalls(plans, each.states, day.horizon)]
        if left_mwh := each.unbalanced_mwh(plans):
            who = "the network" if each is together else f"site {services[-1].site!r} alone"
            notes.append(f"{who} cannot balance {left_mwh:.3f} MWh, even by shedding")
    return Outage(tuple(services), tuple(f"islanding: {note}" for note in notes))
