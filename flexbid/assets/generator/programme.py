"""A generator's commitment, output and costs as a Pyomo block."""

import numpy as np

from flexbid.arrays import Bools
from flexbid.assets.base import TOLERANCE, Block
from flexbid.assets.generator.following import descent
from flexbid.assets.generator.settings import GeneratorSettings, Running
from flexbid.assets.switching import add_switching, within
from flexbid.optimization import pyo
from flexbid.plan import Horizon


def add_generator(unit: GeneratorSettings, block: Block, horizon: Horizon, state: Running) -> None:
    periods, hours, low_mw = horizon.periods, horizon.hours, unit.min_power_mw
    pieces = unit.cost_pieces(low_mw, unit.max_power_mw)
    least_mw, forced = descent(unit, horizon, state)
    most_mw = unit.most_mw(state, len(hours))
    # Tomorrow's starts are only an outlook, which whole numbers would make slow.
    block.on = pyo.Var(
        periods,
        within=lambda _, t: pyo.Binary if low_mw and t in horizon.today else pyo.UnitInterval,
    )
    block.start = pyo.Var(periods, within=pyo.UnitInterval)
    block.stop = pyo.Var(periods, within=pyo.UnitInterval)
    block.piece_mw = pyo.Var(periods, range(len(pieces)), bounds=lambda _, t, n: (0, pieces[n][0]))
    block.off_means_nothing = pyo.Constraint(
        block.piece_mw.index_set(),
        rule=lambda b, t, n: b.piece_mw[t, n] <= pieces[n][0] * b.on[t],
    )
    above_mw = [sum(block.piece_mw[t, n] for n in range(len(pieces))) for t in periods]
    add_switching(block, horizon, state.on, unit.min_up_h, unit.min_down_h)
    _add_ramps(unit, block, horizon, state, above_mw, forced)
    for t in np.flatnonzero(horizon.starts_h < state.locked_h - 1e-9).tolist():
        block.on[t].bounds = (int(least_mw[t] > 0), int(state.on))
    block.power_mw = [-(low_mw * block.on[t] + above_mw[t]) for t in periods]
    block.derating = pyo.Constraint(
        np.flatnonzero(most_mw < unit.max_power_mw).tolist(),
        rule=lambda b, t: -b.power_mw[t] <= float(most_mw[t]),
    )
    block.daily_fuel = pyo.ConstraintList()
    for day, allowed_mwh in zip(horizon.days, (state.allowed_mwh, unit.daily_mwh), strict=False):
        if unit.daily_fuel_mwh:  # It overruns only by what its quickest stop burns.
            most_mwh = max(allowed_mwh, sum(float(least_mw[t]) * hours[t] for t in day))
            block.daily_fuel.add(-sum(block.power_mw[t] * hours[t] for t in day) <= most_mwh)
    on_eur_per_h = unit.no_load_eur_per_h + float(unit.cost_eur_per_h(np.array(low_mw)))
    block.cost_eur = [
        hours[t] * on_eur_per_h * block.on[t]
        + sum(hours[t] * slope * block.piece_mw[t, n] for n, (_, slope) in enumerate(pieces))
        + unit.start_eur * block.start[t]
        + unit.stop_eur * block.stop[t]
        for t in periods
    ]
    for t, eur_mwh in zip(periods, state.fuel_eur_mwh, strict=False):
        block.cost_eur[t] -= eur_mwh * hours[t] * block.power_mw[t]
    if unit.cold_extra_eur:
        _add_cold_starts(unit, block, horizon, state)


def _add_ramps(
    unit: GeneratorSettings,
    block: Block,
    horizon: Horizon,
    state: Running,
    above_mw: list[Block],
    forced: Bools,
) -> None:
    low_mw, (up_mw, down_mw) = unit.min_power_mw, unit.ramps_mw(horizon).tolist()
    before_mw = [state.output_mw - low_mw * state.on, *above_mw]
    span_mw = unit.max_power_mw - low_mw
    block.ramp_up = pyo.Constraint(
        [t for t in horizon.periods if span_mw and up_mw[t] < unit.max_power_mw],
        rule=lambda b, t: (
            above_mw[t] - before_mw[t]
            <= up_mw[t] * (b.on[t] - b.start[t]) + max(up_mw[t] - low_mw, 0) * b.start[t]
        ),
    )
    block.ramp_down = pyo.Constraint(
        [
            t
            for t in horizon.periods
            if span_mw and down_mw[t] < unit.max_power_mw and not forced[t]
        ],
        rule=lambda b, t: (
            before_mw[t] - above_mw[t]
            <= down_mw[t] * (b.on[t] - b.start[t]) + max(down_mw[t] - low_mw, 0) * b.stop[t]
        ),
    )


def _add_cold_starts(
    unit: GeneratorSettings, block: Block, horizon: Horizon, state: Running
) -> None:
    """A start is cold unless it follows a recent stop."""
    starts_h, after_h = horizon.starts_h, unit.cold_after_h or 0.0
    late = np.flatnonzero(starts_h > state.warm_h + TOLERANCE).tolist()
    block.cold = pyo.Var(late, within=pyo.UnitInterval)
    block.cooling = pyo.Constraint(
        late,
        rule=lambda b, t: (
            b.cold[t] >= b.start[t] - sum(b.stop[s] for s in within(starts_h, t, after_h)[:-1])
        ),
    )
    for t in late:
        block.cost_eur[t] += unit.cold_extra_eur * block.cold[t]
