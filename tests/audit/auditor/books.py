"""The inputs and the rows, side by side on the periods of the traded days."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

EXACT = 1e-5
"""Inputs have six decimals, and solvers keep their limits to about the same."""
REDUCTIONS = ("interruptible", "curtailment")


class Finding(NamedTuple):
    check: str
    detail: str


class Books:
    def __init__(self, case, rows):
        self.case, self.rows, self.hours = case, rows, case.minutes / 60
        self.assets = {asset["name"]: asset for asset in case.config["assets"]}
        self.portfolio = case.config["portfolio"]
        ends = (case.days[0], case.days[-1] + timedelta(1))
        local = pd.date_range(*ends, freq=f"{case.minutes}min", tz=case.zone, inclusive="left")
        self.times = local.tz_convert("UTC")
        self.day = pd.Series(local.date, self.times)
        self.clock = pd.Series(local.hour * 60 + local.minute, self.times)
        self.day_ends = self.times[~self.day.duplicated(keep="last")]
        self.inputs = case.table.reindex(self.times)
        self.zero = pd.Series(0.0, self.times)

    def view(self, name, **equal):
        rows = self.rows[name]
        for column, value in equal.items():
            values = rows[column].dt.date if column == "delivery_day" else rows[column]
            rows = rows[values == value]
        return rows

    def by_period(self, name, **equal):
        rows = self.view(name, **equal)
        return rows.set_index(pd.DatetimeIndex(rows["period_start"])).reindex(self.times)

    def delivered(self, asset, column="power_mw"):
        return self.by_period("deliveries", asset=asset["name"])[column]

    def presumed(self, asset):
        """A state has to cross a gap in the readings somehow."""
        return self.delivered(asset).fillna(self.delivered(asset, "expected_mw"))

    def meter_error(self, asset):
        """1% of its rating, or of the day's peak."""
        power, order = self.delivered(asset), self.delivered(asset, "issued_mw")
        ratings = [asset.get(f"max_{way}_mw", 0) for way in ("power", "charge", "discharge")]
        peak = np.fmax(power.abs(), order.abs()).groupby(self.day).transform("max")
        return 0.01 * peak.clip(lower=max(ratings)) * self.is_metered(asset)

    def judged(self, asset):
        """The power to hold against its limits: a reading that near its order counts as that."""
        power, order = self.delivered(asset), self.delivered(asset, "issued_mw")
        return power.mask((power - order).abs() <= self.meter_error(asset), order)

    def of_kind(self, *kinds):
        return [asset for asset in self.assets.values() if asset["kind"] in kinds]

    def at_site(self, name):
        return [asset for asset in self.assets.values() if asset.get("site") == name]

    def is_metered(self, asset):
        return self.case.live and "meter" in asset

    def loss_markup(self, asset):
        lossy = asset["kind"] in ("load", "interruptible")
        return 1 + self.portfolio["loss_factor"] * lossy

    def on_site(self, asset):
        """The power at the asset itself, without the network's losses."""
        return self.delivered(asset) / self.loss_markup(asset)

    def available(self, asset):
        if "availability" not in asset:
            return self.zero + 1
        return self.inputs[asset["availability"]].fillna(1)

    def total(self, parts):
        """Unknown wherever any part is."""
        return sum(parts, self.zero)

    def daily(self, values):
        """Each day's sum, at its last period."""
        return values.groupby(self.day).sum(skipna=False).set_axis(self.day_ends)

    def within(self, window):
        start, end = (int(time[:2]) * 60 + int(time[3:]) for time in window.split("-"))
        return (self.clock - start) % 1440 < (end - start) % 1440


def compare(check, subject, stored, expected, tolerance=EXACT):
    """NULL agrees only with unknown."""
    found, due = np.broadcast_arrays(*(np.array(x, float, ndmin=1) for x in (stored, expected)))
    wrong = ~np.isclose(found, due, rtol=0, atol=tolerance, equal_nan=True)
    if wrong.any():
        first = wrong.argmax()
        where = f" at {stored.index[first]}" if isinstance(stored, pd.Series) else ""
        detail = f"{found[first]:.6f}, not {due[first]:.6f}{where} ({wrong.sum()} in all)"
        yield Finding(check, f"{subject}: {detail}")


def forbid(check, subject, wrong):
    if wrong.any():
        yield Finding(check, f"{subject} at {wrong.idxmax()} ({wrong.sum()} in all)")
