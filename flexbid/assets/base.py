"""The interface through which bidding, rescheduling, dispatch and settlement see every asset."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from flexbid.arrays import Bools, Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.inputs import Input, Reads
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
    """The days before that, as delivered or as expected, for at least `memory_days`."""
    power_mw: Callable[[str], Floats]
    """What a load is expected to draw, or PV or wind to produce, in each step of the horizon."""
    cautious: bool = False
    """Whether to guard against uncertainty or to plan on the means."""
    measurements: Known | None = None
    """None in a simulation, whose own orders no historical meter saw."""
    retail_eur_mwh: float = 0.0
    loss_factor: float = 0.0
    """The network losses that its power includes, as a share of the power at its site."""
    available: tuple[float, ...] = ()
    """The share of its power that it has in each step. Empty if it has all of it."""
    ahead: timedelta = timedelta(0)
    """How far past midnight the horizon reaches."""
    inputs: Mapping[Input, Floats] = field(default_factory=dict)
    """Each of its `inputs` in each step: as read, and else as expected."""
    steps: int | None = None
    """How many steps the horizon has, if not the periods that are left of the day."""

    @property
    def size(self) -> int:
        return self.day_grid.size - self.past.size if self.steps is None else self.steps

    @property
    def live(self) -> bool:
        return self.measurements is not None

    @property
    def start(self) -> datetime:
        return self.day_grid.start + timedelta(minutes=self.day_grid.minutes * self.past.size)

    def readings(self, series: str | None, size: int) -> Floats:
        """Over the horizon's first periods, with any network losses; NaN where there are none."""
        if series is None or self.measurements is None:
            return np.full(size, np.nan)
        read_mw = self.measurements.values(series, self.day_grid.part(self.past.size, size))
        return read_mw * (1 + self.loss_factor)


@dataclass(frozen=True)
class Breach:
    """A limit or a promise that is not kept."""

    what: str
    periods: tuple[int, ...]
    gives_way: bool = False
    """Whether a plan may do this when it has no choice. Otherwise the plan is wrong."""

    def __str__(self) -> str:
        return self.what if self.gives_way else f"{self.what} in period {self.periods[0] + 1}"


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

    @classmethod
    @cache
    def reads(cls) -> dict[str, Reads]:
        """What each key that is marked as a series stands for."""
        marks = ((key, mark) for key, each in cls.model_fields.items() for mark in each.metadata)
        return {key: mark for key, mark in marks if isinstance(mark, Reads)}


class FlexibleAsset(Asset, Generic[State]):
    """An asset whose power is decided. It knows its own limits and costs, and no market price.

    The first four methods are all that most kinds need.
    """

    meter: Annotated[str | None, Reads(measures=True)] = None
    """A series of measured power, positive when consuming. Live days go by it."""
    availability: Annotated[str | None, Reads("share", daily=True)] = None
    """A series of the share of its power that it has: 0 in an outage, 1 where not given."""

    serves_customers: ClassVar[bool] = False
    """Whether its energy is billed at the retail tariff, and is the last to be held back."""

    @abstractmethod
    def state(self, context: Context) -> State:
        """All that the block depends on beside the horizon. Equal states share a compiled model."""

    @abstractmethod
    def add_to(self, block: Block, horizon: Horizon, state: State) -> None:
        """Fill a Pyomo block with the asset's variables and limits. It must have a solution.

        It defines `power_mw[t]`, and may define `stored_mwh[t]`, `cost_eur[t]`, `shortfall_mwh[t]`
        (by how much a promise gives way), `parts[name][t]` and `levels[name][t]` (see `Plan`), and
        `exclusive`: a list of pairs of variables of which at most one may be above zero.
        """

    @abstractmethod
    def unmanaged(self, horizon: Horizon, state: State) -> Plan:
        """What the asset does when nobody optimises it."""

    @abstractmethod
    def violations(self, plan: Plan, horizon: Horizon, state: State) -> Iterator[Breach]:
        """Each limit and promise that a plan from `state` breaks, found without the solver."""

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        """The operating cost of each period of a day, priced apart from the objective."""
        return np.zeros(plan.size)

    def operating_eur(self, plan: Plan, day: Context) -> Floats:
        """The same with all that the day's context shows, such as a fuel's price."""
        return self.costs_eur(plan, day.before)

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """What happens under `plan`: what its meter read, and else what it can do of the plan."""
        meter_mw = outcome.readings(self.meter, plan.size)
        return replace(plan, power_mw=np.where(np.isnan(meter_mw), plan.power_mw, meter_mw))

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach | SessionResult]:
        """What there is to record about a whole delivered day."""
        horizon = Horizon.of(outcome.day_grid, outcome.zone)
        return self.violations(delivered, horizon, self.state(outcome))

    def series(self) -> dict[str, str]:
        return {key: getattr(self, key) for key in self.reads() if getattr(self, key)}

    @property
    def inputs(self) -> tuple[Input, ...]:
        """What `Context.inputs` is to hold. A period that lacks a reading of one is pending."""
        return ()

    @property
    def power_range_mw(self) -> tuple[float, float] | None:
        """The least and the most that it can consume, by its ratings. A device link needs it."""
        return None

    @property
    def memory_days(self) -> int:
        """How many days back its state reaches. Above zero, plans also look past midnight."""
        return 0

    @property
    def is_held_back_last(self) -> bool:
        """Whether someone goes without when it is held back to keep a connection's limit."""
        return self.serves_customers

    @property
    def demand_risk(self) -> float | None:
        """The accepted probability that other demand leaves it too little of the connection."""
        return None


States = dict[FlexibleAsset[Any], Hashable]


def shares(available: tuple[float, ...], size: int) -> Floats:
    """`Context.available` for the first steps."""
    return np.array(available[:size]) if available else np.ones(size)


def broken(where: Bools, what: str, *, gives_way: bool = False) -> Iterator[Breach]:
    if where.any():
        yield Breach(what, tuple(np.flatnonzero(where).tolist()), gives_way)
