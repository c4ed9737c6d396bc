"""Chance constraints, as a window and an energy that each session can count on.

A plan meets the target whenever the vehicle is there throughout the window and arrives with at
least the assumed energy. Each is taken at a quantile of its error, and the tails add up to no more
than the accepted risk. So the guarantee needs no samples and no binaries.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from flexbid.assets.base import TOLERANCE, Context
from flexbid.bookings import Session, Stay


class Need(NamedTuple):
    """Periods are counted from the start of the horizon, and may reach past its end."""

    key: str
    first: int
    end: int
    stored_mwh: float
    target_mwh: float
    charging: bool
    """Whether it gained energy in the last period."""

    @property
    def missing_mwh(self) -> float:
        return max(self.target_mwh - self.stored_mwh, 0.0)

    def periods(self, period_mwh: float) -> int:
        """How many periods at full power reach the target."""
        return max(ceil((self.missing_mwh - TOLERANCE / 100) / period_mwh), 0)


@dataclass(frozen=True)
class Margins:
    arrival: timedelta = timedelta(0)
    departure: timedelta = timedelta(0)
    energy_mwh: float = 0.0


def need_of(
    session: Session, actual: Stay, context: Context, margins: Margins, period_mwh: float
) -> Need | None:
    """None if the vehicle has left. Of `actual`, only what has happened by now is used."""
    period, now, expected = (
        timedelta(minutes=context.day_grid.minutes),
        context.time,
        session.expected,
    )

    def index(instant: datetime) -> float:
        return (instant - context.start) / period

    if actual.departure <= min(now, context.start):
        return None
    if actual.arrival <= now:
        first = earliest = max(ceil(index(actual.arrival)), 0)
        arrival_mwh = actual.arrival_mwh
    else:
        soonest = max(floor(index(now)) + 1, 0)
        first = max(ceil(index(expected.arrival + margins.arrival)), soonest)
        earliest = max(ceil(index(expected.arrival - margins.arrival)), soonest)
        arrival_mwh = max(expected.arrival_mwh - margins.energy_mwh, 0.0)
    if actual.departure <= now:
        end = latest = floor(index(actual.departure))
    else:
        end = floor(index(expected.departure - margins.departure))
        latest = floor(index(expected.departure + margins.departure))
        if actual.arrival <= now:  # While it is plugged in, it can be charged.
            latest = max(latest, floor(index(now)) + 1)
    gains_mwh = np.concatenate(
        [[0.0], *(p.part(session.key) for p in (context.before, context.past))]
    )
    need = Need(
        key=session.key,
        first=first,
        end=max(end, first),
        stored_mwh=max(float(arrival_mwh + gains_mwh.sum()), 0.0),
        target_mwh=session.target_mwh,
        charging=bool(gains_mwh[-1] > 0),
    )
    need = _widened(need, earliest, latest, need.periods(period_mwh))
    return need if need.end > need.first else None


def _widened(need: Need, earliest: int, latest: int, periods: int) -> Need:
    """Where the safe window is too short, the likeliest periods around it are used as well."""
    first, end = need.first, need.end
    while end - first < periods and (first > earliest or end < latest):
        if first > earliest and (end >= latest or (end - first) % 2):
            first -= 1
        else:
            end += 1
    return need._replace(first=first, end=end)
