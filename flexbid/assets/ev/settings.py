"""What describes a fleet: its chargers and its sessions."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import Context, FlexibleAsset, shares
from flexbid.assets.ev.charging import Charger
from flexbid.assets.ev.needs import Need
from flexbid.assets.ev.sessions import MOST_DEVIATIONS, Pattern, draw_day, draw_outcome
from flexbid.bookings import Session, Stay
from flexbid.market.timing import ZoneName
from flexbid.plan import Horizon, Plan

SMALL_MWH = 1e-7


class Needs(NamedTuple):
    period_h: float
    needs: tuple[Need, ...]
    available: tuple[float, ...] = ()


class FleetSettings(FlexibleAsset[Needs]):
    kind: Literal["ev_fleet"]
    charging: Literal["continuous", "bidirectional", "on_off", "block"] = "continuous"
    """Any power up to the limit, in both directions, full power or none, or one unbroken block."""
    max_charge_mw: float = Field(gt=0)
    """The power of one charger."""
    max_discharge_mw: float | None = Field(None, gt=0)
    """The same when feeding back, if it differs."""
    capacity_mwh: float = Field(gt=0)
    """One vehicle's battery."""
    min_mwh: float = Field(0.0, ge=0)
    """A vehicle is never discharged below this."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy released that is delivered."""
    wear_eur_mwh: float = Field(0.0, ge=0)
    """The cost of each MWh taken out of a vehicle."""
    sessions: Path | None = Field(None, repr=False)
    """A table of sessions."""
    timezone: ZoneName | None = None
    """The zone of the table's times that carry no offset."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the table's dates do not show it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the table's numbers do not show it."""
    patterns: tuple[Pattern, ...] = ()
    """Driving patterns to draw sessions from."""
    seed: int = 0
    """Another value draws other sessions and outcomes."""
    arrival_sd_minutes: float = Field(0.0, ge=0, le=240)
    """The standard deviation of an arrival from its expected time."""
    departure_sd_minutes: float = Field(0.0, ge=0, le=240)
    """The same for a departure."""
    arrival_sd_mwh: float = Field(0.0, ge=0)
    """The same for the energy on arrival."""
    miss_probability: float = Field(0.05, gt=0, lt=0.5)
    """The accepted probability that a vehicle leaves below a target that it could have reached."""
    bookings: tuple[Session, ...] = Field((), repr=False, exclude=True)  # The table, once read.

    serves_customers: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.sessions is None) == (not self.patterns):
            raise ValueError("set either sessions, a table, or patterns to draw them from.")
        if self.min_mwh > self.capacity_mwh:
            raise ValueError(
                f"min_mwh = {self.min_mwh:g} is above capacity_mwh = {self.capacity_mwh:g}."
            )
        return self

    @property
    def memory_days(self) -> int:
        stays = (stay for s in self.bookings for stay in (s.expected, s.reported or s.expected))
        return 2 + max(((stay.departure - stay.arrival).days for stay in stays), default=0)

    def stays(self, context: Context) -> list[tuple[Session, Stay]]:
        """Each session with its outcome: as reported, else drawn (or as booked, if live)."""
        grid = context.day_grid
        return list(_stays(self, grid.start, grid.end + context.ahead, context.zone, context.live))

    def around(self, sessions: Iterable[Session], start: datetime, end: datetime) -> list[Session]:
        """Those that can reach into the span."""
        reach = timedelta(minutes=MOST_DEVIATIONS * max(self.deviations[:2]) + 1)
        return [
            s
            for s in sessions
            if any(
                stay.arrival - reach < end and stay.departure + reach > start
                for stay in (s.expected, s.reported or s.expected)
            )
        ]

    @property
    def is_on_off(self) -> bool:
        return self.charging in ("on_off", "block")

    @property
    def deviations(self) -> tuple[float, float, float]:
        return self.arrival_sd_minutes, self.departure_sd_minutes, self.arrival_sd_mwh

    def charger(self, horizon: Horizon, state: Needs) -> Charger:
        feeds_back = self.charging == "bidirectional"
        return Charger(
            *(self.max_charge_mw, (self.max_discharge_mw or self.max_charge_mw) * feeds_back),
            *(self.charge_efficiency, self.discharge_efficiency, self.min_mwh, self.capacity_mwh),
            period_h=state.period_h,
            horizon=horizon,
            shares=shares(state.available, len(horizon.hours)),
        )

    def plan_of(self, hours: Floats, parts: dict[str, Floats]) -> Plan:
        drawn_mwh = np.zeros(hours.size)
        for gains in parts.values():
            drawn_mwh += gains * np.where(
                gains > 0, 1 / self.charge_efficiency, self.discharge_efficiency
            )
        return Plan(hours, drawn_mwh / hours, np.full(hours.size, np.nan), parts)

    @staticmethod
    def gained_mwh(session: Session, context: Context) -> float:
        return float(context.before.part(session.key).sum() + context.past.part(session.key).sum())


@lru_cache(maxsize=256)
def _stays(
    fleet: FleetSettings, start: datetime, end: datetime, zone: ZoneInfo, live: bool
) -> tuple[tuple[Session, Stay], ...]:
    sessions, seed = list(fleet.bookings), f"{fleet.name} {fleet.seed}"
    first, last = (instant.astimezone(zone).date() for instant in (start, end))
    for offset in range(-2, (last - first).days + 1) if fleet.patterns else ():
        sessions += draw_day(
            fleet.patterns, fleet.capacity_mwh, seed, first + timedelta(offset), zone
        )
    sessions, stays = fleet.around(sessions, start, end), []
    for session in sessions:
        stay = session.reported or session.expected
        if session.actual is None and not live:
            stay = draw_outcome(session, fleet.deviations, fleet.capacity_mwh, seed)
        elif session.is_open:  # It has left once it is plugged in again.
            again = (
                s.actual.arrival for s in sessions if s.actual and s.vehicle == session.vehicle
            )
            left = min([stay.departure, *(at for at in again if at > stay.arrival)])
            stay = replace(stay, departure=left)
        stays.append((session, stay))
    return tuple(stays)
