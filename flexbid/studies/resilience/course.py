"""An outage from its start to its end, planned again at each midnight."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.delivery.physics import Delivery
from flexbid.errors import FlexbidError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Plan, Steps, extended
from flexbid.studies.resilience.parts import Fault
from flexbid.studies.resilience.replanning import Held, Replanned, Replanning
from flexbid.studies.settings import OutageSettings


class MissingDataError(FlexbidError):
    """A study needs a reading or a price that is not stored."""


class Leg(NamedTuple):
    """One day's part."""

    posed: Replanning
    planned: Replanned

    @property
    def hours(self) -> Floats:
        """Of each step that is carried out in the outage, and else zero."""
        horizon = self.posed.steps.horizon
        is_today = np.arange(len(horizon.hours)) < len(horizon.today)
        return np.where(is_today & self.posed.is_cut, horizon.hours, 0.0)


@dataclass(frozen=True)
class Days:
    """A stored day and those after it."""

    world_after: Callable[[int], Delivery]
    settings: OutageSettings
    solver: SolverSettings
    forecast: Callable[[datetime, int, str], Floats]
    """A series over the day so many days later, as it was expected at an instant."""

    def start_of(self, fault: Fault) -> datetime:
        return self.world_after(0).day_grid.part(fault.first, 1).start

    def plan(
        self,
        fault: Fault,
        past: Mapping[str, Plan],
        reserve: Held | None = None,
        *,
        on_forecasts: bool = False,
    ) -> Iterator[Leg]:
        """From the end of `past`, which is all that was done before the outage became known."""
        start, before = self.start_of(fault), self.world_after(0).before
        end = start + timedelta(minutes=fault.minutes)
        for later in count():
            world = replace(self.world_after(later), before=before)
            grid, first = world.day_grid, max((plan.size for plan in past.values()), default=0)
            looks_on = world.portfolio.memory_days or end > grid.end
            tomorrow = self.world_after(later + 1).day_grid if looks_on else None
            steps = Steps.of(grid.part(first, grid.size - first), world.zone, tomorrow=tomorrow)
            ends_s = steps.periods.starts_s + 60 * grid.minutes
            is_cut = (ends_s > start.timestamp()) & (steps.periods.starts_s < end.timestamp())

            def values(series: str, later: int = later, steps: Steps = steps) -> Floats:
                return self._values(series, later, steps, start if on_forecasts else None, end)

            posed = Replanning(
                *(world, steps, past, values, values(DAY_AHEAD_PRICE), fault),
                *(steps.most(is_cut.astype(float)) > 0, self.settings, reserve),
            )
            planned = posed.solve(self.solver)
            yield Leg(posed, planned)
            if end <= grid.end:
                return
            today = {n: plan.cut(0, len(steps.horizon.today)) for n, plan in planned.plans.items()}
            before, past = extended(before, extended(past, today)), {}

    def cost_eur(self, legs: list[Leg], past: Mapping[str, Plan]) -> float:
        """From the first midnight, through all that the last plan looks at."""
        world, total_eur = self.world_after(0), float(legs[-1].planned.cost_eur.sum())
        for leg in legs[:-1]:
            total_eur += float(leg.planned.cost_eur[leg.posed.steps.horizon.today].sum())
        if size := max((plan.size for plan in past.values()), default=0):
            net_mw = sum(a.site_mw_per_unit * world.values(a.actual) for a in world.portfolio.fixed)
            net_mw = (net_mw + np.zeros(world.day_grid.size))[:size]
            net_mw += sum(plan.power_mw for plan in past.values())
            prices = world.known.values(DAY_AHEAD_PRICE, world.day_grid)[:size]
            total_eur += float(net_mw @ prices) * world.day_grid.hours
            for asset in world.portfolio.flexible:
                plan, seen = past[asset.name], world.context(asset)
                total_eur += asset.operating_eur(plan, seen).sum()
                if world.portfolio.compensates(asset):  # The plans count its lost sales too.
                    sold_eur_mwh = seen.retail_eur_mwh * (1 + seen.loss_factor)
                    total_eur -= sold_eur_mwh * float(plan.power_mw @ plan.hours)
        return total_eur

    def _values(
        self, series: str, later: int, steps: Steps, seen_at: datetime | None, end: datetime
    ) -> Floats:
        world, periods = self.world_after(later), steps.periods
        values = world.known.values(series, periods)
        if seen_at and series != DAY_AHEAD_PRICE:
            days = range(later, later + len(steps.horizon.days))
            whole = [
                self.world_after(n).day_grid.convert(self.forecast(seen_at, n, series), periods)
                for n in days
            ]
            values = np.fmax.reduce(whole)
        is_needed = periods.starts_s < max(end, world.day_grid.end).timestamp()
        if np.isnan(values[is_needed]).any():
            raise MissingDataError(f"{series} is not known throughout")
        # What lies after both the day and the outage only gives the plan's end a value.
        today = world.known.values(series, world.day_grid)
        usual = np.resize(np.roll(today, -world.day_grid.index(periods.start)), periods.size)
        return steps.mean(np.where(np.isnan(values), np.nan_to_num(usual, nan=values[0]), values))
