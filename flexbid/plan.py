"""The periods to plan, and what an asset does in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.grid import Grid


@dataclass(frozen=True)
class Horizon:
    """Steps to the end of the day, or of the next. It has no date, so days share models."""

    hours: tuple[float, ...]
    clock_minutes: tuple[int, ...]
    ahead: int = 0
    """How many of the last steps lie in the next day. They are planned and never carried out."""

    @classmethod
    def of(cls, grid: Grid, zone: ZoneInfo) -> "Horizon":
        return cls((grid.hours,) * grid.size, tuple(grid.clock_minutes(zone).tolist()))

    @property
    def periods(self) -> range:
        return range(len(self.hours))

    @property
    def today(self) -> range:
        return self.periods[: len(self.hours) - self.ahead]

    @property
    def days(self) -> list[range]:
        """The steps of today, and those of tomorrow if there are any."""
        return [day for day in (self.today, self.periods[len(self.today) :]) if day]

    def clock(self, step: int) -> str:
        return "{:02}:{:02}".format(*divmod(self.clock_minutes[step], 60))

    @property
    def starts_h(self) -> Floats:
        """Each step's start, in hours from the first one's."""
        starts_h: Floats = np.cumsum(self.hours) - np.array(self.hours)
        return starts_h


@dataclass(frozen=True)
class Steps:
    """A horizon on the calendar. Each step is one or more periods."""

    periods: Grid
    firsts: Ints
    """The period with which each step begins."""
    horizon: Horizon

    @classmethod
    def of(
        cls, today: Grid, zone: ZoneInfo, firsts: Ints | None = None, tomorrow: Grid | None = None
    ) -> "Steps":
        """`today` by period, unless `firsts` joins some, and then `tomorrow` by the hour."""
        periods = Grid.between(today.start, (tomorrow or today).end, today.minutes)
        ahead = np.arange(today.size, periods.size, 60 // today.minutes)
        firsts = np.concatenate([np.arange(today.size) if firsts is None else firsts, ahead])
        hours, clock = (
            np.diff(firsts, append=periods.size) * today.hours,
            periods.clock_minutes(zone),
        )
        horizon = Horizon(tuple(hours.tolist()), tuple(clock[firsts].tolist()), ahead.size)
        return cls(periods, firsts, horizon)

    @property
    def numbered(self) -> Grid:
        """It only numbers the steps, for what needs a grid."""
        return self.periods.part(0, self.firsts.size)

    @property
    def tomorrow(self) -> Grid:
        first = [*self.firsts.tolist(), self.periods.size][len(self.horizon.today)]
        return self.periods.part(first, self.periods.size - first)

    def mean(self, by_period: Floats) -> Floats:
        """By step, for as far as the periods go."""
        firsts = self.firsts[self.firsts < by_period.shape[-1]]
        counts = np.diff(firsts, append=by_period.shape[-1])
        means: Floats = np.add.reduceat(by_period, firsts, axis=-1) / counts
        return means

    def least(self, by_period: Floats) -> Floats:
        return np.minimum.reduceat(by_period, self.firsts)

    def most(self, by_period: Floats) -> Floats:
        return np.maximum.reduceat(by_period, self.firsts)


@dataclass(frozen=True)
class Plan:
    """One asset's power (positive is consuming) and its charge at each period's end, or NaN."""

    hours: Floats
    power_mw: Floats
    stored_mwh: Floats
    parts: Mapping[str, Floats] = field(default_factory=dict)
    """For an asset made of parts, such as vehicles: the MWh that each gains in each period."""
    levels: Mapping[str, Floats] = field(default_factory=dict)
    """Any other quantities by period, such as a temperature. Their names carry their units.

    One in MWh is a service: a site that goes alone is held to the same sum of it.
    """

    @classmethod
    def of(
        cls,
        horizon: Horizon,
        power_mw: Floats,
        stored_mwh: Floats | None = None,
        parts: Mapping[str, Floats] | None = None,
        levels: Mapping[str, Floats] | None = None,
    ) -> "Plan":
        stored_mwh = np.full(power_mw.size, np.nan) if stored_mwh is None else stored_mwh
        return cls(np.array(horizon.hours), power_mw, stored_mwh, parts or {}, levels or {})

    @classmethod
    def empty(cls) -> "Plan":
        return cls(np.empty(0), np.empty(0), np.empty(0))

    @property
    def size(self) -> int:
        return self.hours.size

    def part(self, name: str) -> Floats:
        return self.parts.get(name, np.zeros(self.size))

    def level(self, name: str) -> Floats:
        return self.levels.get(name, np.full(self.size, np.nan))

    def cut(self, first: int, end: int) -> "Plan":
        kept = slice(first, end)
        parts = {name: gains[kept] for name, gains in self.parts.items() if gains[kept].any()}
        levels = {name: values[kept] for name, values in self.levels.items()}
        return Plan(self.hours[kept], self.power_mw[kept], self.stored_mwh[kept], parts, levels)

    def at_power(self, power_mw: Floats) -> "Plan":
        """The same order for another power, with its parts in proportion."""
        shares = np.divide(power_mw, self.power_mw, np.ones(self.size), where=self.power_mw != 0)
        parts = {name: gains * shares for name, gains in self.parts.items()}
        return replace(self, power_mw=power_mw, parts=parts)

    def then(self, rest: "Plan") -> "Plan":
        if not self.size:
            return rest
        names, levels = sorted({*self.parts, *rest.parts}), sorted({*self.levels, *rest.levels})
        return Plan(
            np.concatenate([self.hours, rest.hours]),
            np.concatenate([self.power_mw, rest.power_mw]),
            np.concatenate([self.stored_mwh, rest.stored_mwh]),
            {name: np.concatenate([self.part(name), rest.part(name)]) for name in names},
            {name: np.concatenate([self.level(name), rest.level(name)]) for name in levels},
        )


def total_power_mw(plans: Mapping[str, Plan], periods: int) -> Floats:
    return sum((plan.power_mw for plan in plans.values()), np.zeros(periods))


def extended(plans: Mapping[str, Plan], more: Mapping[str, Plan]) -> dict[str, Plan]:
    return {name: plans.get(name, Plan.empty()).then(plan) for name, plan in more.items()}


def overlaid(
    plans: Mapping[str, Plan], issued: Mapping[str, Plan], periods: int
) -> dict[str, Plan]:
    """What was issued for the first `periods`, and the plans from where that ends."""
    firsts = {name: plan.cut(0, periods) for name, plan in issued.items() if periods > 0}
    rests = {
        name: plan.cut(firsts.get(name, Plan.empty()).size, plan.size)
        for name, plan in plans.items()
    }
    return firsts | extended(firsts, rests)
