"""The interface through which bidding, rescheduling and settlement see every asset."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from flexbid.arrays import Bools, Floats
from flexbid.market.grid import Grid
from flexbid.settings import Settings

Block = Any  # Pyomo ships no type information.
State = TypeVar("State", bound=Hashable)

TOLERANCE = 1e-5


@dataclass(frozen=True)
class Horizon:
    """The periods to plan, up to the end of the day. It has no date, so days share models."""

    hours: tuple[float, ...]
    clock_minutes: tuple[int, ...]

    @classmethod
    def of(cls, grid: Grid, zone: ZoneInfo) -> "Horizon":
        return cls((grid.hours,) * grid.size, tuple(grid.clock_minutes(zone).tolist()))

    @property
    def periods(self) -> range:
        return range(len(self.hours))


@dataclass(frozen=True)
class Plan:
    """One asset's power (positive is consuming) and its charge at each period's end, or NaN."""

    hours: Floats
    power_mw: Floats
    stored_mwh: Floats

    @classmethod
    def of(cls, horizon: Horizon, power_mw: Floats, stored_mwh: Floats | None = None) -> "Plan":
        stored_mwh = np.full(power_mw.size, np.nan) if stored_mwh is None else stored_mwh
        return cls(np.array(horizon.hours), power_mw, stored_mwh)

    @classmethod
    def empty(cls) -> "Plan":
        return cls(np.empty(0), np.empty(0), np.empty(0))

    def head(self, periods: int) -> "Plan":
        return Plan(self.hours[:periods], self.power_mw[:periods], self.stored_mwh[:periods])

    def then(self, rest: "Plan") -> "Plan":
        return Plan(
            np.concatenate([self.hours, rest.hours]),
            np.concatenate([self.power_mw, rest.power_mw]),
            np.concatenate([self.stored_mwh, rest.stored_mwh]),
        )


class Asset(Settings):
    name: str = Field(min_length=1)
    """Unique within the portfolio."""

    @abstractmethod
    def series(self) -> dict[str, str]:
        """The series that the asset reads, by the key that names them."""


class FlexibleAsset(Asset, Generic[State]):
    """An asset whose power is decided. It knows its own limits and nothing about prices."""

    meter: str | None = None
    """A series of measured power, positive when consuming, to settle instead of the plan."""

    def series(self) -> dict[str, str]:
        return {"meter": self.meter} if self.meter else {}

    @abstractmethod
    def state_after(self, past: Plan) -> State:
        """What the rest of the day inherits from `past`, which starts at midnight."""

    @abstractmethod
    def add_to(self, block: Block, horizon: Horizon, state: State) -> None:
        """Fill a Pyomo block with the asset's variables and limits.

        It defines `power_mw[t]`, and may define `stored_mwh[t]`, `cost_eur[t]`, and `exclusive`:
        a list of pairs of variables of which at most one may be above zero.
        """

    @abstractmethod
    def unmanaged(self, horizon: Horizon, state: State) -> Plan:
        """What the asset does when nobody optimises it."""

    @abstractmethod
    def violations(self, plan: Plan, horizon: Horizon) -> Iterator[str]:
        """Each limit that a whole day's plan breaks, worked out without the solver."""

    def daily_need(self) -> tuple[float, float]:
        """The least net energy in MWh that it takes in a day, and the hours it has for that."""
        return 0.0, 0.0

    def caveats(self, horizon: Horizon) -> Iterator[str]:
        """Each promise that no plan can keep on this day."""
        return iter(())


def broken(where: Bools, limit: str) -> Iterator[str]:
    """Name the first period in which `limit` is broken, if any is."""
    if where.any():
        yield f"{limit} in period {int(where.argmax()) + 1}"
