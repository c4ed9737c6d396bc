"""A generator's spinning reserve: its headroom while on, as far as ramp and fuel reach."""

from math import inf

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block
from flexbid.assets.generator.following import descent
from flexbid.assets.generator.settings import GeneratorSettings, Running, between_h
from flexbid.assets.reserve import Readiness
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan


def most_spinning_mw(unit: GeneratorSettings, ready: Readiness) -> float:
    headroom_mw = min(unit.max_power_mw, unit.inverter_mva or inf) - unit.min_power_mw
    ramp_mw = (unit.ramp_up_mw_per_h or inf) * ready.within_h
    return max(min(headroom_mw, ramp_mw, unit.daily_mwh / ready.lasts_h), 0.0)


def add_spinning(
    unit: GeneratorSettings, block: Block, horizon: Horizon, state: Running, ready: Readiness
) -> None:
    periods, hours, low_mw = horizon.periods, horizon.hours, unit.min_power_mw
    top_mw, output_mw = _top_mw(unit, state, len(hours)).tolist(), [-p for p in block.power_mw]
    # With no least output there is nothing to commit, and it is always ready.
    on = [block.on[t] if low_mw else 1 for t in periods]
    # An inverter's limit can give way, which must not leave the block without a solution.
    least_mw = min((unit.inverter_mva or inf) - unit.max_power_mw, 0.0)
    block.reserve_mw = pyo.Var(periods, bounds=(least_mw, most_spinning_mw(unit, ready)))
    block.reserve_headroom = pyo.Constraint(
        periods, rule=lambda b, t: b.reserve_mw[t] + output_mw[t] <= top_mw[t] * on[t]
    )
    if rate := unit.ramp_up_mw_per_h:
        spans_h = between_h(horizon).tolist()
        above_mw = [state.output_mw - low_mw * state.on]
        above_mw += [output_mw[t] - low_mw * on[t] for t in periods]
        block.reserve_ramp = pyo.Constraint(
            periods,
            rule=lambda b, t: (
                b.reserve_mw[t] / ready.within_h + (above_mw[t + 1] - above_mw[t]) / spans_h[t]
                <= rate
            ),
        )
    block.reserve_fuel = pyo.ConstraintList()
    if unit.daily_fuel_mwh:
        forced_mwh = descent(unit, horizon, state)[0] * hours
        for day, allowed_mwh in zip(
            horizon.days, (state.allowed_mwh, unit.daily_mwh), strict=False
        ):
            for t in day:
                so_far = range(day.start, t + 1)
                block.reserve_fuel.add(
                    block.reserve_mw[t] * ready.lasts_h
                    + sum(output_mw[s] * hours[s] for s in so_far)
                    <= max(allowed_mwh, float(forced_mwh[so_far].sum()))
                )


def spinning_mw(
    unit: GeneratorSettings, plan: Plan, horizon: Horizon, state: Running, ready: Readiness
) -> Floats:
    low_mw, output_mw = unit.min_power_mw, (-plan.power_mw).clip(min=0)
    on = (output_mw > unit.running_mw) | (not low_mw)
    above_mw = (np.append(state.output_mw, output_mw) - low_mw).clip(min=0)
    rising_mw_per_h = np.diff(above_mw).clip(min=0) / between_h(horizon)
    left_mwh = [
        allowed_mwh - np.cumsum((output_mw * plan.hours)[day])
        for day, allowed_mwh in zip(horizon.days, (state.allowed_mwh, unit.daily_mwh), strict=False)
    ]
    limits_mw = [
        _top_mw(unit, state, plan.size) - np.maximum(output_mw, low_mw),
        ((unit.ramp_up_mw_per_h or inf) - rising_mw_per_h) * ready.within_h,
        np.concatenate(left_mwh) / ready.lasts_h,
    ]
    held_mw: Floats = np.min(limits_mw, axis=0).clip(min=0) * on
    return held_mw


def _top_mw(unit: GeneratorSettings, state: Running, size: int) -> Floats:
    return unit.most_mw(state, size).clip(max=unit.inverter_mva or inf)
