"""A span of wall-clock time that repeats every day."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from flexbid.arrays import Floats
from flexbid.grid import DAY_MINUTES
from flexbid.plan import Horizon

_CLOCK = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?\s*"


def _parse(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if all(isinstance(part, int) for part in value) and isinstance(value, tuple):
            return value
        value = "-".join(map(str, value))
    match = re.fullmatch(f"{_CLOCK}-{_CLOCK}", str(value))
    if match is None:
        raise ValueError(f'{value!r} is not a window such as "22:00-06:00".')
    start_hour, start_minute, end_hour, end_minute = map(int, match.groups())
    if (start_hour, start_minute) == (end_hour, end_minute):
        raise ValueError(f"{value!r} ends when it starts. Leave it out to allow the whole day.")
    return 60 * start_hour + start_minute, 60 * end_hour + end_minute


def _text(window: tuple[int, int]) -> str:
    return "-".join("{:02}:{:02}".format(*divmod(minutes, 60)) for minutes in window)


Window = Annotated[
    tuple[int, int], BeforeValidator(_parse), PlainSerializer(_text, when_used="json")
]
"""Start and end in minutes after midnight. An end before the start wraps within the same day."""


def share_inside(window: Window | None, horizon: Horizon) -> Floats:
    """The share of each period that lies in the window."""
    starts = np.array(horizon.clock_minutes, dtype=float)
    minutes = 60 * np.array(horizon.hours)
    if window is None:
        return np.ones(starts.size)
    start, end = window
    spans = [(start, end)] if start < end else [(0, end), (start, DAY_MINUTES)]
    # Where market time is not civil time, a long step can cross midnight.
    spans += [(first + DAY_MINUTES, last + DAY_MINUTES) for first, last in spans]
    inside = np.zeros(starts.size)
    for first, last in spans:
        inside += (np.minimum(starts + minutes, last) - np.maximum(starts, first)).clip(min=0)
    shares: Floats = inside / minutes
    return shares
