"""How long periods are, where only their starts or ends are given."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from flexbid.arrays import Ints
from flexbid.sources.tables.local import NEVER, Clock, offsets_s
from flexbid.sources.tables.stamps import DAY_S

LENGTHS_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 60)
_TRUSTED_STEPS = 3


def infer_minutes(clock: Clock, instants_s: Ints, zone: tzinfo, is_end: bool) -> Ints:
    """Each series' period on each day, as a file may span the market's move to quarter-hours."""
    minutes = np.zeros(len(instants_s), np.int64)
    rows = np.flatnonzero(instants_s != NEVER)
    day = (instants_s[rows] + offsets_s(instants_s[rows], zone) - is_end) // DAY_S
    for own in pd.Series(rows).groupby(clock.group[rows]).indices.values():
        minutes[rows[own]] = _by_day(instants_s[rows[own]] // 60, day[own], is_end)
    # A series with a row or two takes the length that the rest of the file agrees on.
    if len(known := np.unique(minutes[minutes > 0])) == 1:
        minutes[minutes == 0] = known[0]
    clock.sheet.refuse(
        (minutes == 0) & clock.filled,
        clock.column,
        "has no row within an hour of it, so the length of its period is unknown. "
        "Set period_minutes in [[sources]]: 1440 for daily values. Other periods longer than an "
        "hour cannot be used.",
    )
    return np.maximum(minutes, 1)


def _by_day(instants_min: Ints, day: Ints, is_end: bool) -> Ints:
    times, first = np.unique(instants_min, return_index=True)
    days, which = np.unique(day, return_inverse=True)
    steps = np.diff(times)
    step_day = which[first][1:] if is_end else which[first][:-1]
    shown = np.full(len(days), np.nan)
    for length in LENGTHS_MINUTES[::-1]:
        shown[np.bincount(step_day[steps == length], minlength=len(days)) >= _TRUSTED_STEPS] = (
            length
        )
    if np.isnan(shown).all():
        is_near = len(steps) and steps.min() <= 60
        return np.full(len(day), np.gcd.reduce(np.append(steps, [60, times[0]])) if is_near else 0)
    # Longer steps between days of shorter ones are gaps, and so are those of a last, partial day.
    lengths = pd.Series(shown)
    is_partial = np.bincount(which[first]) * shown <= DAY_S / 120
    lengths = lengths.mask(is_partial & (lengths > lengths.cummin()))
    lengths = pd.concat([lengths.cummin(), lengths[::-1].cummin()], axis=1).max(axis=1)
    before, after = lengths.ffill().to_numpy(), lengths.bfill().to_numpy()
    return np.asarray(np.fmin(before, after), np.int64)[which]
