"""A battery's charge, from its power."""

import numpy as np
import pandas as pd

from tests.audit.auditor.books import compare

_METER_DOUBT = 0.02


def _charges(books, asset):
    """The charge that the power alone would give in each period, and the one to believe."""
    capacity, gains = asset["capacity_mwh"], _gains(books, asset, books.presumed(asset))
    kept = (1 - asset.get("self_discharge_per_day", 0)) ** (books.hours / 24)
    measured = books.zero * np.nan
    if books.case.live and "state_of_charge" in asset:
        measured = books.inputs[asset["state_of_charge"]] * capacity
    charge, pairs = asset["initial_mwh"], []
    for gain, reading in zip(gains, measured, strict=True):
        charge = summed = charge * kept + gain
        if not np.isnan(reading):
            charge = reading
        elif books.is_metered(asset):
            charge = np.clip(summed, 0, capacity)
        pairs.append((summed, charge))
    table = pd.DataFrame(pairs, books.times)
    return table[0], table[1]


def _gains(books, asset, power):
    stored = power.clip(lower=0) * asset.get("charge_efficiency", 1) * books.hours
    return stored - _released(books, asset, power)


def _released(books, asset, power):
    return -power.clip(upper=0) * books.hours / asset.get("discharge_efficiency", 1)


def balance(books, asset):
    stored, (_, charge) = books.delivered(asset, "stored_mwh"), _charges(books, asset)
    unknown = books.delivered(asset).isna() & stored.isna()
    yield from compare("charge", asset["name"], stored, charge.mask(unknown), 1e-4)


def excesses(books, asset):
    power, share = books.judged(asset), books.available(asset)
    summed, charge = (each.where(power.notna()) for each in _charges(books, asset))
    capacity, least = asset["capacity_mwh"], asset.get("min_mwh", 0)
    rating = asset.get("max_power_mw")
    most_in, most_out = (asset.get(key, rating) for key in ("max_charge_mw", "max_discharge_mw"))
    yield "power", np.maximum(power - most_in * share, -power - most_out * share)
    yield "charge range", np.maximum(charge - capacity, least - charge)
    summed += _gains(books, asset, power) - _gains(books, asset, books.presumed(asset))
    yield "energy balance", (summed - charge).abs() - _METER_DOUBT * capacity
    if not asset.get("carry_over"):
        measured = books.case.live and asset.keys() & {"meter", "state_of_charge"}
        missed = (charge[books.day_ends] - asset.get("final_mwh", asset["initial_mwh"])).abs()
        yield "midnight", missed - (_METER_DOUBT * capacity if measured else 0)
    if "max_daily_cycles" in asset:
        allowed = asset["max_daily_cycles"] * (capacity - least)
        yield "cycles", books.daily(_released(books, asset, power)) - allowed
