"""The upward reserve that plans hold together, and the limits that come before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.reserve import Readiness
from flexbid.errors import SolveError
from flexbid.optimization.penalties import RESERVE_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import Solution
from flexbid.plan import Horizon

_NEGLIGIBLE_EUR = 1e-3
_LEAST_TIME_SHARE = 0.25  # Of the time limit, for each further solve. A gate may be near.


@dataclass(frozen=True)
class Reserve:
    required_mw: Floats
    """By step. NaN only where hindsight lacks a reading."""
    ready: Readiness


def add_shortfall(program: Program, reserve: Reserve, held_mw: Linear, scenarios: int) -> Linear:
    """The MW that are missing, by scenario and step."""
    low_mw = np.tile(np.nan_to_num(reserve.required_mw, nan=-np.inf), scenarios)
    return program.excess(held_mw, low_mw, np.full(low_mw.size, np.inf)).amount


def solve_holding(
    program: Program,
    short_mwh: Linear,
    limits_eur: Linear,
    solver: SolverSettings,
    solve: Callable[[Program, SolverSettings], Solution],
) -> Solution:
    """Solve with a price on the shortfall, and let no limit give way for the reserve's sake.

    The price alone cannot see to that: one MWh of charge, or one start, holds reserve for hours.
    """
    started, costs = perf_counter(), [*program.costs, short_mwh * RESERVE_PENALTY_EUR_MWH]
    holding = replace(program, costs=costs, constraints=list(program.constraints))
    best = solve(holding, solver)
    if (broken_eur := limits_eur.at(best.values).sum()) <= _NEGLIGIBLE_EUR:
        return best

    def again(posed: Program) -> Solution:
        left_s = solver.time_limit_s - (perf_counter() - started)
        limit_s = max(left_s, _LEAST_TIME_SHARE * solver.time_limit_s)
        return solve(posed, solver.model_copy(update={"time_limit_s": limit_s}))

    try:
        without = again(program)
        if broken_eur > (anyway_eur := limits_eur.at(without.values).sum()) + _NEGLIGIBLE_EUR:
            best = without
            total_eur = limits_eur.sum_by(np.zeros(limits_eur.size, np.int64), 1)
            holding.require(total_eur, upper=anyway_eur * (1 + 1e-9))
            best = again(holding)
        status = best.report.status
    except SolveError as error:
        if "time" not in str(error):
            raise
        status = "time_limit"  # The plan in hand is sound, and says what it breaks.
    report = replace(best.report, status=status, seconds=perf_counter() - started, settings=solver)
    return replace(best, report=report)


def shortfall_notes(short_mw: Floats, horizon: Horizon) -> list[str]:
    """`short_mw` is of the first steps."""
    short_mw = np.nan_to_num(short_mw)
    if short_mw.max() <= TOLERANCE:
        return []
    when = horizon.clock(int(short_mw.argmax()))
    return [f"the plan does not hold the reserve: {short_mw.max():.4g} MW short at {when}"]
