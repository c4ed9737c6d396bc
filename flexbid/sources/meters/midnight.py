"""Which day a meter's 00:00 closes: the one it is dated, or the one before."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

_DAY = timedelta(1)
_LAST_HOUR_MINUTES = 23 * 60

_Clocks = Mapping[date, Sequence[int]]
"""Each date's minutes on the clock, in the order of the file."""


def days_back(clocks: _Clocks, are_ends: bool) -> int | None:
    """0 if it closes its own date, 1 if the one before, and None if the rows do not show.

    `are_ends` rules out that the times are the starts of periods.
    """
    shown = {_shown(day, clocks) for day, own in clocks.items() if 0 in own} - {None}
    if 0 in shown:
        return 0 if len(shown) == 1 else None
    # Starts differ from ends only at the edges: they open at 00:00, and stop short of the next.
    first, last = clocks[min(clocks)], clocks[max(clocks)]
    may_be_starts = 0 in first or _LAST_HOUR_MINUTES <= max(last) < 24 * 60
    return 1 if are_ends or (shown and not may_be_starts) else None


def _shown(day: date, clocks: _Clocks) -> int | None:
    """By whether the row stands next to the evening or the morning, in either order of rows."""
    own = clocks[day]
    others = [minutes for minutes in own if minutes]
    if not others:
        if day == max(clocks) and max(clocks.get(day - _DAY, [0])) >= _LAST_HOUR_MINUTES:
            return 1
        is_followed = any(0 < minutes <= 60 for minutes in clocks.get(day + _DAY, ()))
        return 0 if day == min(clocks) and is_followed else None
    if (own[0] == 0) == (own[-1] == 0):
        return None
    near, far = (others[0], others[-1]) if own[0] == 0 else (others[-1], others[0])
    if near == far:
        return 0 if near >= _LAST_HOUR_MINUTES else 1 if near <= 60 else None
    if near == max(others) and far == min(others):
        return 0
    return 1 if near == min(others) else None
