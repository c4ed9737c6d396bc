"""Checking a fleet's plan without the solver."""

from collections.abc import Iterable, Iterator

import numpy as np

from flexbid.assets.base import TOLERANCE, Breach, broken
from flexbid.assets.ev.settings import SMALL_MWH, FleetSettings, Needs
from flexbid.plan import Horizon, Plan


def violations(
    fleet: FleetSettings, plan: Plan, horizon: Horizon, state: Needs
) -> Iterator[Breach]:
    charger = fleet.charger(horizon, state)
    total_mw = fleet.plan_of(plan.hours, dict(plan.parts)).power_mw
    yield from broken(~(np.abs(plan.power_mw - total_mw) <= TOLERANCE), "is not its vehicles' sum")
    for key in plan.parts.keys() - {need.key for need in state.needs}:
        yield from broken(plan.parts[key] != 0, f"charges the absent {key}")
    short = []
    for need in state.needs:
        gains_mwh, most_mwh = plan.part(need.key), charger.most_mwh(need.first, need.end)
        beyond_mwh = np.maximum(gains_mwh - most_mwh, -gains_mwh - charger.release_ratio * most_mwh)
        yield from broken(beyond_mwh > SMALL_MWH * 10, f"exceeds the charger or stay of {need.key}")
        stored_mwh = min(need.stored_mwh, fleet.capacity_mwh) + np.cumsum(gains_mwh)
        # A last period at full power may overshoot; the vehicle then stops by itself.
        too_full = (
            stored_mwh > fleet.capacity_mwh + charger.period_mwh * fleet.is_on_off + TOLERANCE
        )
        too_empty = stored_mwh < min(fleet.min_mwh, need.stored_mwh) - TOLERANCE
        yield from broken(too_full | too_empty, f"takes {need.key} outside its battery's range")
        counts = gains_mwh / (charger.period_mwh * charger.shares).clip(min=1e-12)
        if fleet.is_on_off:
            yield from broken(np.abs(counts - counts.round()) > 1e-3, f"modulates {need.key}")
        if fleet.charging == "block":
            starts, powered = np.zeros(plan.size, bool), charger.shares > 0
            starts[powered] = (
                np.diff((counts[powered] > 1e-3).astype(int), prepend=int(need.charging)) > 0
            )
            yield from broken(np.cumsum(starts) + need.charging > 1, f"restarts {need.key}")
        # Tomorrow's arrivals, and stays that outlast the horizon, are for later plans to answer.
        if need.first < charger.edges[len(horizon.today)] and need.end <= charger.edges[-1]:
            short.append((horizon.today[-1], need.target_mwh - float(stored_mwh[-1])))
    yield from missed_targets(short)


def missed_targets(short_mwh: Iterable[tuple[int, float]]) -> Iterator[Breach]:
    """From each session's period and shortfall."""
    if missed := [(period, mwh) for period, mwh in short_mwh if mwh > SMALL_MWH * 10]:
        periods, amounts_mwh = zip(*missed, strict=True)
        what = f"leaves {len(missed)} of its vehicles short, by {sum(amounts_mwh):.4g} MWh in all"
        yield Breach(what, tuple(sorted(set(periods))), gives_way=True)
