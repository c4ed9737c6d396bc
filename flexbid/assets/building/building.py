"""The asset: what plans may do with the homes' heat, and what becomes of them."""

from collections.abc import Iterator
from datetime import timedelta
from typing import ClassVar, Literal

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.building import programme
from flexbid.assets.building.comfort import LEAST_DISSATISFIED_PCT
from flexbid.assets.building.programme import HEAT, INDOOR, Indoors
from flexbid.assets.building.settings import Home
from flexbid.assets.building.thermal import Course, Thermal
from flexbid.grid import Grid
from flexbid.inputs import Input
from flexbid.plan import Horizon, Plan

_THERMOSTAT = "thermostat_c"
_GUESS_C = 10.0
_ROUNDING_K, _SENSOR_K, _MEAN_K = 1e-3, 0.5, 0.2
_FIRST_READING = timedelta(days=1)


class Building(Home, FlexibleAsset[Indoors]):
    kind: Literal["building"]

    serves_customers: ClassVar[bool] = True

    @property
    def memory_days(self) -> int:
        return 1

    @property
    def inputs(self) -> tuple[Input, ...]:
        return (Input(self.temperature, _GUESS_C, self.temperature_forecast, sets_cost=False),)

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return 0.0, self.count * self.max_power_kw / 1000

    def state(self, context: Context) -> Indoors:
        so_far, past = context.before.then(context.past), context.past
        indoor_c, thermostat_c = (so_far.level(name)[-1:] for name in (INDOOR, _THERMOSTAT))
        start_c = float(indoor_c[0]) if np.isfinite(indoor_c).any() else self._first_c(context)
        low_c, high_c = past.level("min_c"), past.level("max_c")
        had_c, due_c = (past.level(name).clip(low_c, high_c) for name in (INDOOR, _THERMOSTAT))
        return Indoors(
            start_c,
            float(thermostat_c[0]) if np.isfinite(thermostat_c).any() else start_c,
            tuple(context.inputs[self.inputs[0]].tolist()),
            float(np.nansum((due_c - had_c) * past.hours)),
            float(past.hours.sum()),
            context.available,
        )

    def add_to(self, block: Block, horizon: Horizon, state: Indoors) -> None:
        programme.add_home(block, self._thermal(horizon, state), state)

    def unmanaged(self, horizon: Horizon, state: Indoors) -> Plan:
        thermal = self._thermal(horizon, state)
        return self._plan(thermal, state, thermal.thermostat(state.indoor_c))

    def violations(self, plan: Plan, horizon: Horizon, state: Indoors) -> Iterator[Breach]:
        thermal = self._thermal(horizon, state)
        heat_kw = thermal.heat_kw(plan.power_mw * 1000 / self.count, plan.level(HEAT))
        indoor_c = thermal.run(state.indoor_c, heat_kw, read_kw=heat_kw).indoor_c
        guarded_c = thermal.run(state.indoor_c, np.zeros(plan.size)).indoor_c
        yield from self._beyond_limits(plan, thermal, indoor_c, guarded_c, _ROUNDING_K)
        if self.keep_mean:
            today = horizon.today
            low_kh, high_kh = programme.warmth_range_kh(thermal, state, today)
            warmth_kh = float((indoor_c * plan.hours)[today].sum())
            day_h = state.past_h + plan.hours[today].sum()
            if abs(off_k := (warmth_kh - np.clip(warmth_kh, low_kh, high_kh)) / day_h) > _MEAN_K:
                side = "warmer" if off_k > 0 else "colder"
                what = f"averages {abs(off_k):.1f} K {side} than under a thermostat"
                yield Breach(what, (today[-1],), gives_way=True)

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """It draws what it is told, unless that would leave the band in the real weather."""
        state, rest = self.state(outcome), outcome.day_grid.since(outcome.start)
        thermal = self._thermal(Horizon.of(rest, outcome.zone), state)
        wanted_kw, read_kw = (
            thermal.heat_kw(power_mw.clip(min=0) * 1000 / self.count, plan.level(HEAT))
            for power_mw in (plan.power_mw, outcome.readings(self.meter, plan.size))
        )
        read_c = self._read_c(outcome, rest.part(0, plan.size))
        done = self._plan(thermal, state, thermal.run(state.indoor_c, wanted_kw, read_kw, read_c))
        return super().deliver(done, outcome)

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach]:
        """The mean is a promise of plans alone: the weather moves it either way."""
        state = self.state(outcome)
        thermal = self._thermal(Horizon.of(outcome.day_grid, outcome.zone), state)
        is_measured = outcome.live and (self.meter or self.indoor_temperature)
        indoor_c = delivered.level(INDOOR)
        slack_k = _SENSOR_K if is_measured else _ROUNDING_K
        yield from self._beyond_limits(delivered, thermal, indoor_c, indoor_c, slack_k)
        is_wild = np.abs(self._read_c(outcome, outcome.day_grid) - indoor_c) > _ROUNDING_K
        yield from broken(is_wild, "ignores a wild reading of indoor_temperature")

    def _beyond_limits(
        self, plan: Plan, thermal: Thermal, indoor_c: Floats, guarded_c: Floats, slack_k: float
    ) -> Iterator[Breach]:
        """`guarded_c` is as near to the band as the unit must come."""
        most_mw = self.power_range_mw[1] * thermal.shares
        yield from broken(~(plan.power_mw <= most_mw + TOLERANCE), "exceeds max_power_kw")
        yield from broken(plan.power_mw < -TOLERANCE, "produces power")
        low_c, _, _, high_c, _ = thermal.bands
        for acts, sign, edge_c, side, most_kw in (
            (self.heats, 1, low_c, "below", thermal.most_kw[0]),
            (self.cools, -1, high_c, "above", thermal.most_kw[1]),
        ):
            outside = (sign * (edge_c - indoor_c) > slack_k) & acts
            needless = outside & (sign * (guarded_c - indoor_c) > slack_k)
            full_c = thermal.idle_c + sign * self.resistance_k_per_kw * most_kw
            is_weak = (outside & (sign * (edge_c - full_c) > 0) & (thermal.shares == 1)).any()
            what = f"is {side} its comfort band" + ", as max_power_kw is too small" * bool(is_weak)
            yield from broken(outside, what, gives_way=not needless.any())

    def _thermal(self, horizon: Horizon, state: Indoors) -> Thermal:
        size = len(horizon.hours)
        return Thermal(
            self, horizon, np.array(state.outdoor_c[:size]), shares(state.available, size)
        )

    def _plan(self, thermal: Thermal, state: Indoors, course: Course) -> Plan:
        size, indoor_c = course.heat_kw.size, course.indoor_c
        hours = np.array(thermal.horizon.hours[:size])
        low_c, heat_c, cool_c, high_c, occupied = thermal.bands[:, :size]
        dissatisfied_pct = self.occupants.dissatisfied_pct(indoor_c)
        levels = programme.levels(thermal, state, list(indoor_c), list(course.heat_kw)) | {
            # What the sensors show beyond the balance would have happened under a thermostat too.
            _THERMOSTAT: thermal.thermostat(state.thermostat_c, course.surprise_k).indoor_c,
            "outdoor_c": thermal.outdoor_c[:size],
            "setpoint_c": np.where(course.heat_kw < 0, cool_c, heat_c),
            "min_c": low_c,
            "max_c": high_c,
            "outside_band_k": (indoor_c - indoor_c.clip(low_c, high_c)).round(4) + 0.0,
            "dissatisfied_pct": dissatisfied_pct,
            "discomfort_eur": programme.eur_per_pct(self, occupied, hours)
            * (dissatisfied_pct - LEAST_DISSATISFIED_PCT),
        }
        power_mw = (thermal.power_kw(course.heat_kw) * self.count / 1000).round(10)
        named = {name: np.asarray(values, float) for name, values in levels.items()}
        return Plan(hours, power_mw, np.full(size, np.nan), {}, named)

    def _first_c(self, context: Context) -> float:
        recent = Grid.between(
            context.start - _FIRST_READING, context.start, context.day_grid.minutes
        )
        read_c = self._read_c(context, recent)
        usual_c = self.bands(Horizon.of(recent, context.zone))[1, -1]
        first_c = usual_c if self.initial_c is None else self.initial_c
        return float([first_c, *read_c[~np.isnan(read_c)]][-1])

    def _read_c(self, context: Context, grid: Grid) -> Floats:
        if self.indoor_temperature is None or context.measurements is None:
            return np.full(grid.size, np.nan)
        return context.measurements.levels(self.indoor_temperature, grid)
