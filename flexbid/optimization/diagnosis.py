"""Saying which asset cannot be planned, and when."""

from collections.abc import Iterable

import numpy as np

from flexbid.errors import SolveError
from flexbid.optimization.blocks import Unit
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve


def explain_infeasibility(units: Iterable[Unit], settings: SolverSettings) -> str:
    """Limits between assets give way at a price, so the cause lies within single assets."""
    return "; ".join(filter(None, (_first_conflict(unit, settings) for unit in units)))


def _first_conflict(unit: Unit, settings: SolverSettings) -> str | None:
    """Let every limit stretch, and see which has to."""
    program, rows = Program(), unit.limits.size
    columns = program.variables((1, unit.lower.size), unit.lower, unit.upper)
    program.integers.append(columns[0, unit.integers])
    over, under = (Linear.of(program.variables(rows, 0, np.inf)) for _ in range(2))
    program.require(unit.limits.repeat(columns) - over + under, unit.at_least, unit.at_most)
    program.minimise(over + under)
    try:
        stretch = (over + under).at(solve(program, settings).values)
    except SolveError:
        return f"{unit.name!r} has contradictory bounds"
    if not (stretch > 1e-6).any():
        return None
    limit, period = unit.labels[int(stretch.argmax())]
    starts = unit.horizon.clock_minutes
    hour, minute = divmod(starts[period or 0], 60)
    when = f"{'from' if period is None else 'at'} {hour:02}:{minute:02}"
    return f"{unit.name!r} misses its {limit.replace('_', ' ')} limit by {stretch.max():.4g} {when}"
