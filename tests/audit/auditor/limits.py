"""Every limit is held or reported, and what is reported is real."""

import numpy as np
import pandas as pd

from tests.audit.auditor import battery, building, calls, fleet, generator, heat_plant, network
from tests.audit.auditor.books import Finding, compare, forbid

TOLERANCE = 1e-4

# How the view `breaches` words each limit of an asset.
_WORDS = {
    "power": "max_power_mw|power range|max_share|power up|avail|charger",
    "min power": "power range",
    "charge range": "capacity_mwh|min_mwh|battery's range",
    "energy balance": "energy balance",
    "midnight": "ends the day",
    "cycles": "max_daily_cycles",
    "ramp": "ramp",
    "min time": "minimum time",
    "fuel": "fuel",
    "daily energy": "serves",
    "window": "window",
    "target": "short",
    "unaccounted": "cannot account",
    "on or off": "modulates",
    "one block": "restarts",
    "least call": "min_call_mw",
    "short call": "min_call_h",
    "long call": "max_call_h",
    "rest": "rest_h",
    "calls": "max_calls_per_day",
    **heat_plant.WORDS,
    **building.WORDS,
}
_DAILY = {"midnight", "cycles", "fuel", "daily energy", "target"}


def check(books):
    for asset in books.assets.values():
        if "actual" not in asset:
            yield from _promises(books, asset)
    yield from _overloads(books)
    yield from _status(books)


def _shiftable(books, asset):
    power = books.judged(asset)
    yield "power", np.maximum(power - asset["max_power_mw"] * books.available(asset), -power)
    yield "daily energy", (books.daily(power * books.hours) - asset["daily_energy_mwh"]).abs()
    if "window" in asset:
        yield "window", power.where(~books.within(asset["window"]))


def _reduction(books, asset):
    whole = books.delivered(books.assets[asset.get("load") or asset["plant"]]).abs()
    cut = books.judged(asset) * (1 if "plant" in asset else -1)
    yield (
        "power",
        np.maximum(cut - whole * asset.get("max_share", 1) * books.available(asset), -cut),
    )
    if "min_call_mw" in asset:
        yield from calls.excesses(books, asset)


_EXCESSES = {
    "battery": battery.excesses,
    "building": building.excesses,
    "generator": generator.excesses,
    "heat_plant": heat_plant.excesses,
    "ev_fleet": fleet.excesses,
    "shiftable": _shiftable,
    "interruptible": _reduction,
    "curtailment": _reduction,
}


def _promises(books, asset):
    reported = books.view("breaches", scope="asset", subject=asset["name"])
    days, founded = reported["delivery_day"].dt.date, []
    for limit, excess in _EXCESSES[asset["kind"]](books, asset):
        if limit in ("power", "ramp"):  # An order is cut to these, and then read inexactly.
            excess = excess - books.meter_error(asset)
        named = reported["breach"].str.contains(_WORDS[limit])
        told = excess.index.isin(reported.loc[named, "period_start"])
        if limit in _DAILY:
            told = books.day[excess.index].isin(days[named])
        subject = f"{asset['name']} by up to {excess.max():.5f}"
        yield from forbid(f"unreported {limit}", subject, (excess > TOLERANCE) & ~told)
        founded += list(reported.index[named & days.isin(books.day[excess.index[excess > 0]])])
    strays = books.times[(books.delivered(asset) - books.delivered(asset, "issued_mw")).abs() > 0]
    founded += list(
        reported.index[
            reported["breach"].str.contains("set-points") & reported["period_start"].isin(strays)
        ]
    )
    if not books.is_metered(asset):  # A meter's error and its gaps leave room for doubt.
        for row in reported.drop(founded).itertuples():
            yield Finding("false breach", f"{row.subject} {row.breach} at {row.period_start}")


def _loadings(books):
    """Each limit of the network, its wording, and the excess over it."""
    for gate in network.gates(books):
        yield gate.scope, gate.subject, "imports" if gate.sign > 0 else "exports", gate.excess()
    if feeder := books.case.config.get("feeder"):
        volts, flows = network.sweep(books)
        for bus, volt in volts.items():
            outside = np.maximum(feeder["min_voltage_pu"] - volt, volt - feeder["max_voltage_pu"])
            yield "bus", bus, "voltage", outside
        for line in books.case.lines:
            yield "line", line["to_bus"], "rating", flows[line["to_bus"]] - line["rating_mva"]


def _overloads(books):
    unmatched = books.rows["breaches"].query("scope not in ('asset', 'portfolio')")
    for scope, name, word, excess in _loadings(books):
        rows = books.view("breaches", scope=scope, subject=name)
        rows, subject = rows[rows["breach"].str.contains(word)], f"{scope} {name} {word}"
        unmatched = unmatched.drop(rows.index)
        told = pd.Series(rows["excess"].to_numpy(), pd.DatetimeIndex(rows["period_start"]))
        untold = (excess > TOLERANCE) & ~excess.index.isin(told.index)
        yield from forbid("unreported overload", f"{subject} by up to {excess.max():.5f}", untold)
        real = excess[told.index].where(lambda each: each > 0)
        yield from compare("false overload", subject, told, real, TOLERANCE)
    for row in unmatched.itertuples():
        yield Finding("false overload", f"{row.scope} {row.subject} has no such limit")
    if books.case.lines:
        yield from _feeder(books)


def _feeder(books):
    for bus, volt in network.sweep(books)[0].items():
        stored = books.by_period("bus_deliveries", bus=bus)["ac_voltage_pu"]
        yield from compare("voltage", bus, stored, volt)
    for gate in network.gates(books):
        if gate.scope == "inverter" and gate.sign > 0:
            asset, power = books.assets[gate.subject], sum(gate.powers.values())
            spare = np.sqrt((gate.limit**2 - power**2).clip(lower=0))
            beyond = books.delivered(asset, "reactive_mvar").abs() - spare
            yield from forbid("inverter", f"{gate.subject} lacks the Mvar", beyond > TOLERANCE)
    for asset in books.of_kind("load"):
        due = books.on_site(asset) * np.tan(np.arccos(asset["power_factor"]))
        yield from compare("reactive", asset["name"], books.delivered(asset, "reactive_mvar"), due)


def _status(books):
    for day in books.case.days:
        runs = books.view("current_runs", step="deliver", delivery_day=day)
        statuses = list(runs["status"])
        breaches = len(books.view("breaches", delivery_day=day))
        unread = books.view("deliveries", delivery_day=day)["power_mw"].isna().any()
        # Live dispatch runs for only some hours, which may degrade a day by itself.
        missed = books.case.live and books.case.config["dispatch"]["enabled"]
        due = "degraded" if breaches else "waiting" if unread else "ok"
        if statuses != [due] and not (missed and statuses == ["degraded"]):
            yield Finding(
                "status", f"{day} has {breaches} breaches, and its delivery is {statuses}"
            )
