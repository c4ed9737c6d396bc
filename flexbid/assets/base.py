"""The interface through which bidding, rescheduling, dispatch and settlement see every asset."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, ClassVar, Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from flexbid.arrays import Bools, Floats
from flexbid.grid import Grid
from flexbid.plan import Horizon, Plan
from flexbid.settings import BusName, Settings

Block = Any  # Pyomo ships no type information.
State = TypeVar("State", bound=Hashable)

TOLERANCE = 1e-5


@dataclass(frozen=True)
class Context:
    """All that an asset may know when the rest of a day is planned."""

    day_grid: Grid
    zone: ZoneInfo
    time: datetime
    """Nothing that happens after this may be used."""
    past: Plan
    """From midnight to the start of the horizon."""
    before: Plan
    """The days before that, as far back as the asset's `memory_days` and the record go."""
    power_mw: Callable[[str], Floats]
    """What a load is expected to draw, or PV or wind to produce, in each step of the horizon."""
    cautious: bool = False
    """Whether to guard against uncertainty or to plan on the means."""
    live: bool = False
    retail_eur_mwh: float = 0.0

    @property
    def start(self) -> datetime:
        return self.day_grid.start + timedelta(minutes=self.day_grid.minutes * self.past.size)


@dataclass(frozen=True)
class SessionResult:
    vehicle: str
    arrival: datetime
    departure: datetime
    arrival_mwh: float
    target_mwh: float
    departure_mwh: float
    attainable: bool


class Asset(Settings):
    name: str = Field(min_length=1)
    """Unique within the portfolio."""
    site: str | None = None
    """The site that it belongs to."""
    bus: BusName | None = None
    """Its bus, if it stands alone on a feeder. With neither, it is at the substation."""
    inverter_mva: float | None = Field(None, gt=0)
    """On a feeder, the rating within which it can give or take reactive power."""

    @abstractmethod
    def series(self) -> dict[str, str]:
        """The series that the asset reads, by the key that names them."""


class FlexibleAsset(Asset, Generic[State]):
    """An asset whose power is decided. It knows its own limits and costs, and no market price.

    The first four methods are all that most kinds need.
    """

    meter: str | None = None
    """A series of measured power, positive when consuming, to settle instead of the plan."""

    serves_customers: ClassVar[bool] = False
    """Whether its energy is billed at the retail tariff."""
    supplies_energy: ClassVar[bool] = False
    """Whether it adds energy of its own, as storage does not."""
    follows_plan: ClassVar[bool] = True
    """If not, `deliver` says what becomes of a plan."""

    @abstractmethod
    def state(self, context: Context) -> State:
        """All that the block depends on beside the horizon. Equal states share a compiled model."""

    @abstractmethod
    def add_to(self, block: Block, horizon: Horizon, state: State) -> None:
        """Fill a Pyomo block with the asset's variables and limits.

        It defines `power_mw[t]`, and may define `stored_mwh[t]`, `cost_eur[t]`, `deferred_mwh[t]`
        (left for tomorrow to buy), `parts[name][t]` (see `Plan`) and `exclusive`: a list of pairs
        of variables of which at most one may be above zero.
        """

    @abstractmethod
    def unmanaged(self, horizon: Horizon, state: State) -> Plan:
        """What the asset does when nobody optimises it."""

    @abstractmethod
    def violations(self, plan: Plan, horizon: Horizon, state: State) -> Iterator[str]:
        """Each limit that a plan from `state` breaks, worked out without the solver."""

    def caveats(self, horizon: Horizon, state: State) -> Iterator[str]:
        """Each promise that no plan can keep."""
        return iter(())

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        """The operating cost of each period of a day, priced apart from the objective."""
        return np.zeros(plan.size)

    def deliver(self, plan: Plan, outcome: Context, room_mw: Floats) -> Plan:
        """What really happens under `plan`, drawing at most `room_mw` if it can be held back."""
        return plan

    def measured(self, plan: Plan, context: Context, meter_mw: Floats) -> Plan:
        """`plan` corrected by the meter's readings, which are NaN where there are none."""
        return replace(plan, power_mw=np.where(np.isnan(meter_mw), plan.power_mw, meter_mw))

    def sessions_ended(self, plan: Plan, outcome: Context) -> list[SessionResult]:
        return []

    def own_data(self, day_grid: Grid, zone: ZoneInfo) -> Hashable:
        """Whatever it reads for a day that is not a series, so that a change is noticed."""
        return None

    def daily_need(self) -> tuple[float, float]:
        """The least net energy in MWh that it takes in a day, and the hours it has for that."""
        return 0.0, 0.0

    def series(self) -> dict[str, str]:
        return {"meter": self.meter} if self.meter else {}

    @property
    def memory_days(self) -> int:
        """How many days back its state reaches. Above zero, days are traded in order."""
        return 0

    @property
    def demand_risk(self) -> float | None:
        """The accepted probability that other demand leaves it too little of the connection."""
        return None


def broken(where: Bools, limit: str) -> Iterator[str]:
    """Name the first period in which `limit` is broken, if any is."""
    if where.any():
        yield f"{limit} in period {int(where.argmax()) + 1}"


States = dict[FlexibleAsset[Any], Hashable]
