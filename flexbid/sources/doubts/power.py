"""Loads and plants with the wrong sign or a wild reading, judged beside what is stored."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints
from flexbid.grid import Grid
from flexbid.sources.doubts.arrivals import Arrivals
from flexbid.sources.plausibility import Sized
from flexbid.sources.units import POWER_UNIT

Stored = Callable[[str, Grid], Floats]

_AROUND = timedelta(days=28)
_DAY_S = 86400
_WEEK_HOURS = 168
# A plant at rest draws a percent or two of its size.
_OWN_USE_SHARE = 0.1
_NEARLY_ALWAYS = 0.95
_HARDLY_EVER = 0.01
# Whole days this many times the median day are in another unit, unless they are common.
_OTHER_UNIT = 100
_COMMON_SHARE = 0.25


class _Sample(NamedTuple):
    start_s: Ints
    minutes: Ints
    values: Floats

    @property
    def hours(self) -> float:
        return float(self.minutes.sum()) / 60

    @property
    def negative_share(self) -> float:
        return float(np.average(self.values < 0, weights=self.minutes))

    def only(self, wanted: Bools) -> "_Sample":
        return _Sample._make(own[wanted] for own in self)

    def joined(self, other: "_Sample") -> "_Sample":
        return _Sample._make(np.append(own, more) for own, more in zip(self, other, strict=True))


def power_doubts(arrivals: Arrivals, assets: Sequence[Sized], stored: Stored) -> Iterator[str]:
    series = arrivals.series
    readers = [asset for asset in assets if series in asset.powers.values()]
    unsized = [a for a in readers if a.capacity_mw is None and a.powers.get("actual") == series]
    has_negatives = bool((arrivals.values < 0).any())
    if not (unsized or (readers and has_negatives)):
        return
    new, old = _Sample(arrivals.start_s, arrivals.minutes, arrivals.values), _near(arrivals, stored)
    is_flipped = np.zeros(new.values.size, bool)
    for asset in readers if has_negatives else ():
        is_load = asset.kind == "load"
        is_flipped = _flipped_load(new, old) if is_load else _flipped_plant(new, old, asset)
        if is_flipped.any():
            setting = f'flip_sign = ["{series}"]'
            yield arrivals.warning(
                is_flipped,
                POWER_UNIT,
                f"seems to have the wrong sign, as the {'demand' if is_load else 'output'} of "
                f"{asset.name!r} should be positive",
                # The setting would turn the sound values too.
                f"If so, correct that part, or give it a [[sources]] entry with {setting}."
                if is_load and new.only(new.values > 0).hours >= 23 and _turned(new, old).any()
                else f"If so, set {setting} in its [[sources]] entry.",
            )
            break
    for asset in unsized[:1]:
        usual_mw, factor = _usual_peak(new, old, asset.kind)
        if (is_wild := np.abs(new.values) > factor * usual_mw).any():
            yield arrivals.warning(
                is_wild,
                POWER_UNIT,
                f"is far beyond its usual peak of {usual_mw:.4g} MW",
                f"Correct the file or its unit, or set capacity_mw of {asset.name!r}.",
            )


def _near(arrivals: Arrivals, stored: Stored) -> _Sample:
    """The stored weeks before and after, without which a small file could not be judged."""
    minutes = min(int(arrivals.minutes[0]), 60)
    first = datetime.fromtimestamp(int(arrivals.start_s[0]), UTC)
    end = datetime.fromtimestamp(int(arrivals.start_s[-1] + 60 * arrivals.minutes[-1]), UTC)
    grids = Grid.between(first - _AROUND, first, minutes), Grid.between(end, end + _AROUND, minutes)
    values = np.concatenate([stored(arrivals.series, grid) for grid in grids])
    start_s, is_known = np.concatenate([grid.starts_s for grid in grids]), ~np.isnan(values)
    return _Sample(start_s[is_known], np.full(is_known.sum(), minutes), values[is_known])


def _flipped_load(new: _Sample, old: _Sample) -> Bools:
    """A net-metered load exports for hours or days, but not nearly always."""
    both = new.joined(old)
    always = both.hours >= 24 and both.negative_share >= _NEARLY_ALWAYS
    turned = min(new.hours, old.hours) >= 23 and old.negative_share < _HARDLY_EVER
    is_whole = always or (turned and new.negative_share >= _NEARLY_ALWAYS)
    return (new.values < 0) & (is_whole | _turned(new, old))


def _turned(new: _Sample, old: _Sample) -> Bools:
    """Stretches of a day or more below zero, in a load that otherwise hardly ever is."""
    stretch, is_up = np.cumsum(new.values > 0), new.values > 0
    hours, negative_hours = (
        np.bincount(stretch, new.minutes * counted)[stretch] / 60
        for counted in (~is_up, new.values < 0)
    )
    is_turned: Bools = ~is_up & (hours >= 23) & (negative_hours >= _NEARLY_ALWAYS * hours)
    rest = new.only(~is_turned).joined(old)
    return is_turned & (rest.hours >= 23 and rest.negative_share < _HARDLY_EVER)


def _flipped_plant(new: _Sample, old: _Sample, asset: Sized) -> Bools:
    """The periods of days that are mostly negative, and by more than a plant's own use."""
    if asset.capacity_mw is not None:
        size_mw = asset.capacity_mw / asset.scale
    else:
        both = new.joined(old)
        size_mw = float(np.quantile(np.abs(both.values), 0.99, method="lower"))
        # A night or a calm shows own use alone: that is short or steady, and no measure of size.
        is_steady = np.quantile(np.abs(both.values), 0.1) > 0.3 * size_mw
        if both.hours < (23 if asset.kind == "pv" else 72) or is_steady or size_mw == 0:
            return np.zeros(new.values.size, bool)
    is_deep = new.values < -_OWN_USE_SHARE * size_mw
    parts = {"deep": is_deep, "up": new.values.clip(min=0), "down": -new.values.clip(max=0)}
    day = pd.DataFrame(parts, dtype=float).groupby(new.start_s // _DAY_S).transform("sum")
    is_wrong = (day["deep"] >= min(3, new.values.size)) & (day["down"] > 3 * day["up"])
    return np.asarray(is_deep & is_wrong.to_numpy())


def _usual_peak(new: _Sample, old: _Sample, kind: str) -> tuple[float, float]:
    """A peak in MW that a few wild values do not move, and the multiple of it that is wild."""
    sample = old if old.hours >= max(new.hours, _WEEK_HOURS) else new.joined(old)
    is_load = kind == "load"
    is_short = sample.hours < _WEEK_HOURS
    sample = sample.only(~_in_another_unit(sample, is_load=is_load))
    size_mw = np.abs(sample.values)
    # A plant that has only stood still so far has not shown its size.
    is_at_rest = not is_load and not (sample.values > 0).any() and (new.values >= 0).any()
    if np.count_nonzero(size_mw) < 6 or (not is_load and sample.hours < 23) or is_at_rest:
        return np.inf, 1.0
    usual_mw = float(np.quantile(size_mw[size_mw > 0], 0.95, method="lower"))
    peaks_mw = pd.Series(size_mw).groupby(sample.start_s // _DAY_S).max().to_numpy()
    if peaks_mw.size > 1:  # A short peak that comes on many days is the load's habit.
        usual_mw = max(usual_mw, float(np.quantile(peaks_mw, 0.9, method="lower")))
    return usual_mw, 100.0 if is_short else 5.0 if is_load else 10.0


def _in_another_unit(sample: _Sample, *, is_load: bool) -> Bools:
    """The large values of a few whole days, which are too many for a high quantile to pass over."""
    # What a plant draws at rest is no measure of its size.
    size_mw = np.abs(sample.values) if is_load else sample.values
    days = pd.Series(size_mw[size_mw > 0]).groupby(sample.start_s[size_mw > 0] // _DAY_S)
    peaks_mw, levels_mw = days.max(), days.median()
    most_mw = _OTHER_UNIT * peaks_mw.quantile(0.5, interpolation="lower")
    is_off = (peaks_mw > most_mw) & (levels_mw > _OTHER_UNIT * levels_mw.median())
    is_rare = bool(0 < is_off.sum() <= _COMMON_SHARE * is_off.size)
    return np.asarray((size_mw > most_mw) & is_rare)
