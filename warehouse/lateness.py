"""Telling a late forecast from a missing one. A forecaster cannot, as it sees no future."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.grid import Grid
from flexbid.history import Known

_MISSING = re.compile(r"(.+?) is missing for (\d+) of (\d+) periods(.*)", re.DOTALL)


def called_late(note: str, stored: Known, day_grid: Grid, zone: ZoneInfo) -> str:
    """The note, reworded if `stored` holds values that the decision had to do without."""
    match = _MISSING.fullmatch(note)
    if match is None:
        return note
    series, lacked, size, rest = match[1], int(match[2]), int(match[3]), match[4]
    if not 0 < size <= day_grid.size:
        return note
    grid = day_grid.since(day_grid.starts[-size].to_pydatetime())  # Forecasts run to midnight.
    missing = int(np.isnan(stored.values(series, grid)).sum())
    arrived = stored.first_known(series, grid)
    if missing >= lacked or arrived is None:
        return note
    return (
        f"{series} is late for {lacked - missing} of {size} periods "
        f"(known at {arrived.astimezone(zone):%Y-%m-%d %H:%M}, after the decision)"
        + (f" and missing for {missing}" if missing else "")
        + rest
    )
