"""Demand that needs a fixed energy each day, at any time within a window."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.window import Window, share_inside
from flexbid.grid import DAY_MINUTES
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

_ORDINARY_DAY = Horizon((DAY_MINUTES / 60,), (0,))


class Due(NamedTuple):
    energy_mwh: float
    """What is still to be served today."""
    available: tuple[float, ...] = ()


class Shiftable(FlexibleAsset[Due]):
    kind: Literal["shiftable"]
    max_power_mw: float = Field(gt=0)
    """The most that it draws."""
    daily_energy_mwh: float = Field(ge=0)
    """The energy that it needs in each delivery day."""
    window: Window | None = None
    """The local times at which it may run, such as `"22:00-06:00"` (both ends of the same day)."""

    serves_customers: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_energy(self) -> Self:
        most_mwh = self.max_power_mw * self.window_h
        if self.daily_energy_mwh > most_mwh + 1e-9:
            raise ValueError(
                f"daily_energy_mwh = {self.daily_energy_mwh:g} is more than the {most_mwh:g} MWh "
                f"that max_power_mw = {self.max_power_mw:g} allows in "
                f"{most_mwh / self.max_power_mw:g} h. Lower the energy or raise the power."
            )
        return self

    @property
    def window_h(self) -> float:
        return float(share_inside(self.window, _ORDINARY_DAY) @ _ORDINARY_DAY.hours)

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return 0.0, self.max_power_mw

    def state(self, context: Context) -> Due:
        served_mwh = float(context.past.power_mw @ context.past.hours)
        return Due(max(self.daily_energy_mwh - served_mwh, 0.0), context.available)

    def add_to(self, block: Block, horizon: Horizon, state: Due) -> None:
        limit_mw, dues = self._limit_mw(horizon, state).tolist(), self._dues(horizon, state)
        block.power_mw = pyo.Var(horizon.periods, bounds=lambda _, t: (0, limit_mw[t]))
        block.unserved_mwh = pyo.Var([day[-1] for day, _ in dues], bounds=(0, None))
        block.energy, block.shortfall_mwh = pyo.ConstraintList(), [0.0] * len(limit_mw)
        for day, due_mwh in dues:
            served_mwh = sum(block.power_mw[t] * horizon.hours[t] for t in day)
            block.energy.add(served_mwh + block.unserved_mwh[day[-1]] == due_mwh)
            block.shortfall_mwh[day[-1]] = block.unserved_mwh[day[-1]]

    def unmanaged(self, horizon: Horizon, state: Due) -> Plan:
        power_mw = self._limit_mw(horizon, state)
        for day, due_mwh in self._dues(horizon, state):
            most_mwh = float(power_mw[day] @ np.array(horizon.hours)[day])
            power_mw[day] *= min(due_mwh / most_mwh, 1.0) if most_mwh else 0.0
        return Plan.of(horizon, power_mw)

    def violations(self, plan: Plan, horizon: Horizon, state: Due) -> Iterator[Breach]:
        too_high = plan.power_mw > self._limit_mw(horizon, state) + TOLERANCE
        yield from broken(too_high, "exceeds max_power_mw or leaves its window")
        yield from broken(plan.power_mw < -TOLERANCE, "produces power")
        served_mwh = float((plan.power_mw * plan.hours)[horizon.today].sum())
        if not abs(served_mwh - state.energy_mwh) <= TOLERANCE:
            what = f"serves {served_mwh:g} MWh, not {state.energy_mwh:g}"
            yield Breach(what, (horizon.today[-1],), gives_way=served_mwh < state.energy_mwh)

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        most_mw = self.max_power_mw * shares(outcome.available, plan.size)
        return super().deliver(replace(plan, power_mw=np.minimum(plan.power_mw, most_mw)), outcome)

    def _dues(self, horizon: Horizon, state: Due) -> list[tuple[range, float]]:
        return list(zip(horizon.days, (state.energy_mwh, self.daily_energy_mwh), strict=False))

    def _limit_mw(self, horizon: Horizon, state: Due) -> Floats:
        share = shares(state.available, len(horizon.hours)) * share_inside(self.window, horizon)
        return self.max_power_mw * share
