"""From the plant's one power, as ordered or as metered, to what each unit is to do."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.heat_plant.chp import CHP
from flexbid.assets.heat_plant.control import Controller, Order
from flexbid.assets.heat_plant.units import PUMP, Units
from flexbid.plan import Plan

_MOVED_MW = 1e-9


def heat_led(units: Units) -> Plan:
    size, chp = len(units.horizon.hours), units.works.chp
    likely_mw = np.zeros(size)  # Each step that it gets wrong costs a pass over the horizon.
    if chp:
        usual_mwh = units.works.tank.initial_mwh if units.works.tank else 0.0
        lost_mw = usual_mwh * (1 - np.array(units.kept)) / np.array(units.horizon.hours)
        likely_mw = (np.array(units.state.demand_mw[:size]) + lost_mw) / chp.heat_per_mw
        likely_mw = likely_mw.clip(max=chp.max_power_mw) * (likely_mw >= chp.min_power_mw)
    controller = Controller(units, likely_mw, np.full(size, np.nan))
    for _ in range(size):
        controller.step(controller.habit())
    return controller.plan()


def carried_out(units: Units, plan: Plan, meter_mw: Floats, read_mwh: Floats) -> Plan:
    """A power that is not that of the plan's own units has been held back, and is a limit."""
    is_read = ~np.isnan(meter_mw)
    power_mw = np.where(is_read, meter_mw, plan.power_mw)
    chp_mw = _chp_mw(units, plan, power_mw)
    read_mw = np.where(is_read, _shown_mw(units, plan, power_mw, chp_mw), np.nan)
    chp_mw = np.where(is_read, read_mw, chp_mw)
    moved_mw = plan.power_mw - (plan.level(PUMP) - plan.level(CHP))
    least_mw = np.where(moved_mw > _MOVED_MW, power_mw, -np.inf)
    most_mw = np.where(moved_mw < -_MOVED_MW, power_mw, np.inf)
    columns = (power_mw, chp_mw, plan.stored_mwh, least_mw, most_mw, is_read, read_mwh)
    controller = Controller(units, chp_mw, read_mw)
    for cells in zip(*(column.tolist() for column in columns), strict=True):
        controller.step(Order(*cells))
    return controller.plan()


def _chp_mw(units: Units, plan: Plan, power_mw: Floats) -> Floats:
    """For another power than planned, one unit turns down before the other turns up."""
    chp_mw, pump_mw = (np.nan_to_num(plan.level(name)) for name in (CHP, PUMP))
    chp_mw = np.maximum(np.minimum(chp_mw, pump_mw - power_mw), -power_mw)
    return np.where((chp_mw > _MOVED_MW) & bool(units.works.chp), chp_mw, 0.0)


def _shown_mw(units: Units, plan: Plan, meter_mw: Floats, chp_mw: Floats) -> Floats:
    """One meter cannot tell two running units apart, so it is read in the likeliest way."""
    least_mw = units.works.chp.min_power_mw if units.works.chp else 0.0
    is_dead = (np.abs(meter_mw) <= TOLERANCE) & (np.abs(plan.power_mw) > TOLERANCE)
    can_run = (plan.level(PUMP) > TOLERANCE) & (meter_mw + least_mw <= np.array(units.pump_mw))
    runs = can_run & (chp_mw > least_mw / 2) & ~is_dead
    alone_mw = (-meter_mw).clip(min=0) * bool(units.works.chp)
    return np.where(runs, np.maximum(chp_mw, least_mw), alone_mw)
