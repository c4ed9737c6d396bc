"""A generator's limits, with its state carried over midnight."""

import numpy as np
import pandas as pd

from tests.audit.auditor.books import EXACT


def outputs(books, asset):
    """The output in each period, and in the one before."""
    before = (-books.presumed(asset)).shift(fill_value=asset.get("initial_mw", 0))
    return -books.delivered(asset), before


def _ramp(books, asset, way):
    return asset.get(f"ramp_{way}_mw_per_h", np.inf) * books.hours


def floor(books, asset):
    """The least that it can produce without stopping."""
    _, before = outputs(books, asset)
    return (before - _ramp(books, asset, "down")).clip(lower=asset.get("min_power_mw", 0))


def excesses(books, asset):
    output = -books.judged(asset)
    before = output.shift().fillna(outputs(books, asset)[1])
    least, on, was_on = asset.get("min_power_mw", 0), output > EXACT, before > EXACT
    up, down = _ramp(books, asset, "up"), _ramp(books, asset, "down")
    most = asset["max_power_mw"] * books.available(asset)
    most = most.where(most >= least, 0)
    tripped = (books.available(asset) < 1) & (before > most + EXACT)  # Overrides ramps and times.
    yield "power", np.maximum(output - most, -output)
    yield "min power", (least - output).where(on)
    # What lies above its rating is a breach of that, and not of a ramp as well.
    rise = output.clip(upper=asset["max_power_mw"]) - before.clip(upper=asset["max_power_mw"])
    yield "ramp", rise - np.where(was_on, up, max(up, least))
    yield "ramp", (-rise - np.where(on, down, max(down, least))).mask(tripped)
    yield "min time", _too_soon(books, asset).where(output.notna() & ~tripped)
    if "daily_fuel_mwh" in asset:
        fuel = books.daily(output * books.hours / asset.get("fuel_efficiency", 1))
        yield "fuel", fuel - asset["daily_fuel_mwh"]


def cold_starts(books, asset):
    off_h, cold = 0 if asset.get("initial_mw") else asset.get("initial_h", np.inf), []
    for on in -books.presumed(asset) > EXACT:
        cold.append(on and off_h > asset.get("cold_after_h", np.inf))
        off_h = 0 if on else off_h + books.hours
    return pd.Series(cold, books.times)


def _too_soon(books, asset):
    was_on, held, early = asset.get("initial_mw", 0) > 0, asset.get("initial_h", np.inf), []
    for on in -books.presumed(asset) > EXACT:
        needed = asset.get("min_up_h" if was_on else "min_down_h", 0)
        early.append(needed - held if on != was_on else 0)
        was_on, held = on, books.hours + (held if on == was_on else 0)
    return pd.Series(early, books.times, float)
