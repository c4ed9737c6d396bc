"""Saying which asset cannot be planned, and when."""

from collections.abc import Iterable

import numpy as np

from flexbid.errors import SolveError
from flexbid.optimization.blocks import Unit
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve


def conflicts(units: Iterable[Unit], settings: SolverSettings) -> dict[str, str]:
    """Limits between assets give way at a price, so infeasibility lies within single assets."""
    return {unit.name: why for unit in units if (why := _first_conflict(unit, settings))}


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
        return "has contradictory bounds"
    if not (stretch > 1e-6).any():
        return None
    limit, period = unit.labels[int(stretch.argmax())]
    when = f"{'from' if period is None else 'at'} {unit.horizon.clock(period or 0)}"
    return f"misses its {limit.replace('_', ' ')} limit by {stretch.max():.4g} {when}"
