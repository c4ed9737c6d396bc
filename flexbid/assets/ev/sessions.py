"""Charging sessions: as expected, and as they turn out."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from hashlib import sha256
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from flexbid.bookings import Session, Stay
from flexbid.grid import local_instant
from flexbid.settings import Settings

MOST_DEVIATIONS = 3.5
"""Draws are cut off here, which bounds how far from its booking a session can reach."""


class Stop(Settings):
    arrival: time
    """The usual local time of plugging in."""
    departure: time
    """The usual time of leaving; on the next day if it is not after `arrival`."""
    distance_km: float = Field(gt=0)
    """The mean distance driven since the last charge."""


class Pattern(Settings):
    vehicles: int = Field(ge=1)
    """How many vehicles drive this way."""
    stops: tuple[Stop, ...] = Field(min_length=1)
    """Each day's sessions, in order."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The days on which they arrive."""
    probability: float = Field(1.0, gt=0, le=1)
    """The chance that a vehicle makes a given stop."""
    spread_minutes: float = Field(30.0, ge=0, le=180)
    """The standard deviation of the expected times between vehicles and days."""
    distance_spread: float = Field(0.3, ge=0)
    """The standard deviation of the logarithm of the distance."""
    consumption_kwh_per_km: float = Field(0.18, gt=0)
    """The energy that driving takes from the battery."""
    target_share: float = Field(0.8, gt=0, le=1)
    """The charge wanted at departure, as a share of the capacity."""


def seeded(*names: object) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(sha256(repr(names).encode()).digest()))


@lru_cache(maxsize=256)
def draw_day(
    patterns: tuple[Pattern, ...], capacity_mwh: float, seed: str, day: date, zone: ZoneInfo
) -> tuple[Session, ...]:
    """The sessions expected to begin on `day`."""
    sessions, vehicle = [], 0
    for number, pattern in enumerate(patterns):
        random, target_mwh = seeded(seed, number, day), pattern.target_share * capacity_mwh
        drives = pattern.days in ("all", "weekends" if day.weekday() >= 5 else "weekdays")
        for vehicle in range(vehicle + 1, vehicle + 1 + pattern.vehicles):  # noqa: B020
            free_from = local_instant(day - timedelta(1), time(), zone)
            for stop in pattern.stops * drives:
                late_in, late_out, far = random.normal(size=3).clip(-2, 2)
                leaves_on = day + timedelta(stop.departure <= stop.arrival)
                arrival = _shift(
                    local_instant(day, stop.arrival, zone), late_in * pattern.spread_minutes
                )
                departure = _shift(
                    local_instant(leaves_on, stop.departure, zone),
                    late_out * pattern.spread_minutes,
                )
                spread = pattern.distance_spread
                distance_km = stop.distance_km * float(np.exp(spread * far - spread**2 / 2))
                left_mwh = max(target_mwh - distance_km * pattern.consumption_kwh_per_km / 1e3, 0.0)
                arrival = max(arrival, free_from)
                if random.random() < pattern.probability and arrival < departure:
                    sessions.append(
                        Session(f"ev-{vehicle}", target_mwh, Stay(arrival, departure, left_mwh))
                    )
                    free_from = departure
    return tuple(sessions)


def draw_outcome(
    session: Session, deviations: tuple[float, float, float], capacity_mwh: float, seed: str
) -> Stay:
    """Normal errors in the arrival and departure, in minutes, and in the energy on arrival."""
    errors = seeded(seed, session.key).normal(size=3).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
    late_in, late_out, fuller_mwh = (errors * deviations).tolist()
    expected = session.expected
    arrival = _shift(expected.arrival, late_in)
    return Stay(
        arrival,
        max(_shift(expected.departure, late_out), arrival),
        min(max(expected.arrival_mwh + fuller_mwh, 0.0), capacity_mwh),
    )


def _shift(instant: datetime, minutes: float) -> datetime:
    return instant + timedelta(minutes=round(minutes))
