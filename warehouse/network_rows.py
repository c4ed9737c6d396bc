"""The rows that a plan on a network adds."""

import numpy as np

from flexbid.planning.schedule import NetworkPlan, Schedule
from schemas.tables import (
    BUS_PLANS,
    COORDINATION,
    COORDINATION_STEPS,
    FEEDER_PLANS,
    SITE_PLANS,
    Table,
)
from warehouse.rows import Row, columns, periods


def from_network(plan: NetworkPlan) -> dict[Table, list[Row]]:
    state, when = plan.state, periods(plan.prices.grid)
    tables: dict[Table, list[Row]] = {SITE_PLANS: [when | vars(signal) for signal in plan.signals]}
    if plan.problem.feeder is None or state.voltage_pu is None:
        return tables
    flow, (bus, period) = state.power_flow, np.indices(state.voltage_pu.shape).reshape(2, -1)
    local = None if state.marginal_eur_mwh is None else plan.prices.mean + state.marginal_eur_mwh
    buses = {
        "bus": np.array(plan.problem.feeder.feeder.buses)[bus],
        "voltage_pu": state.voltage_pu.ravel(),
        "ac_voltage_pu": flow.voltage_pu.ravel() if flow else None,
        "price_eur_mwh": None if local is None else local.ravel(),
    }
    tables[BUS_PLANS] = [periods(plan.prices.grid, period) | buses]
    feeder = plan.problem.feeder
    totals = {
        "power_mw": feeder.fixed_mw.sum(axis=0) + state.site_mw.sum(axis=0),
        "reactive_mvar": feeder.fixed_mvar.sum(axis=0) + state.site_mvar.sum(axis=0),
        "losses_mw": flow.losses_mw if flow else state.losses_mw,
    }
    tables[FEEDER_PLANS] = [when | totals]
    return tables


def from_coordination(schedule: Schedule) -> dict[Table, list[Row]]:
    found = {
        COORDINATION: schedule.coordination.records if schedule.coordination else (),
        COORDINATION_STEPS: schedule.coordination.steps if schedule.coordination else (),
    }
    return {table: columns(items) for table, items in found.items() if items}
