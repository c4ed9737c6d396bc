"""The `perfect` yardstick. It is no trader: it sees the whole day's outcome."""

from collections.abc import Mapping

import numpy as np

from flexbid.decisions.rescheduling import solve_schedule, standing_schedule
from flexbid.decisions.situation import Situation
from flexbid.delivery.metering import metered_power_mw, meters_of
from flexbid.market.clearing import Trades
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.plan import Plan
from flexbid.planning.model import Problem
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
    demand_mw = setup.portfolio.metered_net_demand_mw(known, grid)
    low_mw, high_mw = situation.headroom_mw(demand_mw, demand_mw)
    unread = np.isnan(demand_mw)
    states = situation.states(grid)
    problem = Problem(
        units=situation.compile(states, situation.horizon(grid)),
        prices=Scenarios.certain(grid, prices),
        demand_mw=np.where(unread, 0.0, demand_mw),  # It only shifts the objective.
        position_mw=np.zeros(grid.size),
        headroom_mw=(np.where(unread, -np.inf, low_mw), np.where(unread, np.inf, high_mw)),
        imbalance=None,
        tomorrow_eur_mwh=situation.tomorrow_eur_mwh,
        network=situation.network(grid),
    )
    commits = any(unit.integers.size for unit in problem.units)  # Then so fine a gap takes minutes.
    gap = setup.solver.mip_gap if commits else min(setup.solver.mip_gap, _GAP)
    solver = setup.solver.model_copy(update={"mip_gap": gap})
    return solve_schedule(situation, problem, states, solver)


def perfect_trades(situation: Situation, plans: Mapping[str, Plan]) -> Trades:
    """True consumption bought at the day-ahead prices, with no ticks."""
    grid, known = situation.day_grid, situation.known
    prices = known.values(DAY_AHEAD_PRICE, grid)
    power_mw = metered_power_mw(known, meters_of(situation.setup.portfolio), plans, grid)
    return Trades(grid, prices, np.where(np.isnan(prices), np.nan, power_mw))
