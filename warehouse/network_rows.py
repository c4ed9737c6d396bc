"""The rows that a plan on a network adds."""

import numpy as np

from flexbid.arrays import Bools, Ints
from flexbid.grid import Grid
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.planning.schedule import NetworkPlan, Schedule
from schemas.tables import (
    BUS_DELIVERIES,
    BUS_PLANS,
    COORDINATION,
    COORDINATION_STEPS,
    FEEDER_DELIVERIES,
    FEEDER_PLANS,
    SITE_PLANS,
    Table,
)
from warehouse.rows import Row, columns, periods


def from_network(plan: NetworkPlan, grid: Grid) -> dict[Table, list[Row]]:
    """`grid` is of the plan's first steps, which are today's."""
    state, today = plan.state, np.arange(grid.size)
    signals = [
        periods(grid)
        | {name: value if name == "site" else value[today] for name, value in vars(signal).items()}
        for signal in plan.signals
    ]
    if plan.problem.feeder is None:
        return {SITE_PLANS: signals}
    buses, totals = _feeder(plan.problem, state, grid, today)
    if state.marginal_eur_mwh is not None:
        buses["price_eur_mwh"] = (plan.prices.mean + state.marginal_eur_mwh)[:, today].ravel()
    return {SITE_PLANS: signals, BUS_PLANS: [buses], FEEDER_PLANS: [totals]}


def from_delivered_feeder(
    problem: NetworkProblem, state: NetworkState, grid: Grid, known: Bools
) -> dict[Table, list[Row]]:
    buses, totals = _feeder(problem, state, grid, np.flatnonzero(known))
    return {BUS_DELIVERIES: [buses], FEEDER_DELIVERIES: [totals]} if known.any() else {}


def _feeder(
    problem: NetworkProblem, state: NetworkState, grid: Grid, wanted: Ints
) -> tuple[Row, Row]:
    held, flow = problem.feeder, state.power_flow
    if held is None or state.voltage_pu is None or state.losses_mw is None:
        raise ValueError("There is no feeder.")
    buses = periods(grid, np.tile(wanted, len(held.feeder.buses))) | {
        "bus": np.repeat(held.feeder.buses, wanted.size),
        "voltage_pu": state.voltage_pu[:, wanted].ravel(),
        "ac_voltage_pu": flow.voltage_pu[:, wanted].ravel() if flow else None,
    }
    totals = {
        "power_mw": held.fixed_mw.sum(axis=0) + state.site_mw.sum(axis=0),
        "reactive_mvar": held.fixed_mvar.sum(axis=0) + state.site_mvar.sum(axis=0),
        "losses_mw": flow.losses_mw if flow else state.losses_mw,
    }
    return buses, periods(grid, wanted) | {name: values[wanted] for name, values in totals.items()}


def from_coordination(schedule: Schedule) -> dict[Table, list[Row]]:
    found = {
        COORDINATION: schedule.coordination.records if schedule.coordination else (),
        COORDINATION_STEPS: schedule.coordination.steps if schedule.coordination else (),
    }
    return {table: columns(items) for table, items in found.items() if items}
