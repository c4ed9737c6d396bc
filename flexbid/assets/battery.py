"""A battery with constant losses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Context, FlexibleAsset, broken
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan


class Battery(FlexibleAsset[float]):
    """Its state is the stored energy in MWh."""

    kind: Literal["battery"]
    max_power_mw: float | None = Field(None, gt=0)
    """The limit on charging and on discharging, at the grid side."""
    max_charge_mw: float | None = Field(None, gt=0)
    """A separate limit on charging."""
    max_discharge_mw: float | None = Field(None, gt=0)
    """A separate limit on discharging."""
    capacity_mwh: float = Field(gt=0)
    """The most that it holds."""
    min_mwh: float = Field(0.0, ge=0)
    """The least that it may hold."""
    initial_mwh: float = Field(0.0, ge=0)
    """The charge at the start of the first day."""
    final_mwh: float | None = Field(None, ge=0)
    """The charge at the end of each day, and so at the start of the next. Else `initial_mwh`."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy released that is delivered."""
    self_discharge_per_day: float = Field(0.0, ge=0, lt=1)
    """The share of the charge that is lost in a day at rest."""
    wear_eur_mwh: float = Field(0.0, ge=0)
    """The cost of each MWh delivered."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self._charge_mw and self._discharge_mw):
            raise ValueError("set max_power_mw, or both max_charge_mw and max_discharge_mw.")
        for key, mwh in (("initial_mwh", self.initial_mwh), ("final_mwh", self._final_mwh)):
            if mwh > self.capacity_mwh:
                raise ValueError(
                    f"{key} = {mwh:g} is above capacity_mwh = {self.capacity_mwh:g}. "
                    "Lower the first or raise the second."
                )
            if mwh < self.min_mwh:
                raise ValueError(f"{key} = {mwh:g} is below min_mwh = {self.min_mwh:g}. Raise it.")
        leak_mw = -np.log(self._kept(1.0)) * max(self._final_mwh, self.initial_mwh)
        if leak_mw >= self._charge_mw * self.charge_efficiency:
            raise ValueError(
                f"self_discharge_per_day = {self.self_discharge_per_day:g} loses {leak_mw:g} MW, "
                f"more than charging at {self._charge_mw:g} MW restores. Lower it."
            )
        return self

    @property
    def memory_days(self) -> int:
        return int(self._final_mwh != self.initial_mwh or self.meter is not None)

    def state(self, context: Context) -> float:
        stored_mwh = context.before.then(context.past).stored_mwh
        charge_mwh = stored_mwh[-1] if stored_mwh.size else self.initial_mwh
        return float(np.clip(charge_mwh, self.min_mwh, self.capacity_mwh))

    def add_to(self, block: Block, horizon: Horizon, state: float) -> None:
        periods = horizon.periods
        block.charge_mw = pyo.Var(periods, bounds=(0, self._charge_mw))
        block.discharge_mw = pyo.Var(periods, bounds=(0, self._discharge_mw))
        block.stored_mwh = pyo.Var(periods, bounds=(self.min_mwh, self.capacity_mwh))
        block.stored_mwh[periods[-1]].bounds = (self._end_mwh(horizon, state),) * 2

        def energy_balance(b: Block, t: int) -> Block:
            kept_mwh = self._kept(horizon.hours[t]) * (b.stored_mwh[t - 1] if t else state)
            in_mw = self.charge_efficiency * b.charge_mw[t]
            out_mw = b.discharge_mw[t] / self.discharge_efficiency
            return b.stored_mwh[t] == kept_mwh + (in_mw - out_mw) * horizon.hours[t]

        block.energy_balance = pyo.Constraint(periods, rule=energy_balance)
        block.power_mw = [block.charge_mw[t] - block.discharge_mw[t] for t in periods]
        if self.wear_eur_mwh:
            wear = [self.wear_eur_mwh * hours for hours in horizon.hours]
            block.cost_eur = [wear[t] * block.discharge_mw[t] for t in periods]
        # At negative prices, burning energy in the converter pays.
        block.exclusive = [(block.charge_mw[t], block.discharge_mw[t]) for t in periods]

    def unmanaged(self, horizon: Horizon, state: float) -> Plan:
        """Idle, but for making good its losses and heading for the final charge."""
        stored_mwh, power_mw = [], []
        for hours, left_h in zip(horizon.hours, sum(horizon.hours) - horizon.starts_h, strict=True):
            wanted_mwh = state + (self._final_mwh - state) * hours / left_h
            kept_mwh = state * self._kept(hours)
            gain_mw = np.clip((wanted_mwh - kept_mwh) / hours, *self._gain_limits_mw)
            efficiency = 1 / self.charge_efficiency if gain_mw > 0 else self.discharge_efficiency
            state = kept_mwh + gain_mw * hours
            stored_mwh.append(state)
            power_mw.append(gain_mw * efficiency)
        return Plan.of(horizon, np.array(power_mw), np.array(stored_mwh))

    def violations(self, plan: Plan, horizon: Horizon, state: float) -> Iterator[str]:
        power_mw, stored_mwh = plan.power_mw, plan.stored_mwh
        kept_mwh = np.concatenate([[state], stored_mwh[:-1]]) * [*map(self._kept, plan.hours)]
        unexplained_mwh = np.abs(stored_mwh - kept_mwh - self._gains_mwh(plan))
        too_fast = np.maximum(power_mw - self._charge_mw, -power_mw - self._discharge_mw)
        yield from broken(too_fast > TOLERANCE, "exceeds max_power_mw")
        yield from broken(~(unexplained_mwh <= TOLERANCE), "breaks the energy balance")
        yield from broken(stored_mwh < self.min_mwh - TOLERANCE, "is below empty")
        yield from broken(stored_mwh > self.capacity_mwh + TOLERANCE, "exceeds capacity_mwh")
        if abs(stored_mwh[-1] - (end_mwh := self._end_mwh(horizon, state))) > TOLERANCE:
            yield f"ends the day at {stored_mwh[-1]:g} MWh, not {end_mwh:g}"

    def caveats(self, horizon: Horizon, state: float) -> Iterator[str]:
        if abs((end_mwh := self._end_mwh(horizon, state)) - self._final_mwh) > TOLERANCE:
            yield f"can only reach {end_mwh:g} MWh by midnight, not {self._final_mwh:g}"

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        costs_eur: Floats = self.wear_eur_mwh * (-plan.power_mw).clip(min=0) * plan.hours
        return costs_eur

    def measured(self, plan: Plan, context: Context, meter_mw: Floats) -> Plan:
        plan = super().measured(plan, context, meter_mw)
        stored_mwh = [self.state(context)]
        for hours, gain_mwh in zip(plan.hours, self._gains_mwh(plan), strict=True):
            charge_mwh = stored_mwh[-1] * self._kept(hours) + gain_mwh
            stored_mwh.append(min(max(charge_mwh, 0), self.capacity_mwh))
        return replace(plan, stored_mwh=np.array(stored_mwh[1:]))

    @property
    def _charge_mw(self) -> float:
        return self.max_charge_mw or self.max_power_mw or 0.0

    @property
    def _discharge_mw(self) -> float:
        return self.max_discharge_mw or self.max_power_mw or 0.0

    @property
    def _final_mwh(self) -> float:
        return self.initial_mwh if self.final_mwh is None else self.final_mwh

    @property
    def _gain_limits_mw(self) -> tuple[float, float]:
        return (
            -self._discharge_mw / self.discharge_efficiency,
            self._charge_mw * self.charge_efficiency,
        )

    def _kept(self, hours: float) -> float:
        return float((1 - self.self_discharge_per_day) ** (hours / 24))

    def _gains_mwh(self, plan: Plan) -> Floats:
        factors = np.where(plan.power_mw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return plan.power_mw * factors * plan.hours

    def _end_mwh(self, horizon: Horizon, state: float) -> float:
        """The final charge, or the nearest that can be reached from `state`."""
        (down_mw, up_mw), lowest_mwh, highest_mwh = self._gain_limits_mw, state, state
        for hours in horizon.hours:
            lowest_mwh = lowest_mwh * self._kept(hours) + down_mw * hours
            highest_mwh = highest_mwh * self._kept(hours) + up_mw * hours
        return min(max(self._final_mwh, lowest_mwh), highest_mwh)
