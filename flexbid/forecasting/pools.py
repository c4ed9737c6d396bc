"""Many like meters taken as one series, whose forecast errors are those of their sum.

Weather moves all meters together, so adding up independent errors would give far too narrow a
band. One series also needs a small part of the past forecasts.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Exposure, Profile
from flexbid.forecasting.lookback import Lookback, column_means, smooth
from flexbid.forecasting.readings import readings
from flexbid.grid import Grid
from flexbid.history import History, Known

LEAST_METERS = 12
_LEAST_READ = 0.5  # Of the pool's usual size. With less, a period has no reading.
_WEEK_DAYS = 7
_HALF_LIFE_DAYS = 21


def like_meters(exposures: Iterable[Exposure]) -> list[tuple[Exposure, ...]]:
    """The large groups that are of one kind, and are forecast in one way."""
    groups = defaultdict(list)
    for each in exposures:
        profile = each.profile
        groups[profile.kind, profile.forecast is None, len(profile.drivers)].append(each)
    return [tuple(group) for group in groups.values() if len(group) >= LEAST_METERS]


@dataclass(frozen=True)
class Pool:
    profile: Profile
    """In MW, and positive like its meters."""
    known: Known
    """Its series alone. Earlier views hold for the same time of day."""
    shares: dict[str, Floats]
    """By period, each meter's errors in its own unit for one MW of the pool's. NaN if it is new."""

    @classmethod
    def of(cls, known: Known, members: Sequence[Exposure], lookback: Lookback) -> "Pool":
        window, profiles = lookback.window, [each.profile for each in members]
        weights = np.abs([each.mw_per_unit for each in members])
        read = np.array([readings(known, profile, window) for profile in profiles])
        name = f"{len(members)} {profiles[0].kind} meters"
        series = {name: _total(read, weights)}

        def add(label: str, names: Iterable[str | None], scale: float) -> str:
            stated = np.array([lookback.at_same_lead(known, str(each)) for each in names])
            series[f"{label} of {name}"] = scale * _total(stated, weights)
            return f"{label} of {name}"

        forecast = profiles[0].forecast and add("forecast", (p.forecast for p in profiles), 1)
        drivers = tuple(
            add(f"driver {number}", names, 1 / weights.sum())
            for number, names in enumerate(zip(*(p.drivers for p in profiles), strict=True), 1)
        )
        capacity = float(weights @ np.array([p.capacity for p in profiles], float))
        whole = _unsteadiness(series[name], lookback)
        return cls(
            Profile(
                profiles[0].kind, name, forecast, None if np.isnan(capacity) else capacity, drivers
            ),
            _view(known, window, series, name),
            {
                profile.actual: _unsteadiness(own, lookback) / np.where(whole > 0, whole, np.inf)
                for profile, own in zip(profiles, read, strict=True)
            },
        )


def _total(values: Floats, weights: Floats) -> Floats:
    """A meter with no reading is taken to move with the others."""
    is_read, filled = np.isfinite(values), np.nan_to_num(values)
    sizes = weights * np.abs(filled).sum(axis=1) / is_read.sum(axis=1).clip(min=1) + 1e-12
    share = sizes @ is_read / sizes.sum()
    total: Floats = weights @ filled / np.where(share >= _LEAST_READ, share, np.nan)
    return total


def _unsteadiness(values: Floats, lookback: Lookback) -> Floats:
    """By period of the target, how far readings have lately been from those a week before."""
    table = lookback.table(values)
    changes = np.abs(table[_WEEK_DAYS:] - table[:-_WEEK_DAYS])
    means = column_means(changes, lookback.recency(_HALF_LIFE_DAYS)[_WEEK_DAYS:])
    return smooth(means, lookback.periods_per_hour)


def _view(known: Known, window: Grid, series: dict[str, Floats], meter: str) -> Known:
    """Each past day had readings as old as today's are, and the inputs that it had at this lead."""
    starts, last = window.starts, np.flatnonzero(np.isfinite(series[meter])).max(initial=0)
    delay = known.time.replace(microsecond=0) - starts[last]
    known_at = {name: starts - timedelta(days=7) for name in series} | {meter: starts + delay}
    rows = pd.concat(
        pd.DataFrame(
            {"series": name, "period_start": starts, "period_minutes": window.minutes}
            | {"value": values, "published_at": known_at[name], "known_at": known_at[name]}
        )
        for name, values in series.items()
    )
    return History(rows).as_of(known.time)
