"""The ten-unit commitment, with hot and cold starts and a reserve of a tenth of the load.

The data are from K. Selvakumar, K. Vijayakumar and C. S. Boopathi, "Demand Response Unit
Commitment Problem Solution for Maximizing Generating Companies' Profit" (2017). Its tables swap
the constant with the quadratic cost, and hot with cold starts. It gives dollars, kept as they are.
"""

import sys
from datetime import UTC, datetime
from time import process_time
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.harness import report
from flexbid.assets.base import Context, States
from flexbid.assets.generator import Generator
from flexbid.assets.reserve import Holding, Readiness
from flexbid.grid import Grid
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon, Plan
from flexbid.planning.model import Problem
from flexbid.planning.reserve import Reserve
from flexbid.planning.schedule import plan_assets
from flexbid.scenarios.sets import Scenarios

# MW at most and at least; constant, linear and quadratic cost; minimum time up and down; the cost
# of a hot start; further hours until it is cold; hours on, or off if negative, before the day.
UNITS = (
    (455, 150, 1000, 16.19, 0.00048, 8, 4500, 5, 8),
    (455, 150, 970, 17.26, 0.00031, 8, 5000, 5, 8),
    (130, 20, 700, 16.6, 0.002, 5, 550, 4, -5),
    (130, 20, 680, 16.5, 0.00211, 5, 560, 4, -5),
    (162, 25, 450, 19.7, 0.00398, 6, 900, 4, -6),
    (80, 20, 370, 22.26, 0.00712, 3, 170, 2, -3),
    (85, 25, 480, 27.74, 0.00079, 3, 260, 2, -3),
    (55, 10, 660, 25.92, 0.00413, 1, 30, 0, -1),
    (55, 10, 665, 27.27, 0.0022, 1, 30, 0, -1),
    (55, 10, 670, 27.799, 0.00173, 1, 30, 0, -1),
)
LOAD_MW = (
    *(700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500),
    *(1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800),
)
CASES = (
    ("reserve and cold starts", 0.1, True, 563_937.7),
    ("no reserve", 0.0, True, 550_834.8),
    ("no reserve, hot starts only", 0.0, False, 549_417.5),
)
_WITHIN = 0.001
_SOLVER = SolverSettings(mip_gap=1e-5, time_limit_s=300)


def generators(*, cold_starts: bool) -> list[Generator]:
    found = []
    for number, unit in enumerate(UNITS, 1):
        most_mw, least_mw, constant, linear, quadratic, least_h, hot, cooling_h, initial_h = unit
        found.append(
            Generator(
                name=f"unit {number}",
                kind="generator",
                max_power_mw=most_mw,
                min_power_mw=least_mw,
                no_load_eur_per_h=constant,
                cost_eur_mwh=linear,
                quadratic_cost_eur_mw2h=quadratic,
                min_up_h=least_h,
                min_down_h=least_h,
                start_eur=hot,
                cold_start_eur=2 * hot if cold_starts else None,
                cold_after_h=least_h + cooling_h if cold_starts else None,
                initial_mw=least_mw if initial_h > 0 else 0,
                initial_h=abs(initial_h),
            )
        )
    return found


def day_cost(reserve_share: float, *, cold_starts: bool) -> float:
    """By the accounts, for a plan that meets the load with no grid and passes its checks."""
    load_mw, zone, empty = np.array(LOAD_MW, float), ZoneInfo("UTC"), Plan.empty()
    grid = Grid(datetime(2017, 1, 1, tzinfo=UTC), 60, load_mw.size)
    day = Context(grid, zone, grid.start, empty, empty, lambda _: load_mw)
    horizon, ready = Horizon.of(grid, zone), Readiness(lasts_h=1, within_h=1)
    states: States = {unit: unit.state(day) for unit in generators(cold_starts=cold_starts)}
    problem = Problem(
        units=tuple(compile_unit(Holding(a, ready), horizon, s) for a, s in states.items()),
        prices=Scenarios.certain(grid, 0 * load_mw),
        demand_mw=load_mw,
        position_mw=0 * load_mw,
        headroom_mw=(-load_mw, -load_mw),
        imbalance=None,
        reserve=Reserve(reserve_share * load_mw, ready) if reserve_share else None,
    )
    schedule = plan_assets(problem, states, horizon, _SOLVER)
    if schedule.fallbacks:
        sys.exit(f"The ten units have no sound plan: {'; '.join(schedule.fallbacks)}")
    return sum(float(unit.operating_eur(schedule.plans[unit.name], day).sum()) for unit in states)


def main() -> None:
    rows, missed = [], []
    for name, reserve_share, cold_starts, reference in CASES:
        started_s = process_time()
        cost = day_cost(reserve_share, cold_starts=cold_starts)
        apart = cost / reference - 1
        rows.append((name, f"{cost:.1f}", reference, f"{apart:.4%}", process_time() - started_s))
        missed += [name] * (abs(apart) > _WITHIN)
    report("Ten units for a day", ["case", "cost", "reference", "apart", "cpu_s"], rows)
    if missed:
        sys.exit(f"More than {_WITHIN:.1%} from the reference: {'; '.join(missed)}.")
