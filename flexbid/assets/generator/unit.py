"""The generator behind the asset interface: its state, its checks and its accounts."""

from collections.abc import Iterator
from math import inf

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, broken
from flexbid.assets.generator.following import descent, follow
from flexbid.assets.generator.programme import add_generator
from flexbid.assets.generator.settings import GeneratorSettings, Running
from flexbid.assets.generator.spinning import add_spinning, most_spinning_mw, spinning_mw
from flexbid.assets.reserve import HoldsReserve, Readiness
from flexbid.assets.switching import spells_h
from flexbid.plan import Horizon, Plan


class Generator(GeneratorSettings, HoldsReserve):
    """Plans give its output as negative power."""

    def state(self, context: Context) -> Running:
        so_far, past = context.before.then(context.past), context.past
        on, lasted_h = self._spells(so_far)
        held_h = float(lasted_h[-1])
        output_mw = -so_far.power_mw[-1] if so_far.size else self.initial_mw
        warm_h = -inf if on[-1] or self.cold_after_h is None else self.cold_after_h - held_h
        fuel_eur_mwh = self._fuel_eur_mwh(context)
        return Running(
            # A meter may read outside the unit's range.
            float(np.clip(output_mw, self.min_power_mw, self.max_power_mw)) if on[-1] else 0.0,
            max((self.min_up_h if on[-1] else self.min_down_h) - held_h, 0.0),
            max(self.daily_mwh + float(past.power_mw @ past.hours), 0.0),
            context.available,
            warm_h if warm_h >= -TOLERANCE else -inf,  # All cold units are alike.
            tuple(fuel_eur_mwh.tolist()) if fuel_eur_mwh.any() else (),
        )

    def add_to(self, block: Block, horizon: Horizon, state: Running) -> None:
        add_generator(self, block, horizon, state)

    def unmanaged(self, horizon: Horizon, state: Running) -> Plan:
        """It stops as soon as it may."""
        return Plan.of(horizon, 0.0 - descent(self, horizon, state)[0])

    def violations(self, plan: Plan, horizon: Horizon, state: Running) -> Iterator[Breach]:
        output_mw, on = -plan.power_mw, self._on(plan, state.output_mw)
        most_mw = self.most_mw(state, plan.size)
        outside_mw = np.abs(output_mw - output_mw.clip(self.min_power_mw, most_mw) * on[1:])
        yield from broken(~(outside_mw <= TOLERANCE), "is outside its power range")
        levels_mw = np.append(state.output_mw, output_mw).clip(0, self.max_power_mw)
        switches, change_mw = on[1:] != on[:-1], np.diff(levels_mw)
        forced = levels_mw[:-1] > most_mw + TOLERANCE  # An outage overrides ramps and times.
        up_mw, down_mw = np.maximum(self.ramps_mw(horizon), self.min_power_mw * switches)
        yield from broken(change_mw > up_mw + TOLERANCE, "ramps up too fast")
        yield from broken((-change_mw > down_mw + TOLERANCE) & ~forced, "ramps down too fast")
        free_from_h, early = state.locked_h, np.zeros(plan.size, bool)
        for t in np.flatnonzero(switches):
            early[t] = horizon.starts_h[t] < free_from_h - TOLERANCE
            free_from_h = horizon.starts_h[t] + (self.min_up_h if on[t + 1] else self.min_down_h)
        yield from broken(early & ~forced, "switches before its minimum time")
        burnt_mwh = np.cumsum((output_mw * plan.hours)[horizon.today])
        if (over := burnt_mwh > state.allowed_mwh + TOLERANCE).any():
            least_mwh = (descent(self, horizon, state)[0] * plan.hours)[horizon.today].sum()
            extra_mwh = (burnt_mwh[-1] - state.allowed_mwh) / self.fuel_efficiency
            what = f"exceeds daily_fuel_mwh by {extra_mwh:.4g}"
            yield from broken(over, what, gives_way=bool(burnt_mwh[-1] <= least_mwh + TOLERANCE))

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        horizon = Horizon(tuple(plan.hours), (0,) * plan.size)
        meter_mw = outcome.readings(self.meter, plan.size)
        output_mw = follow(self, horizon, self.state(outcome), -plan.power_mw, -meter_mw)
        return Plan.of(horizon, 0.0 - output_mw)

    def most_reserve_mw(self, ready: Readiness) -> float:
        return most_spinning_mw(self, ready)

    def add_reserve(self, block: Block, horizon: Horizon, state: Running, ready: Readiness) -> None:
        add_spinning(self, block, horizon, state, ready)

    def reserve_mw(self, plan: Plan, horizon: Horizon, state: Running, ready: Readiness) -> Floats:
        return spinning_mw(self, plan, horizon, state, ready)

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        """All but the fuel that has a price of its own."""
        on, lasted_h = self._spells(before.then(plan))
        on, lasted_h = on[before.size :], lasted_h[before.size :]
        starts, stops = on[1:] & ~on[:-1], on[:-1] & ~on[1:]
        cold = starts & (lasted_h[:-1] > (self.cold_after_h or 0.0) + TOLERANCE)
        output_mw = (-plan.power_mw).clip(min=0)
        running = self.no_load_eur_per_h * on[1:] + self.cost_eur_per_h(output_mw)
        switching = self.start_eur * starts + self.cold_extra_eur * cold + self.stop_eur * stops
        costs_eur: Floats = running * plan.hours + switching
        return costs_eur

    def operating_eur(self, plan: Plan, day: Context) -> Floats:
        output_mwh = (-plan.power_mw).clip(min=0) * plan.hours
        fuel_eur: Floats = output_mwh * self._fuel_eur_mwh(day)[: plan.size]
        return self.costs_eur(plan, day.before) + fuel_eur

    def _fuel_eur_mwh(self, context: Context) -> Floats:
        """For a MWh of output."""
        return self.fuel_prices_eur_mwh(context) / self.fuel_efficiency

    def _spells(self, record: Plan) -> tuple[Bools, Floats]:
        """A record that is cut off outlasts all its times, so how it began does not matter."""
        on = self._on(record, self.initial_mw)
        return on, spells_h(on, record.hours, self.initial_h or inf)

    def _on(self, plan: Plan, before_mw: float) -> Bools:
        """Whether it runs, just before the plan and in each period."""
        return np.concatenate([[before_mw], -plan.power_mw]) > self.running_mw
