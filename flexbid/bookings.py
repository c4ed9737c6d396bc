"""A vehicle's stay at a charger: as booked, and as it turns out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain

from flexbid.history import END_OF_TIME

_LONGEST_OVERSTAY = timedelta(days=1)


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

    @cached_property
    def key(self) -> str:
        return f"{self.vehicle} {self.expected.arrival:%Y-%m-%dT%H:%MZ}"

    @property
    def is_open(self) -> bool:
        """Whether a plug-in was reported, and no plug-out."""
        return (
            self.actual is not None and self.actual.arrival < self.actual.departure == END_OF_TIME
        )

    @property
    def reported(self) -> Stay | None:
        """`actual`, with a vehicle taken as gone once its plug-out is a day overdue."""
        if self.actual is None or not self.is_open:
            return self.actual
        due = max(self.expected.departure, self.actual.arrival)
        return replace(self.actual, departure=due + _LONGEST_OVERSTAY)

    def as_known(self, stay: Stay, now: datetime) -> Stay:
        """What has happened of `stay` by now, and the booking for the rest."""
        if stay.departure <= now:
            return stay
        known = (
            stay
            if stay.arrival <= now
            else replace(self.expected, arrival=max(self.expected.arrival, now))
        )
        return replace(known, departure=max(self.expected.departure, now))


def updated(
    kept: Sequence[Session], table: Sequence[Session], now: datetime, *, only_reports: bool
) -> list[Session]:
    """A day's sessions, given the table as it is now.

    The table rules the stays that have not begun. One that has is kept under its key, whatever
    became of its row: it takes the row's reports, and until it ends, its departure and target.
    """
    rows, sessions = list(table), []
    keys = {session.key for session in kept}
    for session in kept:
        stay = session.reported or session.expected
        if not only_reports and min(stay.arrival, session.expected.arrival) > now:
            continue
        if row := _row_of(session, rows, keys):
            rows.remove(row)
            if not only_reports and stay.departure > now:
                expected = replace(session.expected, departure=row.expected.departure)
                session = replace(session, target_mwh=row.target_mwh, expected=expected)
            # Blanks do not take back what was reported.
            if row.actual and (row.actual.arrival < END_OF_TIME or not session.actual):
                session = replace(session, actual=row.actual)
        sessions.append(session)
    return sessions if only_reports else sessions + rows


def _row_of(session: Session, rows: Sequence[Session], keys: set[str]) -> Session | None:
    """Its own row, or a new one for the same vehicle at that time, or for the same stay."""
    booked, new = session.expected, [row for row in rows if row.key not in keys]
    overlapping = (
        r
        for r in new
        if r.expected.arrival < booked.departure and r.expected.departure > booked.arrival
    )
    return next(
        chain(
            (row for row in rows if row.key == session.key),
            (row for row in overlapping if row.vehicle == session.vehicle),
            (row for row in new if row.expected == booked),
        ),
        None,
    )
