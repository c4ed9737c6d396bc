"""Each vehicle's energy, from its part of the fleet's delivery."""

from datetime import timedelta

import numpy as np
import pandas as pd

from tests.audit.auditor import network
from tests.audit.auditor.books import EXACT, Finding, compare, forbid

_METER_DOUBT = 0.05  # Of the day's peak, or of one charger's power.


def stays(books, asset):
    """Each session with what it gained, and the share of each period that it was plugged in."""
    step = timedelta(hours=books.hours)
    for session in books.case.sessions[asset["name"]]:
        part = f"{session['vehicle']} {session['arrival']:%Y-%m-%dT%H:%MZ}"
        gain = books.by_period("plan_parts", asset=asset["name"], part=part)["gain_mwh"].fillna(0)
        came, left = session["actual_arrival"], session["actual_departure"]
        there = [(min(left, start + step) - max(came, start)) / step for start in books.times]
        yield session, gain, pd.Series(there, books.times).clip(lower=0)


def _power(books, asset, gain):
    drawn = gain.clip(lower=0) / asset.get("charge_efficiency", 1)
    return (drawn + gain.clip(upper=0) * asset.get("discharge_efficiency", 1)) / books.hours


def _unaccounted(books, asset):
    parts = books.total(_power(books, asset, gain) for _, gain, _ in stays(books, asset))
    return (books.delivered(asset) - parts).abs()


def _has_left(books, session):
    return session["actual_departure"] <= books.times[-1] + timedelta(hours=books.hours)


def balance(books, asset):
    name = asset["name"]
    if not books.is_metered(asset):
        yield from forbid("vehicle sum", name, _unaccounted(books, asset) > EXACT)
    for session, gain, there in stays(books, asset):
        vehicle, arrived = f"{name} {session['vehicle']}", session["actual_arrival_mwh"]
        yield from forbid("absent vehicle", vehicle, (gain.abs() > EXACT) & (there == 0))
        rows = books.view("ev_sessions", asset=name, vehicle=session["vehicle"])
        is_read = books.delivered(asset)[there > 0].notna().all()
        if len(rows) != (is_read and _has_left(books, session)):
            yield Finding("session", f"{vehicle} has {len(rows)} rows")
        elif len(rows):
            most = (there == 1).sum() * books.hours * asset["max_charge_mw"]
            reach = arrived + most * asset.get("charge_efficiency", 1)
            due = {
                "arrival_mwh": arrived,
                "target_mwh": session["target_mwh"],
                "departure_mwh": arrived + gain.sum(),
                "attainable": reach >= session["target_mwh"] - EXACT,
            }
            yield from compare("session", vehicle, rows.iloc[0][list(due)], list(due.values()))


def excesses(books, asset):
    most_in = asset["max_charge_mw"] * books.available(asset)
    feeds = asset["charging"] == "bidirectional"
    most_out = (
        feeds * asset.get("max_discharge_mw", asset["max_charge_mw"]) * books.available(asset)
    )
    if books.is_metered(asset):
        peak = books.presumed(asset).abs().groupby(books.day).transform("max")
        doubt = _METER_DOUBT * peak.clip(lower=asset["max_charge_mw"])
        yield "unaccounted", _unaccounted(books, asset) - doubt
    for session, gain, there in stays(books, asset):
        power, charge = _power(books, asset, gain), session["actual_arrival_mwh"] + gain.cumsum()
        charge = charge.where(books.delivered(asset).notna())
        yield "power", np.maximum(power - most_in * there, -power - most_out * there)
        yield "charge range", charge - asset["capacity_mwh"]
        yield "charge range", (asset.get("min_mwh", 0) - charge).where(gain < -EXACT)
        if _has_left(books, session):
            yield "target", (session["target_mwh"] - charge)[there > 0].tail(1)
        # One meter does not show how each vehicle charged.
        if asset["charging"] in ("on_off", "block") and not books.is_metered(asset):
            yield from _modes(books, asset, power, most_in * there, charge)


def _modes(books, asset, power, full, charge):
    """Only a full battery, an outage or a full connection may cut charging short."""
    held = books.zero > 0
    for gate in network.gates(books):
        if gate.sign > 0 and asset["name"] in gate.powers:
            held |= ~(gate.excess() < -EXACT)
    free = ~held & (charge < asset["capacity_mwh"] - EXACT)
    yield "on or off", np.minimum(power, full - power).where(free)
    if asset["charging"] == "block":
        on = power > EXACT
        paused = ~on & on.cummax() & on[::-1].cummax()[::-1]
        excused = (held | (books.available(asset) < 1)) & (on | paused)
        yield "one block", full.where(paused & ~excused.cummax())


def wear_eur(books, asset):
    taken = books.total(-gain.clip(upper=0) for _, gain, _ in stays(books, asset))
    return (taken * asset.get("wear_eur_mwh", 0)).where(books.delivered(asset).notna())
