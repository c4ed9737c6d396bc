"""Warnings about values that were read with certainty but are unlikely to be right."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexbid.arrays import Floats, Ints

_FAR_ABOVE = 2.0
_FAR_BELOW = 0.002  # A thousandfold slip leaves at most 0.001.
_DAY_S = 86400
# Calm spells and snow keep a plant at zero for days, while demand never stands still.
_IDLE_PLANT_S = 3 * _DAY_S


class Sized(NamedTuple):
    """A load or a plant that reads some series, by the key that names each."""

    name: str
    kind: str
    series: dict[str, str]
    scale: float
    capacity_mw: float | None

    @property
    def powers(self) -> dict[str, str]:
        """Drivers are left out, as they may have any unit, scale and sign."""
        return {key: name for key, name in self.series.items() if not key.startswith("driver")}


def utc_text(instant_s: int) -> str:
    return f"{np.datetime64(int(instant_s), 's').astype('M8[m]')}Z"


def doubts(readings: pd.DataFrame, file: str, assets: Sequence[Sized]) -> Iterator[str]:
    places = readings.groupby("series").indices
    readings = readings[["period_start", "period_minutes", "value"]]
    for asset in assets:
        for key, series in asset.powers.items():
            rows = readings.iloc[places.get(series, [])].dropna(subset="value")
            if rows.empty:
                continue
            rows = rows.sort_values("period_start")
            start_s = pd.DatetimeIndex(rows["period_start"]).as_unit("s").asi8
            minutes, values = rows["period_minutes"].to_numpy(), rows["value"].to_numpy()
            if cause := _beside_capacity(asset, asset.scale * values, start_s, minutes):
                yield f"{file}: {series!r} {cause}. Check unit in [[sources]], and scale."
            if key == "actual" and (cause := flat_line(start_s, minutes, values, asset.kind)):
                yield f"{file}: {series!r} {cause}. Check the meter."


def _beside_capacity(asset: Sized, power_mw: Floats, start_s: Ints, minutes: Ints) -> str | None:
    if asset.capacity_mw is None:
        return None
    peak_mw = float(np.abs(power_mw).max())
    at = utc_text(start_s[np.abs(power_mw).argmax()])
    capacity = f"the {asset.capacity_mw:g} MW capacity of {asset.name!r}"
    if peak_mw > _FAR_ABOVE * asset.capacity_mw:
        return f"reaches {peak_mw:.4g} MW, far above {capacity}, at {at}"
    if 0 < peak_mw < _FAR_BELOW * asset.capacity_mw and 60 * minutes.sum() >= _DAY_S:
        return f"never exceeds {peak_mw:.4g} MW, far below {capacity}, from {utc_text(start_s[0])}"
    return None


def flat_line(start_s: Ints, minutes: Ints, values: Floats, kind: str = "load") -> str | None:
    """Describes the longest stretch of one value, if it is too long for a working meter."""
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    length_s = 60 * np.add.reduceat(minutes.astype(np.int64), firsts)
    is_idle = (values[firsts] == 0) & (kind != "load")
    length_s[length_s < np.where(is_idle, _IDLE_PLANT_S, _DAY_S)] = 0
    if not length_s.any():
        return None
    first = firsts[length_s.argmax()]
    since = utc_text(start_s[first])
    return f"is flat at {values[first]:g} MW for {length_s.max() / 3600:g} hours from {since}"
