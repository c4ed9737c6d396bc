"""The limits and promises that a plant's plan breaks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexbid.assets.base import TOLERANCE, Breach, broken
from flexbid.assets.heat_plant.chp import CHP, own_plan
from flexbid.assets.heat_plant.units import BOILER, DUMPED, PUMP, TANK, UNSERVED, Units
from flexbid.plan import Plan


def breaches(units: Units, plan: Plan, *, is_tank_read: bool = False) -> Iterator[Breach]:
    yield from _electric(units, plan)
    yield from _heat(units, plan)
    if units.works.tank:
        yield from _tank(units, plan, is_tank_read=is_tank_read)


def _electric(units: Units, plan: Plan) -> Iterator[Breach]:
    """By `power_mw`, which a review has cleared of a meter's error."""
    power_mw, most_mw = plan.power_mw, np.array(units.pump_mw)
    chp_mw = np.zeros(plan.size)
    if units.works.chp and units.state.chp:
        both = (plan.level(CHP) > TOLERANCE) & (plan.level(PUMP) > TOLERANCE)
        chp_mw = np.maximum(np.where(both, plan.level(CHP), 0.0), -power_mw)
        own = own_plan(plan, chp_mw)
        for each in units.works.chp.violations(own, units.horizon, units.state.chp):
            yield replace(each, what=f"has a CHP unit that {each.what}")
    pump_mw = power_mw + chp_mw
    is_inside = (pump_mw >= -TOLERANCE) & (pump_mw <= most_mw + TOLERANCE)
    yield from broken(~is_inside, "is outside its power range")


def _heat(units: Units, plan: Plan) -> Iterator[Breach]:
    demand_mw, cops = (np.array(x[: plan.size]) for x in (units.state.demand_mw, units.state.cops))
    boiler_mw, dumped_mw, unserved_mw = map(plan.level, (BOILER, DUMPED, UNSERVED))
    made_mw = units.heat_per_mw * plan.level(CHP) + cops * plan.level(PUMP) + boiler_mw
    astray_mw = made_mw + plan.level(TANK) - dumped_mw + unserved_mw - demand_mw
    yield from broken(~(np.abs(astray_mw) <= TOLERANCE), "breaks the heat balance")
    beyond_mw = np.abs(boiler_mw - boiler_mw.clip(0, units.boiler_mw))
    yield from broken(beyond_mw > TOLERANCE, "has a boiler that exceeds max_heat_mw")
    is_short, today = unserved_mw > TOLERANCE, units.horizon.today
    is_small = (is_short & (demand_mw > units.rated_heat_mw + TOLERANCE))[today].any()
    what = "leaves heat unserved" + ", as its units are too small" * bool(is_small)
    yield from broken(is_short, what, gives_way=True)
    if not units.works.dump_heat:
        yield from broken(dumped_mw > TOLERANCE, "dumps heat", gives_way=True)


def _tank(units: Units, plan: Plan, *, is_tank_read: bool) -> Iterator[Breach]:
    stored_mwh, drawn_mw = plan.stored_mwh, plan.level(TANK)
    beyond_mwh = np.abs(stored_mwh - stored_mwh.clip(0, units.tank_mwh))
    yield from broken(~(beyond_mwh <= TOLERANCE), "has a tank that is outside capacity_mwh")
    too_fast = np.abs(drawn_mw) > units.tank_mw + TOLERANCE
    yield from broken(too_fast, "has a tank that exceeds max_heat_mw")
    if not is_tank_read:  # No balance is as good as a reading: the heat itself has no meter.
        kept_mwh = np.append(units.state.stored_mwh, stored_mwh[:-1]) * units.kept
        astray_mwh = np.abs(kept_mwh - drawn_mw * plan.hours - stored_mwh)
        yield from broken(astray_mwh > TOLERANCE, "has a tank that breaks the energy balance")
