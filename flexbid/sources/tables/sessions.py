"""Reading a table of charging sessions."""

from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flexbid.bookings import Session, Stay
from flexbid.history import END_OF_TIME
from flexbid.sources.tables.local import Clock
from flexbid.sources.tables.named import advising, find, open_named
from flexbid.sources.tables.numbers import read_numbers
from flexbid.sources.tables.sheet import Column, Sheet, matches
from flexbid.sources.tables.stamps import from_serial, read_stamps
from flexbid.sources.tables.zones import choose_zone, zone_in_cells, zone_of_column, zone_of_title

_VEHICLE = ("vehicle", "vehicle_id")


class Dialect(NamedTuple):
    """What a file may not show about itself."""

    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None


def read_sessions(path: Path, capacity_mwh: float, dialect: Dialect) -> tuple[Session, ...]:
    with advising("the fleet's entry", Dialect._fields):
        return _read(path, capacity_mwh, dialect)


def _read(path: Path, capacity_mwh: float, dialect: Dialect) -> tuple[Session, ...]:
    sheet = open_named(path, path.name, _VEHICLE)[0]
    vehicles = find(sheet, *_VEHICLE) or sheet.column("vehicle")
    # Chargers log a guest as unknown.
    is_unnamed = vehicles.missing & ~matches(vehicles.text, "^un(known|available)$")
    sheet.refuse(is_unnamed, vehicles, "names no vehicle. Fill it in.")
    times = (_instants(sheet, name, dialect) for name in ("arrival", "departure"))
    arrivals_mwh = _energies_mwh(sheet, "arrival", capacity_mwh, dialect)
    expected = list(map(Stay, *times, arrivals_mwh))
    actual: list[Stay | None] = [None] * len(expected)
    if find(sheet, "actual_arrival"):
        names = ("actual_arrival", "actual_departure")
        times = (_instants(sheet, name, dialect, optional=True) for name in names)
        found_mwh = _energies_mwh(sheet, "actual_arrival", capacity_mwh, dialect, arrivals_mwh)
        actual = list(map(Stay, *times, found_mwh))
    booked = [END_OF_TIME] * len(expected)
    if find(sheet, "booked_at"):
        booked = _instants(sheet, "booked_at", dialect, optional=True)
    sessions = tuple(
        map(
            Session,
            vehicles.text.to_pylist(),
            _energies_mwh(sheet, "target", capacity_mwh, dialect),
            expected,
            actual,
            [None if at == END_OF_TIME else at for at in booked],
        )
    )
    _check_order(sheet, sessions)
    return sessions


def _instants(
    sheet: Sheet, name: str, dialect: Dialect, *, optional: bool = False
) -> list[datetime]:
    """What has not happened yet is at the end of time."""
    column, instants = find(sheet, name) or sheet.column(name), [END_OF_TIME] * len(sheet.lines)
    rows = np.flatnonzero(~(column.missing & optional))
    if rows.size:
        sheet, column = sheet.take(rows), column.take(rows)
        column, in_cells = zone_in_cells(from_serial(column) or column)
        (stamps,) = read_stamps(sheet, [column], dialect.date_order)
        zone = choose_zone(in_cells or _zone(sheet, column, dialect), dialect.timezone)
        # Each row is a group, as the order of sessions says nothing about a repeated hour.
        clock = Clock(sheet, column, zone, rows, np.ones(rows.size, bool))
        for row, at_s in zip(rows, clock.instants_s(stamps.wall_s, stamps.offset_s), strict=True):
            instants[row] = datetime.fromtimestamp(int(at_s), UTC)
    return instants


def _zone(sheet: Sheet, column: Column, dialect: Dialect) -> tzinfo | None:
    """What the header or the title says. No warning could tell of an overruled `timezone`."""
    if own := zone_of_column(sheet, column):
        return own
    zone = choose_zone(zone_of_title(sheet, [column]), dialect.timezone)
    days = [datetime(2025, month, 1, tzinfo=UTC) for month in (1, 7)]
    configured = choose_zone(None, dialect.timezone) or zone
    if any(d.astimezone(zone).hour != d.astimezone(configured).hour for d in days):
        raise sheet.error(
            f"the title says that times are in {zone}, but timezone is {dialect.timezone}. "
            "Remove timezone, or correct the file."
        )
    return zone


def _energies_mwh(
    sheet: Sheet, name: str, capacity_mwh: float, dialect: Dialect, blank: list[float] | None = None
) -> list[float]:
    in_kwh = find(sheet, f"{name}_kwh")
    column = in_kwh or find(sheet, f"{name}_mwh")
    if column is None:
        if blank is not None:
            return blank
        raise sheet.error(f"there is no column '{name}_mwh' or '{name}_kwh'. Add one.")
    mwh = read_numbers(sheet, column, dialect.decimal) / (1000 if in_kwh else 1)
    if blank is not None:
        mwh = np.where(np.isnan(mwh), blank, mwh)
    cause = f"is not between 0 and the capacity, {capacity_mwh:g} MWh. Correct it."
    sheet.refuse(~((mwh >= 0) & (mwh <= capacity_mwh + 1e-12)), column, cause)
    return [min(float(value), capacity_mwh) for value in mwh]


def _check_order(sheet: Sheet, sessions: tuple[Session, ...]) -> None:
    for row, session in enumerate(sessions):
        if session.expected.departure <= session.expected.arrival:
            raise sheet.error("the departure is not after the arrival. Correct it.", row)
        if session.actual and session.actual.departure < session.actual.arrival:
            raise sheet.error("actual_departure has no actual_arrival before it. Correct it.", row)
    ordered = sorted(enumerate(sessions), key=lambda at: (at[1].vehicle, at[1].expected.arrival))
    for (other, one), (row, two) in pairwise(ordered):
        if one.vehicle == two.vehicle and two.expected.arrival < one.expected.departure:
            place = sheet.place(int(sheet.lines[other]))
            raise sheet.error(
                f"{two.vehicle!r} is still plugged in from {place}. Correct the times.", row
            )
