"""Rolling-horizon dispatch: re-plan the rest of the day, and keep the first period."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.decisions.beliefs import demand_scenarios, floored_spreads
from flexbid.decisions.rescheduling import expected_position_mw
from flexbid.decisions.situation import Situation
from flexbid.delivery.physics import Delivery
from flexbid.errors import SolveError
from flexbid.forecasting.nowcast import nowcast
from flexbid.grid import Grid
from flexbid.optimization.imbalance import Imbalance
from flexbid.plan import Horizon, Plan, extended
from flexbid.planning.model import Problem
from flexbid.planning.schedule import Schedule, plan_assets
from flexbid.scenarios.sets import Scenarios


def dispatch_periods(
    world: Delivery,
    situation_at: Callable[[datetime], Situation],
    issued: dict[str, Plan],
    periods: range,
) -> Schedule:
    """Add these periods' set-points to those `issued`, each decided on what the last one did."""
    past, reports = world.carry_out(issued, {}), []
    notes: list[str] = []
    for period in periods:
        schedule = dispatch_period(situation_at(world.day_grid.part(period, 1).start), past, period)
        issued, past = extended(issued, schedule.plans), world.carry_out(schedule.plans, past)
        notes += schedule.fallbacks
        reports += [schedule.report] if schedule.report else []
    worst = max(reports, key=lambda each: (each.status == "time_limit", each.gap), default=None)
    total = worst and replace(worst, seconds=sum(report.seconds for report in reports))
    return Schedule(issued, total, tuple(notes))


def dispatch_period(situation: Situation, past: Mapping[str, Plan], period: int) -> Schedule:
    """The set-points of one period, given what the assets have done up to it.

    `situation` is that of the last auction whose delivery has begun, seen at the period's start.
    """
    grid = situation.day_grid.part(period, situation.day_grid.size - period)
    notes: list[str] = []
    # A plan in long steps may rest on a ramp or a store of fuel that short ones cannot keep.
    for firsts in (_step_starts(situation, grid), np.arange(grid.size)):
        try:
            schedule = _replan(situation, past, grid, firsts)
            plans = {name: plan.cut(0, 1) for name, plan in schedule.plans.items()}
            return replace(schedule, plans=plans)
        except SolveError as error:
            notes = [f"no dispatch was found ({error}): assets were left unmanaged"]
    horizon = situation.horizon(grid)
    plans = {
        asset.name: asset.unmanaged(horizon, state).cut(0, 1)
        for asset, state in situation.states(grid, past).items()
    }
    return Schedule(plans, fallbacks=tuple(notes))


def _step_starts(situation: Situation, grid: Grid) -> Ints:
    """Single periods at first, then longer steps on the clock, which later plans only refine."""
    settings, periods = situation.setup.dispatch, np.arange(grid.size)
    on_the_clock = grid.clock_minutes(situation.setup.market.timezone) % settings.step_minutes == 0
    is_near = periods * grid.minutes <= max(settings.fine_minutes, grid.minutes)
    return np.flatnonzero(is_near | on_the_clock)


def _replan(situation: Situation, past: Mapping[str, Plan], grid: Grid, firsts: Ints) -> Schedule:
    counts = np.diff(firsts, append=grid.size)
    steps = Grid(grid.start, grid.minutes, firsts.size)  # It only numbers the steps.
    clock = grid.clock_minutes(situation.setup.market.timezone)[firsts]
    horizon = Horizon(tuple((counts * grid.hours).tolist()), tuple(clock.tolist()))

    def by_step(values: Floats) -> Floats:
        """From periods that run to the end of the day."""
        means: Floats = np.add.reduceat(values[..., -grid.size :], firsts, axis=-1) / counts
        return means

    outlook, portfolio = situation.outlook, situation.setup.portfolio
    latest = nowcast(outlook, situation.at_decision, situation.known)
    latest_mw = sum((e.mw_per_unit * latest[e.profile.actual] for e in portfolio.exposures), 0.0)
    demand = demand_scenarios(situation, situation.method, outlook.grid)
    demand = demand.plus(latest_mw - outlook.net_demand_mw)
    scenarios = Scenarios(steps, by_step(demand.scenarios.values), demand.scenarios.probabilities)

    prices = situation.latest_prices_eur_mwh(grid)
    if np.isnan(prices).any():
        raise SolveError("there are no prices to plan on")
    spreads = floored_spreads(situation, grid, prices[None])
    spreads = np.where(
        situation.auction_remains(grid), situation.strategy.intraday_spread_eur_mwh, spreads
    )
    low_mw, high_mw = situation.headroom_mw(*(edge[-grid.size :] for edge in demand.extremes_mw))
    states = situation.states(grid, past, lambda series: by_step(latest[series]))
    problem = Problem(
        units=situation.compile(states, horizon),
        prices=Scenarios.certain(steps, by_step(prices)),
        demand_mw=scenarios.mean,
        position_mw=by_step(expected_position_mw(situation, grid, prices)),
        headroom_mw=(np.maximum.reduceat(low_mw, firsts), np.minimum.reduceat(high_mw, firsts)),
        imbalance=Imbalance(scenarios, *by_step(spreads)),
        step_hours=np.array(horizon.hours),
        tomorrow_eur_mwh=situation.tomorrow_eur_mwh,
        network=situation.network(grid, horizon, lambda series: by_step(latest[series])),
    )
    return plan_assets(problem, states, horizon, situation.setup.solver, report_periods=1)
