"""The asset: what the plant starts from, what it costs, and what becomes of its plans."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block, Breach, Context, FlexibleAsset
from flexbid.assets.heat_plant import checks, orders, programme
from flexbid.assets.heat_plant.chp import own_context, own_plan
from flexbid.assets.heat_plant.settings import Works
from flexbid.assets.heat_plant.units import BOILER, FUEL, Heat, Units
from flexbid.assets.heat_pump import heating_cop
from flexbid.grid import Grid
from flexbid.inputs import Input
from flexbid.plan import Horizon, Plan

_GUESS_C = 10.0
_FIRST_READING = timedelta(days=1)


class HeatPlant(Works, FlexibleAsset[Heat]):
    """Its power is the heat pump's less the CHP unit's. `availability` applies to those two."""

    kind: Literal["heat_plant"]

    @property
    def memory_days(self) -> int:
        return max(self.chp.memory_days if self.chp else 0, int(self.tank is not None))

    @property
    def inputs(self) -> tuple[Input, ...]:
        return (*filter(None, (self._demand, self._weather)), *self.fuel_inputs)

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return (
            -self.chp.max_power_mw if self.chp else 0.0,
            self.heat_pump.max_power_mw if self.heat_pump else 0.0,
        )

    @property
    def is_held_back_last(self) -> bool:
        return True

    def state(self, context: Context) -> Heat:
        demand_mw, pump = np.full(context.size, self.base_load_mw), self.heat_pump
        cops = np.full(context.size, (pump.cop if pump else None) or 1.0)
        if self._demand:
            demand_mw += self.scale * context.inputs[self._demand].clip(min=0)
        if self._weather:
            outdoor_c = context.inputs[self._weather]
            demand_mw += self.load_mw_per_k * (self.threshold_c - outdoor_c).clip(min=0)
            cops = heating_cop(pump.cop, pump.supply_c, outdoor_c) if pump else cops
        return Heat(
            tuple(demand_mw.tolist()),
            tuple(cops.tolist()),
            tuple(self.fuel_prices_eur_mwh(context).tolist()),
            self.chp.state(own_context(context)) if self.chp else None,
            self._stored_mwh(context, context.before.then(context.past)),
            self._stored_mwh(context, context.before),
            context.available,
        )

    def add_to(self, block: Block, horizon: Horizon, state: Heat) -> None:
        programme.add_plant(block, Units(self, horizon, state))

    def unmanaged(self, horizon: Horizon, state: Heat) -> Plan:
        """It follows the demand for heat, whatever the prices."""
        return orders.heat_led(Units(self, horizon, state))

    def violations(self, plan: Plan, horizon: Horizon, state: Heat) -> Iterator[Breach]:
        return checks.breaches(Units(self, horizon, state), plan)

    def operating_eur(self, plan: Plan, day: Context) -> Floats:
        costs_eur = plan.level(FUEL) * self.fuel_prices_eur_mwh(day)[: plan.size] * plan.hours
        if self.boiler:
            costs_eur += self.boiler.cost_eur_mwh * plan.level(BOILER) * plan.hours
        if self.chp:
            costs_eur += self.chp.operating_eur(own_plan(plan), own_context(day))
        return costs_eur

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """It keeps the ordered power for as long as the boiler and the tank can meet the demand."""
        units = Units(
            self, Horizon(tuple(plan.hours.tolist()), (0,) * plan.size), self.state(outcome)
        )
        read_mwh = self._read_mwh(outcome, outcome.day_grid.part(outcome.past.size, plan.size))
        return orders.carried_out(units, plan, outcome.readings(self.meter, plan.size), read_mwh)

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach]:
        units = Units(self, Horizon.of(outcome.day_grid, outcome.zone), self.state(outcome))
        is_tank_read = not np.isnan(self._read_mwh(outcome, outcome.day_grid)).all()
        return checks.breaches(units, delivered, is_tank_read=is_tank_read)

    @property
    def _demand(self) -> Input | None:
        """With nothing known of it, it is taken as half of the largest unit's heat."""
        if self.heat_demand is None:
            return None
        heats_mw = (
            self.chp.max_power_mw * self.chp.heat_per_mw if self.chp else 0.0,
            self.boiler.max_heat_mw if self.boiler else 0.0,
            self.heat_pump.max_power_mw * (self.heat_pump.cop or 1) if self.heat_pump else 0.0,
        )
        return Input(self.heat_demand, max(heats_mw) / 2 / self.scale, self.heat_demand_forecast)

    @property
    def _weather(self) -> Input | None:
        if self.temperature is None:
            return None
        return Input(self.temperature, _GUESS_C, self.temperature_forecast)

    def _stored_mwh(self, context: Context, so_far: Plan) -> float:
        if self.tank is None:
            return 0.0
        known_mwh = so_far.stored_mwh[-1:]
        if not np.isfinite(known_mwh).any():
            day = context.day_grid
            eve = Grid.between(day.start - _FIRST_READING, day.start, day.minutes)
            known_mwh = self._read_mwh(context, eve)
        stored_mwh = [self.tank.initial_mwh, *known_mwh[~np.isnan(known_mwh)]][-1]
        return float(np.clip(stored_mwh, 0, self.tank.capacity_mwh))

    def _read_mwh(self, context: Context, grid: Grid) -> Floats:
        series = self.state_of_charge or self.stored_meter
        if series is None or self.tank is None or context.measurements is None:
            return np.full(grid.size, np.nan)
        mwh_per_unit = self.tank.capacity_mwh if self.state_of_charge else 1.0
        return context.measurements.levels(series, grid) * mwh_per_unit
