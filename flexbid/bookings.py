"""A vehicle's stay at a charger: as booked, and as it turns out."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Stay:
    arrival: datetime
    departure: datetime
    arrival_mwh: float


@dataclass(frozen=True)
class Session:
    vehicle: str
    target_mwh: float
    expected: Stay
    actual: Stay | None = None
    """None where nothing was reported. What has not happened yet is at the end of time."""
    booked_at: datetime | None = None

    @property
    def key(self) -> str:
        return f"{self.vehicle} {self.expected.arrival:%Y-%m-%dT%H:%MZ}"
