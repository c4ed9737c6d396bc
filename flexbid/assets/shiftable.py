"""Demand that needs a fixed energy each day, at any time within a window."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Context, FlexibleAsset, broken
from flexbid.assets.window import Window, share_inside
from flexbid.grid import DAY_MINUTES
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

_ORDINARY_DAY = Horizon((DAY_MINUTES / 60,), (0,))


class Shiftable(FlexibleAsset[float]):
    """Its state is the energy still to be served today, in MWh."""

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
        most_mwh = self._most_mwh(_ORDINARY_DAY)
        if self.daily_energy_mwh > most_mwh + 1e-9:
            raise ValueError(
                f"daily_energy_mwh = {self.daily_energy_mwh:g} is more than the {most_mwh:g} MWh "
                f"that max_power_mw = {self.max_power_mw:g} allows in "
                f"{most_mwh / self.max_power_mw:g} h. Lower the energy or raise the power."
            )
        return self

    def state(self, context: Context) -> float:
        past = context.past
        return max(self.daily_energy_mwh - float(past.power_mw @ past.hours), 0.0)

    def add_to(self, block: Block, horizon: Horizon, state: float) -> None:
        limit_mw = self._limit_mw(horizon).tolist()
        block.power_mw = pyo.Var(horizon.periods, bounds=lambda _, t: (0, limit_mw[t]))
        served_mwh = sum(block.power_mw[t] * horizon.hours[t] for t in horizon.periods)
        block.energy = pyo.Constraint(expr=served_mwh == min(state, self._most_mwh(horizon)))

    def unmanaged(self, horizon: Horizon, state: float) -> Plan:
        most_mwh = self._most_mwh(horizon)
        share = min(state / most_mwh, 1.0) if most_mwh else 0.0
        return Plan.of(horizon, share * self._limit_mw(horizon))

    def violations(self, plan: Plan, horizon: Horizon, state: float) -> Iterator[str]:
        too_high = plan.power_mw > self._limit_mw(horizon) + TOLERANCE
        yield from broken(too_high, "exceeds max_power_mw or leaves its window")
        yield from broken(plan.power_mw < -TOLERANCE, "produces power")
        served_mwh = float(plan.power_mw @ plan.hours)
        due_mwh = min(state, self._most_mwh(horizon))
        if not abs(served_mwh - due_mwh) <= TOLERANCE:
            yield f"serves {served_mwh:g} MWh, not {due_mwh:g}"

    def daily_need(self) -> tuple[float, float]:
        return self.daily_energy_mwh, self._most_mwh(_ORDINARY_DAY) / self.max_power_mw

    def caveats(self, horizon: Horizon, state: float) -> Iterator[str]:
        most_mwh = self._most_mwh(horizon)
        if state > most_mwh + TOLERANCE:
            yield f"the day leaves room for {most_mwh:g} of {state:g} MWh"

    def _limit_mw(self, horizon: Horizon) -> Floats:
        return self.max_power_mw * share_inside(self.window, horizon)

    def _most_mwh(self, horizon: Horizon) -> float:
        return float(self._limit_mw(horizon) @ horizon.hours)
