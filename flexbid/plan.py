"""The periods to plan, and what an asset does in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid


@dataclass(frozen=True)
class Horizon:
    """Steps up to the end of the day. It has no date, so days share models."""

    hours: tuple[float, ...]
    clock_minutes: tuple[int, ...]

    @classmethod
    def of(cls, grid: Grid, zone: ZoneInfo) -> "Horizon":
        return cls((grid.hours,) * grid.size, tuple(grid.clock_minutes(zone).tolist()))

    @property
    def periods(self) -> range:
        return range(len(self.hours))

    @property
    def starts_h(self) -> Floats:
        """Each step's start, in hours from the first one's."""
        starts_h: Floats = np.cumsum(self.hours) - np.array(self.hours)
        return starts_h


@dataclass(frozen=True)
class Plan:
    """One asset's power (positive is consuming) and its charge at each period's end, or NaN."""

    hours: Floats
    power_mw: Floats
    stored_mwh: Floats
    parts: Mapping[str, Floats] = field(default_factory=dict)
    """For an asset made of parts, such as vehicles: the MWh that each gains in each period."""

    @classmethod
    def of(
        cls,
        horizon: Horizon,
        power_mw: Floats,
        stored_mwh: Floats | None = None,
        parts: Mapping[str, Floats] | None = None,
    ) -> "Plan":
        stored_mwh = np.full(power_mw.size, np.nan) if stored_mwh is None else stored_mwh
        return cls(np.array(horizon.hours), power_mw, stored_mwh, parts or {})

    @classmethod
    def empty(cls) -> "Plan":
        return cls(np.empty(0), np.empty(0), np.empty(0))

    @property
    def size(self) -> int:
        return self.hours.size

    def part(self, name: str) -> Floats:
        return self.parts.get(name, np.zeros(self.size))

    def cut(self, first: int, end: int) -> "Plan":
        kept = slice(first, end)
        parts = {name: gains[kept] for name, gains in self.parts.items() if gains[kept].any()}
        return Plan(self.hours[kept], self.power_mw[kept], self.stored_mwh[kept], parts)

    def then(self, rest: "Plan") -> "Plan":
        names = sorted({*self.parts, *rest.parts})
        return Plan(
            np.concatenate([self.hours, rest.hours]),
            np.concatenate([self.power_mw, rest.power_mw]),
            np.concatenate([self.stored_mwh, rest.stored_mwh]),
            {name: np.concatenate([self.part(name), rest.part(name)]) for name in names},
        )


def total_power_mw(plans: Mapping[str, Plan], periods: int) -> Floats:
    return sum((plan.power_mw for plan in plans.values()), np.zeros(periods))


def extended(plans: Mapping[str, Plan], more: Mapping[str, Plan]) -> dict[str, Plan]:
    return {name: plans.get(name, Plan.empty()).then(plan) for name, plan in more.items()}
