"""A generator's keys, and the state that a plan starts from."""

from math import inf
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, FlexibleAsset, shares
from flexbid.assets.costs import ConvexCost
from flexbid.assets.fuel import Fuelled
from flexbid.inputs import Input
from flexbid.plan import Horizon


class Running(NamedTuple):
    output_mw: float
    locked_h: float
    """How much longer it must stay on, or off."""
    allowed_mwh: float
    """The output that the rest of today's fuel gives."""
    available: tuple[float, ...] = ()
    warm_h: float = -inf
    """While it is off, how much longer a start is not yet a cold one."""
    fuel_eur_mwh: tuple[float, ...] = ()
    """For a MWh of output in each step. Empty if its fuel has no price of its own."""

    @property
    def on(self) -> bool:
        return self.output_mw > TOLERANCE


class GeneratorSettings(Fuelled, ConvexCost, FlexibleAsset[Running]):
    kind: Literal["generator"]
    max_power_mw: float = Field(gt=0)
    """The most that it produces."""
    min_power_mw: float = Field(0.0, ge=0)
    """The least that it produces while on."""
    no_load_eur_per_h: float = Field(0.0, ge=0)
    """The cost of being on, whatever the output."""
    start_eur: float = Field(0.0, ge=0)
    """The cost of a start."""
    cold_start_eur: float | None = Field(None, ge=0)
    """The cost of a start after more than `cold_after_h` off, in place of `start_eur`."""
    cold_after_h: float | None = Field(None, ge=0, le=168)
    """How long it can be off and still start at `start_eur`."""
    stop_eur: float = Field(0.0, ge=0)
    """The cost of a stop."""
    ramp_up_mw_per_h: float | None = Field(None, gt=0)
    """How fast the output can rise. A start can always reach `min_power_mw`."""
    ramp_down_mw_per_h: float | None = Field(None, gt=0)
    """How fast it can fall. A stop is always possible from `min_power_mw`."""
    min_up_h: float = Field(0.0, ge=0, le=168)
    """How long it stays on after a start."""
    min_down_h: float = Field(0.0, ge=0, le=168)
    """How long it stays off after a stop."""
    daily_fuel_mwh: float | None = Field(None, gt=0)
    """The most fuel that it may burn in a delivery day."""
    fuel_efficiency: float = Field(1.0, gt=0, le=1)
    """MWh of output for each MWh of fuel."""
    initial_mw: float = Field(0.0, ge=0)
    """The output before the first day."""
    initial_h: float | None = Field(None, gt=0)
    """How long it has been on, or off, by then. Else long enough to be free, and to be cold."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low_mw, high_mw = self.min_power_mw, self.max_power_mw
        if low_mw > high_mw:
            raise ValueError(f"min_power_mw = {low_mw:g} is above max_power_mw = {high_mw:g}.")
        if self.initial_mw and not low_mw <= self.initial_mw <= high_mw:
            raise ValueError(
                f"initial_mw = {self.initial_mw:g} is not 0 or {low_mw:g} to {high_mw:g}."
            )
        if (self.cold_start_eur is None) != (self.cold_after_h is None):
            raise ValueError("cold_start_eur and cold_after_h go together. Set both or neither.")
        if self.cold_extra_eur < 0:
            raise ValueError(
                f"cold_start_eur = {self.cold_start_eur:g} is below start_eur = "
                f"{self.start_eur:g}. It is the whole cost of a cold start, so raise it."
            )
        switching = (
            self.cold_start_eur,
            self.no_load_eur_per_h,
            self.start_eur,
            self.stop_eur,
            self.min_up_h,
            self.min_down_h,
        )
        if any(switching) and low_mw <= 10 * TOLERANCE:
            raise ValueError("costs and times of being on or off need min_power_mw above 0.0001.")
        if (run_mwh := low_mw * min(self.min_up_h, 24)) > self.daily_mwh:
            raise ValueError(
                f"the shortest run gives {run_mwh:g} MWh, but daily_fuel_mwh allows only "
                f"{self.daily_mwh:g}. Raise it, or lower min_up_h."
            )
        return self

    @property
    def memory_days(self) -> int:
        longest_h = max(self.min_up_h, self.min_down_h, self.cold_after_h or 0.0)
        return 1 + int(longest_h // 23)  # The shortest day's hours.

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return -self.max_power_mw, 0.0

    @property
    def inputs(self) -> tuple[Input, ...]:
        return self.fuel_inputs

    @property
    def cold_extra_eur(self) -> float:
        return 0.0 if self.cold_start_eur is None else self.cold_start_eur - self.start_eur

    @property
    def daily_mwh(self) -> float:
        return (self.daily_fuel_mwh or inf) * self.fuel_efficiency

    @property
    def running_mw(self) -> float:
        return max(self.min_power_mw / 2, TOLERANCE)

    def most_mw(self, state: Running, size: int) -> Floats:
        most_mw = self.max_power_mw * shares(state.available, size)
        return np.where(most_mw < self.min_power_mw, 0.0, most_mw)

    def ramps_mw(self, horizon: Horizon) -> Floats:
        """The most that the output can rise, and fall, into each step."""
        rates = [self.ramp_up_mw_per_h or inf, self.ramp_down_mw_per_h or inf]
        return np.outer(rates, between_h(horizon)).clip(max=self.max_power_mw)


def between_h(horizon: Horizon) -> Floats:
    """From the middle of the step before to the middle of each."""
    hours = np.array(horizon.hours)
    spans_h: Floats = (hours + np.concatenate([hours[:1], hours[:-1]])) / 2
    return spans_h
