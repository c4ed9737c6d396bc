"""Reading a table of charging sessions."""

import csv
import io
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from math import isfinite
from pathlib import Path

from flexbid.assets.ev.sessions import Session, Stay
from flexbid.errors import SourceError
from flexbid.history import END_OF_TIME
from flexbid.sources.text import decode


def read_sessions(path: Path, capacity_mwh: float) -> tuple[Session, ...]:
    try:
        state = path.stat()
        return _read(path, capacity_mwh, (state.st_size, state.st_mtime_ns))
    except OSError as error:
        raise SourceError(
            f"{path.name}: cannot be read ({error.strerror}). Check sessions."
        ) from None


@lru_cache(maxsize=16)
def _read(path: Path, capacity_mwh: float, stamp: tuple[int, int]) -> tuple[Session, ...]:
    reader = csv.DictReader(io.StringIO(decode(path.read_bytes(), path.name)))
    lines = {}
    for row in reader:
        try:
            lines[reader.line_num] = _session(row, capacity_mwh)
        except KeyError as error:
            raise SourceError(f"{path.name}, line 1: there is no column {error}. Add it.") from None
        except (ValueError, TypeError) as error:
            raise SourceError(
                f"{path.name}, line {reader.line_num}: {error}. Correct it."
            ) from None
    ordered = sorted(lines.items(), key=lambda item: (item[1].vehicle, item[1].expected.arrival))
    for (other, one), (line, two) in pairwise(ordered):
        if one.vehicle == two.vehicle and two.expected.arrival < one.expected.departure:
            raise SourceError(
                f"{path.name}, line {line}: {two.vehicle!r} is still plugged in from line {other}. "
                "Correct the times."
            )
    return tuple(lines.values())


def _session(row: dict[str, str], capacity_mwh: float) -> Session:
    def energy_mwh(column: str) -> float:
        value = float(row[column])
        if not isfinite(value) or not 0 <= value <= capacity_mwh:
            raise ValueError(
                f"{column} = {value:g} is not between 0 and the capacity, {capacity_mwh:g}"
            )
        return value

    def instant(column: str) -> datetime:
        value = datetime.fromisoformat(row[column].strip())
        if value.tzinfo is None:
            raise ValueError(f"{column} = {row[column]!r} has no UTC offset")
        return value.astimezone(UTC)

    expected = Stay(instant("arrival"), instant("departure"), energy_mwh("arrival_mwh"))
    if expected.departure <= expected.arrival:
        raise ValueError("the departure is not after the arrival")
    actual = None
    if "actual_arrival" in row:
        actual = Stay(
            *(
                instant(name) if row[name] else END_OF_TIME
                for name in ("actual_arrival", "actual_departure")
            ),
            energy_mwh("actual_arrival_mwh" if row["actual_arrival"] else "arrival_mwh"),
        )
    booked_at = instant("booked_at") if row.get("booked_at") else None
    return Session(row["vehicle"].strip(), energy_mwh("target_mwh"), expected, actual, booked_at)
