"""Checking a fleet's plan without the solver."""

from collections.abc import Iterator

import numpy as np

from flexbid.assets.base import TOLERANCE, broken
from flexbid.assets.ev.settings import SMALL_MWH, FleetSettings, Needs
from flexbid.plan import Horizon, Plan


def violations(fleet: FleetSettings, plan: Plan, horizon: Horizon, state: Needs) -> Iterator[str]:
    charger = fleet.charger(horizon, state)
    total_mw = fleet.plan_of(plan.hours, dict(plan.parts)).power_mw
    yield from broken(~(np.abs(plan.power_mw - total_mw) <= TOLERANCE), "is not its vehicles' sum")
    for key in plan.parts.keys() - {need.key for need in state.needs}:
        yield from broken(plan.parts[key] != 0, f"charges the absent {key}")
    release = (
        charger.discharge_mw / fleet.discharge_efficiency * state.period_h / charger.period_mwh
    )
    for need in state.needs:
        gains_mwh, most_mwh = plan.part(need.key), fleet.most_mwh(charger, need)
        beyond_mwh = np.maximum(gains_mwh - most_mwh, -gains_mwh - release * most_mwh)
        yield from broken(beyond_mwh > SMALL_MWH * 10, f"exceeds the charger or stay of {need.key}")
        stored_mwh = min(need.stored_mwh, fleet.capacity_mwh) + np.cumsum(gains_mwh)
        counts, whole = gains_mwh / charger.period_mwh, fleet.charging in ("on_off", "block")
        # A last period at full power may overshoot; the vehicle then stops by itfleet.
        too_full = stored_mwh > fleet.capacity_mwh + charger.period_mwh * whole + TOLERANCE
        too_empty = stored_mwh < min(fleet.min_mwh, need.stored_mwh) - TOLERANCE
        yield from broken(too_full | too_empty, f"takes {need.key} outside its battery's range")
        if whole:
            yield from broken(np.abs(counts - counts.round()) > 1e-3, f"modulates {need.key}")
        if fleet.charging == "block":
            starts = np.diff((counts > 1e-3).astype(int), prepend=int(need.charging)) > 0
            yield from broken(np.cumsum(starts) + need.begun * starts > 1, f"restarts {need.key}")
