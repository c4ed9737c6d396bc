"""The `perfect` yardstick. It is no trader: it sees the whole day's outcome."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.decisions.beliefs import Demand
from flexbid.decisions.framing import Frame
from flexbid.decisions.rescheduling import solve_schedule, standing_schedule
from flexbid.decisions.situation import Situation
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.clearing import Trades
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.planning.schedule import Schedule
from flexbid.scenarios.sets import Scenarios

_GAP = 2e-4  # Every strategy is measured against this one.


def perfect_schedule(situation: Situation) -> Schedule:
    """Flexibility planned on the true day-ahead prices."""
    grid, known, setup = situation.day_grid, situation.known, situation.setup
    prices = known.values(DAY_AHEAD_PRICE, grid)
    if np.isnan(prices).any():
        note = "day-ahead prices are missing: flexibility is left unmanaged"
        return standing_schedule(situation, note)
    demand = Demand.certain(grid, setup.portfolio.metered_net_demand_mw(known, grid))
    frame = Frame.of(situation, grid)
    problem = frame.problem(Scenarios.certain(grid, prices), demand, np.zeros(grid.size), None)
    commits = any(unit.integers.size for unit in problem.units)  # Then so fine a gap takes minutes.
    gap = setup.solver.mip_gap if commits else min(setup.solver.mip_gap, _GAP)
    solver = setup.solver.model_copy(update={"mip_gap": gap})
    return solve_schedule(frame, problem, solver)


def perfect_trades(known: Known, grid: Grid, delivered_mw: Floats) -> Trades:
    """True consumption bought at the day-ahead prices, with no ticks."""
    prices = known.values(DAY_AHEAD_PRICE, grid)
    return Trades(grid, prices, np.where(np.isnan(prices), np.nan, delivered_mw))
