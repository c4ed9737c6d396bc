"""The homes' temperature, from their power and the weather."""

import numpy as np
import pandas as pd

from tests.audit.auditor.books import compare, forbid

WORDS = {"comfort": "comfort band", "heater": "max_power_kw$"}
_SENSOR_K = 0.5


def _indoor_c(books, asset):
    """Only the direction of a reversible unit is taken from the rows."""
    air = books.inputs[asset["temperature"]]
    heating = (asset["cop"] * 38 / (45 - air).clip(lower=22.8)) if "cop" in asset else 1
    cooling = asset.get("cooling_cop", 0) * 35 / air.clip(lower=21)
    cools = books.by_period("building_results", asset=asset["name"])["heat_mw"] < 0
    cools = {"heating": False, "cooling": True}.get(asset["mode"], cools)
    heat_kw = books.presumed(asset) * 1000 / asset["count"] * np.where(cools, -cooling, heating)
    resistance = asset["resistance_k_per_kw"]
    share = 1 - np.exp(-books.hours / resistance / asset["capacity_kwh_per_k"])
    course = [_limit(books, asset, "setpoint_c").iloc[0]]
    for toward in air + resistance * (heat_kw + asset["gains_kw"]):
        course.append(course[-1] + share * (toward - course[-1]))
    return pd.Series(course[1:], books.times)


def _limit(books, asset, key):
    values = books.zero + asset[key]
    for entry in asset.get("comfort", ()):
        values = values.mask(books.within(entry["window"]), entry[key])
    return values


def _outside_k(books, asset):
    indoor = _indoor_c(books, asset)
    below, above = _limit(books, asset, "min_c") - indoor, indoor - _limit(books, asset, "max_c")
    return {"heating": below, "cooling": above}.get(asset["mode"], np.maximum(below, above))


def _most_mw(books, asset):
    return asset["count"] * asset["max_power_kw"] / 1000 * books.available(asset)


def floor(books, asset):
    """The power that its thermostat may insist on: any at the band's edge, or on the way to it."""
    edges = [_outside_k(books, asset) > -1e-3]
    edges += [books.within(entry["window"]) for entry in asset.get("comfort", ())]
    return books.delivered(asset).where(np.any(edges, axis=0), 0)


def excesses(books, asset):
    yield "heater", books.judged(asset) - _most_mw(books, asset)
    slack_k = _SENSOR_K if books.is_metered(asset) else 1e-3
    yield "comfort", _outside_k(books, asset).where(books.delivered(asset).notna()) - slack_k


def check(books):
    for asset in books.of_kind("building"):
        stored = books.by_period("building_results", asset=asset["name"])["indoor_c"]
        yield from compare("indoor", asset["name"], stored, _indoor_c(books, asset), 1e-3)
        if not books.is_metered(asset):
            has_more = books.delivered(asset) < _most_mw(books, asset) - 1e-5
            yield from forbid(
                "thermostat", asset["name"], has_more & (_outside_k(books, asset) > 1e-3)
            )
