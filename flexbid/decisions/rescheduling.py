"""One plan for each flexible asset, once an auction has cleared."""

from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Plan
from flexbid.decisions.beliefs import demand_scenarios, imbalance_model
from flexbid.decisions.situation import Situation, total_power_mw
from flexbid.errors import SolveError
from flexbid.market.grid import Grid
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.optimization.model import Problem, optimise_plans
from flexbid.optimization.solver import SolveReport, SolverSettings
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Schedule:
    plans: dict[str, Plan]
    """For the whole day, on the settlement grid."""
    report: SolveReport | None = None
    fallbacks: tuple[str, ...] = ()


def reschedule(situation: Situation) -> Schedule:
    """Re-plan the periods that the auction covers. `situation.orders` includes its orders."""
    if situation.method == "passive" or not situation.replans:
        return standing_schedule(situation)
    grid = situation.day_grid.since(situation.auction.grid.start)
    prices, notes = _prices_eur_mwh(situation, grid)
    if np.isnan(prices).any():
        return standing_schedule(situation, "no prices to plan on: flexibility is left unmanaged")
    demand = demand_scenarios(situation, situation.method, grid)
    aware = situation.strategy.rescheduling == "position_aware"
    problem = Problem(
        units=situation.units(grid),
        prices=Scenarios.certain(grid, prices),
        demand_mw=demand.scenarios.mean,
        position_mw=_expected_position_mw(situation, grid, prices),
        headroom_mw=situation.headroom_mw(*demand.band_mw),
        imbalance=imbalance_model(situation, demand, prices[None], bidding=False)
        if aware
        else None,
    )
    try:
        schedule = solve_schedule(situation, problem, situation.config.solver)
    except SolveError as error:
        note = f"the solver gave no plan ({error}): kept the plans as they stood"
        return standing_schedule(situation, *notes, note)
    return replace(schedule, fallbacks=(*notes, *schedule.fallbacks))


def solve_schedule(situation: Situation, problem: Problem, solver: SolverSettings) -> Schedule:
    grid = problem.prices.grid
    rest, report = optimise_plans(problem, solver)
    plans = {name: situation.past(name, grid).then(plan) for name, plan in rest.items()}
    notes = _check(situation, plans)
    flexible_mw = total_power_mw(rest, grid.size)
    low_mw, high_mw = problem.headroom_mw
    overload_mw = np.maximum(low_mw - flexible_mw, flexible_mw - high_mw)
    if overload_mw.max() > TOLERANCE:
        worst = grid.starts[int(overload_mw.argmax())].tz_convert(situation.config.market.timezone)
        notes.append(
            f"no plan fits the connection: {overload_mw.max():.3f} MW over at {worst:%H:%M}"
        )
    return Schedule(plans, report, (*notes, *report.fallbacks))


def standing_schedule(situation: Situation, *notes: str) -> Schedule:
    """The current plans, or what the assets do unmanaged if there are none yet."""
    plans = situation.standing_plans
    return Schedule(plans, fallbacks=(*notes, *_check(situation, plans)))


def _check(situation: Situation, plans: dict[str, Plan]) -> list[str]:
    """Raise if a plan breaks its asset's limits; return the promises that no plan could keep."""
    horizon, notes = situation.horizon(situation.day_grid), []
    for asset in situation.config.portfolio.flexible:
        if faults := list(asset.violations(plans[asset.name], horizon)):
            raise SolveError(f"the plan for {asset.name!r} {' and '.join(faults)}")
        notes += [f"{asset.name}: {caveat}" for caveat in asset.caveats(horizon)]
    return notes


def _prices_eur_mwh(situation: Situation, grid: Grid) -> tuple[Floats, list[str]]:
    """This auction's prices, or else the day-ahead ones, or else the forecast."""
    auction, known = situation.auction, situation.known
    prices = known.values(auction.price_series, grid)
    prices = np.where(np.isnan(prices), known.values(DAY_AHEAD_PRICE, grid), prices)
    if np.isnan(prices).any() and situation.outlook.price:
        forecast = auction.grid.convert(situation.outlook.price.forecast.values, grid)
        prices = np.where(np.isnan(prices), forecast, prices)
    if all(trades.complete for trades in situation.trades.values()):
        return prices, []
    return prices, ["a result was not in on time: planned on the expected prices and position"]


def _expected_position_mw(situation: Situation, grid: Grid, prices_eur_mwh: Floats) -> Floats:
    """The position, with day-ahead orders that lack a result cleared at `prices_eur_mwh`.

    Intraday orders that lack one count as not traded, as those auctions do fail.
    """
    position_mw = np.zeros(grid.size)
    for auction, trades in situation.trades.items():
        guess_mw = np.zeros(auction.grid.size)
        if auction.is_day_ahead:
            expected = grid.convert(prices_eur_mwh, auction.grid)
            guess_mw = situation.orders[auction].cleared_mw(expected)
        power_mw = np.where(np.isnan(trades.power_mw), guess_mw, trades.power_mw)
        position_mw += replace(trades, power_mw=power_mw).over(grid)[0]
    return position_mw
