"""The study of a day's `[[islanding]]` windows. It changes neither plans nor trades."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from flexbid.assets.plan import Plan
from flexbid.decisions.situation import Situation, States
from flexbid.errors import SolveError
from flexbid.network.islanding import Island, Service, island
from flexbid.optimization.model import Problem, optimise_plans

PlanIsland = Callable[[Island], tuple[Mapping[str, Plan], tuple[str, ...]]]


@dataclass(frozen=True)
class Outage:
    services: tuple[Service, ...] = ()
    notes: tuple[str, ...] = ()


def study_outage(
    situation: Situation, problem: Problem, states: States, plan_together: PlanIsland
) -> Outage:
    """`plan_together` gives the networked plans and its notes. A site alone needs no method."""
    config, grid = situation.config, problem.prices.grid
    if config.network is None or not situation.auction.is_day_ahead:
        return Outage()
    together = island(
        problem,
        states,
        situation.horizon(grid),
        config.network,
        config.islanding,
        lambda series: situation.expected(series, grid),
    )
    if together is None:
        return Outage()
    try:
        plans, remarks = plan_together(together)
        solved = [(together, "networked", plans)] + [
            (each, "alone", optimise_plans(each.problem, config.solver)[0])
            for each in together.alone()
        ]
    except SolveError as error:
        return Outage(notes=(f"islanding: the solver gave no plan ({error})",))
    services, notes = [], list(remarks)
    for each, arrangement, plans in solved:
        services += each.services(plans, arrangement)
        if left_mwh := each.unbalanced_mwh(plans):
            who = "the network" if each is together else f"site {services[-1].site!r} alone"
            notes.append(f"{who} cannot balance {left_mwh:.3f} MWh, even by shedding")
    return Outage(tuple(services), tuple(f"islanding: {note}" for note in notes))
