"""Rolling-horizon dispatch: re-plan the rest of the day, and keep the first period."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.decisions.beliefs import demand_scenarios
from flexbid.decisions.framing import Frame
from flexbid.decisions.position import imbalance_model
from flexbid.decisions.rescheduling import expected_position_mw, with_unsold_stopped
from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.forecasting.nowcast import nowcast
from flexbid.grid import Grid
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.settings import SolveReport
from flexbid.plan import Plan, extended, overlaid
from flexbid.planning.schedule import Schedule, plan_assets
from flexbid.scenarios.sets import Scenarios


@dataclass
class Dispatcher:
    """A day's loop: each period's set-points are decided on what the earlier ones did."""

    day_grid: Grid
    situation_at: Callable[[datetime], Situation]
    issued: dict[str, Plan] = field(default_factory=dict)
    reactive_mvar: dict[str, Floats] = field(default_factory=dict)
    """By period of the day; NaN where none was issued."""
    notes: list[str] = field(default_factory=list)
    _reports: list[SolveReport] = field(default_factory=list)

    @property
    def count(self) -> int:
        return max((plan.size for plan in self.issued.values()), default=0)

    def run_to(self, end: int) -> None:
        for period in range(self.count, end):
            situation = self.situation_at(self.day_grid.part(period, 1).start)
            # From midnight each time, as a reading may have come that changes the morning.
            past = situation.carry_out(self.issued, period)
            schedule = dispatch_period(situation, past, period)
            self.issued = extended(overlaid(past, self.issued, period), schedule.plans)
            for name, mvar in schedule.reactive_mvar.items():
                self.reactive_mvar.setdefault(name, np.full(self.day_grid.size, np.nan))[period] = (
                    mvar[0]
                )
            self.notes += schedule.fallbacks
            self._reports += [schedule.report] if schedule.report else []

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """Of notes that differ only in their figures, the latest."""
        return tuple({re.sub(r" -?\d[\d.:e+-]*", "", note): note for note in self.notes}.values())

    @property
    def report(self) -> SolveReport | None:
        """The worst solve, with the time of all."""
        worst = max(
            self._reports, key=lambda each: (each.status == "time_limit", each.gap), default=None
        )
        return worst and replace(worst, seconds=sum(each.seconds for each in self._reports))


def dispatch_period(situation: Situation, past: Mapping[str, Plan], period: int) -> Schedule:
    """The set-points of one period, given what the assets have done up to it.

    `situation` is that of the last auction whose delivery has begun, seen at the period's start.
    """
    grid = situation.day_grid.part(period, situation.day_grid.size - period)
    try:
        schedule = _replan(situation, past, grid, _step_starts(situation, grid))
    except SolveError as error:
        plans = {
            name: plan.cut(period, period + 1) for name, plan in situation.standing_plans.items()
        }
        return Schedule(
            plans, fallbacks=(f"no dispatch was found ({error}): followed the last auction's plan",)
        )
    return replace(schedule, plans={name: plan.cut(0, 1) for name, plan in schedule.plans.items()})


def dispatch_ahead(situation: Situation, past: Mapping[str, Plan], period: int) -> dict[str, Plan]:
    """What dispatch means to do from this period to midnight."""
    grid = situation.day_grid.part(period, situation.day_grid.size - period)
    try:
        return _replan(situation, past, grid, np.arange(grid.size)).plans
    except SolveError:  # Dispatch then follows these too, and says so.
        return {
            name: plan.cut(period, plan.size) for name, plan in situation.standing_plans.items()
        }


def _step_starts(situation: Situation, grid: Grid) -> Ints:
    """Single periods at first, then longer steps on the clock, which later plans only refine."""
    settings, periods = situation.setup.dispatch, np.arange(grid.size)
    on_the_clock = grid.clock_minutes(situation.setup.market.timezone) % settings.step_minutes == 0
    is_near = periods * grid.minutes <= max(settings.fine_minutes, grid.minutes)
    return np.flatnonzero(is_near | on_the_clock)


def _replan(situation: Situation, past: Mapping[str, Plan], grid: Grid, firsts: Ints) -> Schedule:
    steps, outlook, setup = situation.steps(grid, firsts), situation.outlook, situation.setup
    latest, notes = nowcast(outlook, situation.at_decision, situation.known)
    latest_mw = sum(
        (e.mw_per_unit * latest[e.profile.actual] for e in setup.portfolio.exposures), 0.0
    )
    traded = demand_scenarios(situation, situation.method, outlook.grid).during(grid)
    news_mw = outlook.grid.convert(latest_mw - outlook.net_demand_mw, grid)
    prices = situation.latest_prices_eur_mwh(grid)
    if np.isnan(prices).any():
        raise SolveError("there are no prices to plan on")
    position_mw = expected_position_mw(situation, grid, prices)
    frame, demand = with_unsold_stopped(
        Frame(situation, steps, past, latest), traded.plus(news_mw), prices, position_mw
    )
    model = imbalance_model(situation, demand, prices[None], bidding=False, units=frame.units)
    today = grid.part(0, firsts.size)
    imbalance = Imbalance(
        Scenarios(today, steps.mean(model.demand.values), model.demand.probabilities),
        steps.mean(model.long_spread_eur_mwh),
        steps.mean(model.short_spread_eur_mwh),
        # A forecast that has moved since is made up for only as far as that pays.
        model.band_mw
        and (
            steps.mean(model.band_mw[0] - news_mw.clip(min=0)),
            steps.mean(model.band_mw[1] - news_mw.clip(max=0)),
        ),
        model.tick_mw,
    )
    problem = frame.problem(
        Scenarios.certain(today, steps.mean(prices)), demand, steps.mean(position_mw), imbalance
    )
    schedule = plan_assets(problem, frame.states, steps.horizon, setup.solver, report_periods=1)
    return replace(
        schedule, fallbacks=(*notes, *situation.world.input_notes(), *schedule.fallbacks)
    )
