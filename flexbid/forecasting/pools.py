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
        # Plants all follow the weather, but one load's driver may mean nothing to another.
        drivers = profile.drivers if profile.kind == "load" else len(profile.drivers)
        groups[profile.kind, profile.forecast is None, drivers].append(each)
    return [tuple(group) for group in groups.values() if len(group) >= LEAST_METERS]


@dataclass(frozen=True)
class Pool:
    profile: Profile
    """In MW, and positive like its meters."""
    known: Known
    """Its series alone. Earlier views hold for the same time of day."""
    shares: dict[Exposure, Floats]
    """By period, each meter's errors in its own unit for one MW of the pool's. NaN if it is new."""

    @classmethod
    def of(cls, known: Known, group: Sequence[Exposure], lookback: Lookback) -> "Pool | None":
        """Of the meters that have readings. None until their sum has more than a week of them."""
        window = lookback.window
        found = ((each, readings(known, each.profile, window)) for each in group)
        members = {each: values for each, values in found if np.isfinite(values).any()}
        if not members:
            return None
        profiles, read = [each.profile for each in members], list(members.values())
        weights = np.abs([each.mw_per_unit for each in members])
        # The name seeds the draws and keys the stored model, so no two pools may share it.
        name = f"{len(members)} {profiles[0].kind} meters like {profiles[0].actual}"
        series = {name: _total(read, weights, lookback)}

        def stated(names: Iterable[str | None]) -> list[Floats]:
            return [lookback.at_same_lead(known, str(each)) for each in names]

        forecast, unforeseen, whole = None, read, series[name]
        if profiles[0].forecast:
            forecast, supplied = f"forecast of {name}", stated(p.forecast for p in profiles)
            series[forecast] = _total(supplied, weights, lookback)
            # Swings that a meter's forecast foresees are no sign of its errors.
            unforeseen = [own - told for own, told in zip(read, supplied, strict=True)]
            whole = whole - series[forecast]
        drivers = {
            f"driver {number} of {name}": _total(stated(names), weights / weights.sum(), lookback)
            for number, names in enumerate(zip(*(p.drivers for p in profiles), strict=True), 1)
        }
        unsteady = _unsteadiness(whole, lookback)
        if np.isnan(unsteady).any():
            return None
        capacity = float(weights @ np.array([p.capacity for p in profiles], float))
        most = None if np.isnan(capacity) else capacity
        return cls(
            Profile(profiles[0].kind, name, forecast, most, tuple(drivers)),
            _view(known, window, series | drivers, name),
            {
                member: _unsteadiness(own, lookback) / np.where(unsteady > 0, unsteady, np.inf)
                for member, own in zip(members, unforeseen, strict=True)
            },
        )


def _total(meters: Sequence[Floats], weights: Floats, lookback: Lookback) -> Floats:
    """A meter with no reading is taken to keep its usual day, and to move with the others."""
    slots, per_day = lookback.slots % lookback.periods_per_day, lookback.periods_per_day
    total, lacking, size, usual_size, size_read = np.zeros((5, slots.size))
    whole = 0.0
    for values, weight in zip(meters, weights, strict=True):
        is_read = np.isfinite(values)
        if not is_read.any():
            continue
        read = np.where(is_read, weight * values, 0)
        counts, sums, sizes = (np.bincount(slots, x, per_day) for x in (is_read, read, abs(read)))
        usual = np.where(counts > 0, sums / counts.clip(min=1), sums.sum() / counts.sum())[slots]
        mean_size = sizes.sum() / counts.sum() + 1e-12
        total += read
        lacking += usual * ~is_read
        size += np.abs(read)
        usual_size += (sizes / counts.clip(min=1))[slots] * is_read
        size_read += mean_size * is_read
        whole += mean_size
    moved = np.divide(size, usual_size, np.ones(slots.size), where=usual_size > 0)
    is_enough = (size_read > 0) & (size_read >= _LEAST_READ * whole)
    return np.where(is_enough, total + moved * lacking, np.nan)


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
