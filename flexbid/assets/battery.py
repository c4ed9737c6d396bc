"""A battery with constant losses."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
import pyomo.core as pyo
from pydantic import Field, model_validator

from flexbid.assets.base import TOLERANCE, Block, FlexibleAsset, Horizon, Plan, broken


class Battery(FlexibleAsset[float]):
    """Its state is the stored energy in MWh."""

    kind: Literal["battery"]
    max_power_mw: float = Field(gt=0)
    """The limit on charging and on discharging, at the grid side."""
    capacity_mwh: float = Field(gt=0)
    """Usable energy."""
    initial_mwh: float = Field(0.0, ge=0)
    """The charge at the start and at the end of each day."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy released that is delivered."""

    @model_validator(mode="after")
    def _check_charge(self) -> Self:
        if self.initial_mwh > self.capacity_mwh:
            raise ValueError(
                f"initial_mwh = {self.initial_mwh:g} is above capacity_mwh = "
                f"{self.capacity_mwh:g}. Lower the first or raise the second."
            )
        return self

    def state_after(self, past: Plan) -> float:
        return float(past.stored_mwh[-1]) if past.hours.size else self.initial_mwh

    def add_to(self, block: Block, horizon: Horizon, state: float) -> None:
        periods = horizon.periods
        block.charge_mw = pyo.Var(periods, bounds=(0, self.max_power_mw))
        block.discharge_mw = pyo.Var(periods, bounds=(0, self.max_power_mw))
        block.stored_mwh = pyo.Var(periods, bounds=(0, self.capacity_mwh))
        block.stored_mwh[periods[-1]].bounds = (self.initial_mwh, self.initial_mwh)

        def energy_balance(b: Block, t: int) -> Block:
            before_mwh = b.stored_mwh[t - 1] if t else state
            in_mw = self.charge_efficiency * b.charge_mw[t]
            out_mw = b.discharge_mw[t] / self.discharge_efficiency
            return b.stored_mwh[t] == before_mwh + (in_mw - out_mw) * horizon.hours[t]

        block.energy_balance = pyo.Constraint(periods, rule=energy_balance)
        block.power_mw = [block.charge_mw[t] - block.discharge_mw[t] for t in periods]
        # At negative prices, burning energy in the converter pays.
        block.exclusive = [(block.charge_mw[t], block.discharge_mw[t]) for t in periods]

    def unmanaged(self, horizon: Horizon, state: float) -> Plan:
        hours = np.array(horizon.hours)
        gain_mw = (self.initial_mwh - state) / hours.sum()
        power_mw = gain_mw * (
            1 / self.charge_efficiency if gain_mw > 0 else self.discharge_efficiency
        )
        return Plan.of(horizon, np.full(hours.size, power_mw), state + gain_mw * hours.cumsum())

    def violations(self, plan: Plan, horizon: Horizon) -> Iterator[str]:
        power_mw = plan.power_mw
        gain_mw = np.where(
            power_mw > 0, power_mw * self.charge_efficiency, power_mw / self.discharge_efficiency
        )
        change_mwh = np.diff(plan.stored_mwh, prepend=self.initial_mwh)
        unexplained_mwh = np.abs(change_mwh - gain_mw * plan.hours)
        yield from broken(np.abs(power_mw) > self.max_power_mw + TOLERANCE, "exceeds max_power_mw")
        yield from broken(~(unexplained_mwh <= TOLERANCE), "breaks the energy balance")
        yield from broken(plan.stored_mwh < -TOLERANCE, "is below empty")
        yield from broken(plan.stored_mwh > self.capacity_mwh + TOLERANCE, "exceeds capacity_mwh")
        if abs(plan.stored_mwh[-1] - self.initial_mwh) > TOLERANCE:
            yield f"ends the day at {plan.stored_mwh[-1]:g} MWh, not {self.initial_mwh:g}"
