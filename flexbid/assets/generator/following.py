"""What a generator makes of an order, within its range, its ramps and its minimum times."""

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.generator.settings import GeneratorSettings, Running
from flexbid.plan import Horizon


def descent(unit: GeneratorSettings, horizon: Horizon, state: Running) -> tuple[Floats, Bools]:
    """The least output in each step, and where an outage forces it down."""
    none_mw = np.zeros(len(horizon.hours))
    least_mw = follow(unit, horizon, state, none_mw, none_mw + np.nan)
    return least_mw, np.append(state.output_mw, least_mw[:-1]) > unit.most_mw(state, none_mw.size)


def follow(
    unit: GeneratorSettings, horizon: Horizon, state: Running, wanted_mw: Floats, read_mw: Floats
) -> Floats:
    """The output that was read, and else the nearest to the wanted one that it can give."""
    low_mw, output_mw, locked_h, outputs_mw = (
        unit.min_power_mw,
        state.output_mw,
        state.locked_h,
        [],
    )
    most_mw, (up_mw, down_mw) = unit.most_mw(state, wanted_mw.size), unit.ramps_mw(horizon)
    for t, hours in enumerate(horizon.hours):
        was_on, free = output_mw > unit.running_mw, locked_h <= TOLERANCE
        if not np.isnan(read_mw[t]):
            mw = read_mw[t]
        elif not was_on and low_mw:
            starts = free and wanted_mw[t] > TOLERANCE
            mw = min(max(wanted_mw[t], low_mw), max(up_mw[t], low_mw), most_mw[t]) * starts
        elif (
            free and wanted_mw[t] <= TOLERANCE and output_mw <= max(down_mw[t], low_mw) + TOLERANCE
        ):
            mw = 0.0
        else:
            mw = min(
                max(wanted_mw[t], output_mw - down_mw[t], low_mw),
                max(output_mw, low_mw) + up_mw[t],
                most_mw[t],
            )
        if np.isnan(read_mw[t]) and abs(mw - wanted_mw[t]) < 1e-6:
            mw = wanted_mw[t]
        if (mw > unit.running_mw) != was_on:
            locked_h = unit.min_down_h if was_on else unit.min_up_h
        outputs_mw.append(mw)
        output_mw, locked_h = min(max(mw, 0.0), unit.max_power_mw), locked_h - hours
    return np.array(outputs_mw, float)
