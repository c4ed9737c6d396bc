"""The upward reserve that plans hold together, and the limits that come before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.reserve import Readiness
from flexbid.optimization.penalties import RESERVE_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.solver import Solution
from flexbid.plan import Horizon

_NEGLIGIBLE_EUR = 1e-3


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
    solve: Callable[[Program], Solution],
) -> Solution:
    """Solve with a price on the shortfall, and let no limit give way for the reserve's sake.

    The price alone cannot see to that: one MWh of charge, or one start, holds reserve for hours.
    """
    costs = [*program.costs, short_mwh * RESERVE_PENALTY_EUR_MWH]
    holding = replace(program, costs=costs, constraints=list(program.constraints))
    first = solve(holding)
    if (broken_eur := limits_eur.at(first.values).sum()) <= _NEGLIGIBLE_EUR:
        return first
    without = solve(program)
    best, seconds = first, first.report.seconds + without.report.seconds
    if broken_eur > (anyway_eur := limits_eur.at(without.values).sum()) + _NEGLIGIBLE_EUR:
        total_eur = limits_eur.sum_by(np.zeros(limits_eur.size, np.int64), 1)
        holding.require(total_eur, upper=anyway_eur * (1 + 1e-9))
        best = solve(holding)
        seconds += best.report.seconds
    return replace(best, report=replace(best.report, seconds=seconds))


def shortfall_notes(short_mw: Floats, horizon: Horizon) -> list[str]:
    """`short_mw` is of the first steps."""
    short_mw = np.nan_to_num(short_mw)
    if short_mw.max() <= TOLERANCE:
        return []
    when = horizon.clock(int(short_mw.argmax()))
    return [f"the plan does not hold the reserve: {short_mw.max():.4g} MW short at {when}"]
