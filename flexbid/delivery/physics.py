"""What becomes of orders: vehicles come late, a battery is empty, the connection is full."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import Context, FlexibleAsset
from flexbid.delivery.limits import NEGLIGIBLE_MW, Limit, hold_back, limits_of
from flexbid.forecasting.inputs import Expected, expected_input
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.inputs import Input
from flexbid.network.layout import Network
from flexbid.plan import Plan, Steps, extended
from flexbid.portfolio import Portfolio


class Carried(NamedTuple):
    issued: dict[str, Plan]
    """The orders, with those that unmanaged assets gave themselves."""
    done: dict[str, Plan]
    """From midnight on."""


@dataclass(frozen=True)
class Delivery:
    """The physical world of one day, as far as `known` shows it. Beyond that, all goes as booked.

    The accounts run it on the outcome, and a decision on its own view to learn where it starts.
    """

    portfolio: Portfolio
    network: Network | None
    zone: ZoneInfo
    day_grid: Grid
    known: Known
    before: Mapping[str, Plan] = field(default_factory=dict)
    live: bool = False
    expected: Callable[[str], Floats] | None = None
    """A series over the day, in place of its readings."""

    def values(self, series: str) -> Floats:
        return self.expected(series) if self.expected else self.known.values(series, self.day_grid)

    @cached_property
    def fixed_mw(self) -> dict[str, Floats]:
        """The consumption of each load and plant; NaN where it was not read."""
        portfolio = self.portfolio
        values = {
            each.profile.actual: self.values(each.profile.actual) for each in portfolio.exposures
        }
        return {a.name: portfolio.mw_per_unit(a) * values[a.actual] for a in portfolio.fixed}

    @cached_property
    def limits(self) -> list[Limit]:
        return limits_of(self.portfolio, self.network, self.fixed_mw, self.day_grid.size)

    def context(
        self,
        asset: FlexibleAsset[Any],
        past: Plan | None = None,
        steps: Steps | None = None,
        values: Callable[[str], Floats] | None = None,
        *,
        cautious: bool = False,
    ) -> Context:
        """By default over the rest of the day. `values` gives a series by step."""
        portfolio, past = self.portfolio, past or Plan.empty()
        steps = steps or self._rest(past.size)
        values = values or (lambda series: self.values(series)[past.size :])
        available = np.ones(1)
        if asset.availability:
            stated = self.known.values(asset.availability, steps.periods, unstated=1.0)
            available = steps.least(stated).clip(0, 1)
        return Context(
            day_grid=self.day_grid,
            zone=self.zone,
            time=self.known.time,
            past=past,
            before=self.before.get(asset.name, Plan.empty()),
            power_mw=lambda name: portfolio.power_mw(name, values),
            cautious=cautious,
            measurements=self.known if self.live else None,
            retail_eur_mwh=portfolio.retail_eur_mwh(asset),
            loss_factor=portfolio.loss_factor(asset),
            available=tuple(available.tolist()) if available.min() < 1 else (),
            ahead=steps.periods.end - self.day_grid.end,
            inputs={
                wanted: steps.mean(found.values[-steps.periods.size :])
                for wanted, found in self.inputs(asset, steps).items()
            },
            steps=steps.firsts.size,
        )

    def inputs(
        self, asset: FlexibleAsset[Any], steps: Steps | None = None
    ) -> dict[Input, Expected]:
        """By period, from midnight to the end of the day or of the steps."""
        size = self.day_grid.index(steps.periods.end) if steps else self.day_grid.size
        return {
            each: expected_input(self.known, each, self.day_grid, size) for each in asset.inputs
        }

    def input_notes(self) -> list[str]:
        found = (each for asset in self.portfolio.flexible for each in self.inputs(asset).values())
        return list(dict.fromkeys(note for each in found for note in each.notes))

    def costs_eur(self, plans: Mapping[str, Plan]) -> dict[str, Floats]:
        """The operating cost of whole days' plans, at the prices that this view shows."""
        costs_eur = {}
        for asset in (each for each in self.portfolio.flexible if each.name in plans):
            plan, day = plans[asset.name], self.context(asset)
            at_site = replace(plan, power_mw=plan.power_mw / (1 + day.loss_factor))
            costs_eur[asset.name] = asset.operating_eur(at_site, day)
        return costs_eur

    def carry_out(
        self,
        orders: Mapping[str, Plan],
        periods: range | None = None,
        past: Mapping[str, Plan] | None = None,
    ) -> Carried:
        """Extend `past` by what happens in these periods, under orders that begin with them.

        An asset with no order, or past its end, is unmanaged and reacts to what happens.
        """
        periods = range(self.day_grid.size) if periods is None else periods
        empty = dict.fromkeys((asset.name for asset in self.portfolio.flexible), Plan.empty())
        issued, done = empty, empty | dict(past or {})
        first, calm = periods.start, True
        while first < periods.stop:
            # A stretch with no surprise is taken at once, and each other period by itself.
            given = {
                n: p.cut(first - periods.start, len(periods))
                for n, p in orders.items()
                if n in empty
            }
            given = {name: plan for name, plan in given.items() if plan.size}
            size = min(
                [periods.stop - first if calm else 1, *(plan.size for plan in given.values())]
            )
            span = range(first, first + size)
            contexts = {a: self.context(a, done[a.name]) for a in self.portfolio.flexible}
            wanted = {
                a.name: given[a.name].cut(0, size)
                if a.name in given
                else a.unmanaged(self._rest(first).horizon, a.state(context)).cut(0, size)
                for a, context in contexts.items()
            }
            tried = {a.name: a.deliver(wanted[a.name], context) for a, context in contexts.items()}
            surprises = self._surprises(
                span, tried, {n: p for n, p in wanted.items() if n not in given}
            )
            calm = not surprises.any()
            if not calm and size == 1:
                self._hold_back(first, tried, contexts)
            elif not calm:
                size = int(surprises.argmax())
            issued = extended(issued, {name: plan.cut(0, size) for name, plan in wanted.items()})
            done = extended(done, {name: plan.cut(0, size) for name, plan in tried.items()})
            first += size
        return Carried(issued, done)

    def _rest(self, first: int) -> Steps:
        return Steps.of(self.day_grid.part(first, self.day_grid.size - first), self.zone)

    def _surprises(
        self, span: range, tried: Mapping[str, Plan], habits: Mapping[str, Plan]
    ) -> Bools:
        """The periods with an overload, or in which an unmanaged asset does other than it meant."""
        powers_mw = {name: plan.power_mw for name, plan in tried.items()}
        gaps_mw = [
            limit.excess_mw(powers_mw, slice(span.start, span.stop)) for limit in self.limits
        ]
        gaps_mw += [plan.power_mw - powers_mw[name] for name, plan in habits.items()]
        return np.asarray((np.abs(gaps_mw) > NEGLIGIBLE_MW).any(axis=0))

    def _hold_back(
        self, period: int, tried: dict[str, Plan], contexts: Mapping[FlexibleAsset[Any], Context]
    ) -> None:
        """What a meter has read is beyond changing."""
        movable = {
            a.name: (a, c) for a, c in contexts.items() if np.isnan(c.readings(a.meter, 1)[0])
        }

        def ask(name: str, power_mw: Floats) -> Floats:
            asset, context = movable[name]
            tried[name] = asset.deliver(tried[name].at_power(power_mw), context)
            return tried[name].power_mw

        powers_mw = {name: plan.power_mw for name, plan in tried.items()}
        hold_back(self.portfolio, self.limits, period, powers_mw, movable, ask)
