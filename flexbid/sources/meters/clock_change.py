"""The rows of a part of a day on which the clocks change, labelled with the time on the wall."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo


def wall_ends_s(day: date, clocks: Sequence[int], minutes: int, zone: ZoneInfo) -> list[int] | None:
    """Each row's end in seconds since 1970, or None if the rows do not show it."""
    if any(clock % minutes or clock > 24 * 60 for clock in clocks):
        return None
    options = [_instants_s(day, clock, zone) for clock in clocks]
    if all(len(own) == 1 for own in options):
        return [min(own) for own in options]
    # Distributors differ in which labels they skip or repeat, so these are counted from the rest.
    anchor = next((row for row, own in enumerate(options) if len(own) == 1), None)
    if anchor is None:
        return None
    for step_s in (60 * minutes, -60 * minutes):
        ends_s = [min(options[anchor]) + step_s * (row - anchor) for row in range(len(clocks))]
        if all(end_s in own for end_s, own in zip(ends_s, options, strict=True)):
            return ends_s
    return None


def _instants_s(day: date, clock_minutes: int, zone: ZoneInfo) -> set[int]:
    """Under each offset that the clocks have just before or at that time."""
    wall = datetime.combine(day, time(), zone) + timedelta(minutes=clock_minutes)
    return {
        int((wall - timedelta(seconds=early_s)).replace(fold=fold).timestamp()) + early_s
        for early_s in (0, 1)
        for fold in (0, 1)
    }
