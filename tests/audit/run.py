"""Trades a drawn case through the real pipeline, in this process."""

import json
import os
from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from unittest.mock import patch
from uuid import uuid4

import pandas as pd

from flexbid import load_config
from flows.batch import Batch, work_through
from tests.audit.draw_series import readings
from tests.workspace import Workspace, local
from warehouse.database import connect

VIEWS = (
    "aggregator_margin",
    "asset_results",
    "breaches",
    "building_results",
    "bus_deliveries",
    "current_runs",
    "daily_results",
    "deliveries",
    "ev_sessions",
    "forecast_bands",
    "forecasts",
    "heat_plant_results",
    "member_bills",
    "network_charges",
    "plans",
    "reserves",
    "settlement",
    "trades",
)
_DELIVERED_PARTS = """SELECT plan_parts.* FROM plan_parts JOIN runs USING (run_id)
    WHERE step = 'deliver'"""


def trade(case, folder):
    """Return the case with the meter readings that came in, and the rows of the views."""
    space, case = Workspace(folder), replace(case, table=case.table.copy())
    _write_inputs(case, folder)
    clock = folder / "clock"
    with (
        patch("flows.day.is_private", return_value=True),
        patch.dict(os.environ, FLEXBID_CLOCK_FILE=str(clock)),
    ):
        (_trade_live if case.live else _simulate)(case, space, clock)
    with connect(space.warehouse) as connection:
        rows = {view: connection.sql(f"SELECT * FROM {view}").df() for view in VIEWS}
        rows["plan_parts"] = connection.sql(_DELIVERED_PARTS).df()
    return case, rows


def _work(case, space, days, **options):
    for _, month in groupby(days, lambda day: day.month):
        part = tuple(month)
        batch = Batch(str(space.config), uuid4().hex, part, (part[0], part[-1]), (case.strategy,))
        failures = work_through(replace(batch, **options)).failures
        assert not failures, failures


def _simulate(case, space, clock):
    clock.write_text(str(local(case.days[-1] + timedelta(5))))
    for name in _meter_series(case):  # A simulation must not go by them.
        case.table[name] = 0.123
    _write_meters(case, space.folder, "all", case.table)
    space.ingest()
    _work(case, space, case.days)


def _trade_live(case, space, clock):
    market, events = load_config(space.config).market, []
    for day in case.days:
        for name in ["day_ahead", *(f"intraday_{n}" for n in case.auctions)]:
            auction = market.auction(name, day)
            events += [(auction.decision_time, day, name), (auction.result_time, day, "")]
        start, end = local(day), local(day + timedelta(1))
        events += [(start - timedelta(minutes=1), day, "read"), (end + timedelta(hours=9), day, "")]
        if case.config["dispatch"]["enabled"]:
            events += [(start + timedelta(hours=n), day, "dispatch") for n in case.dispatch_hours]
    clock.write_text(str(min(events)[0]))
    for name in _meter_series(case):
        case.table[name] = float("nan")
    _write_meters(case, space.folder, "before", case.table[:2].fillna(0))
    space.ingest()
    for instant, day, action in sorted(events):
        clock.write_text(str(instant))
        if action == "read":
            _read_meters(case, space, day)
        else:
            issue = (action,) if action else ()
            _work(case, space, [day], simulate=False, trade_live=True, issue=issue)


def _read_meters(case, space, day):
    """Stored ahead for speed: their source makes each reading known only as its period ends."""
    if not case.meter_faults:
        return
    plans = space.frame("SELECT * FROM schedules WHERE delivery_day = ?", day)
    plans.index = pd.DatetimeIndex(plans["period_start"]).tz_convert("UTC").rename("time")
    table = pd.concat(
        [
            readings(case, asset, plans[plans["asset"] == asset["name"]].sort_index())
            for asset in case.config["assets"]
            if asset["name"] in case.meter_faults
        ],
        axis="columns",
        sort=True,
    )
    case.table.loc[table.index, table.columns] = table
    _write_meters(case, space.folder, day, table)
    space.ingest()


def _named(case, *keys):
    return [asset[key] for asset in case.config["assets"] for key in keys if key in asset]


def _meter_series(case):
    return _named(case, "meter", "state_of_charge")


def _write_meters(case, folder, name, table):
    if series := _meter_series(case):
        _write_csv(table[series], folder / f"meters-{name}.csv")


def _write_csv(table, path, index=True):
    table.to_csv(path, index=index, date_format="%Y-%m-%dT%H:%M:%SZ")


def _write_inputs(case, folder):
    folder.mkdir(parents=True, exist_ok=True)
    _write_csv(case.table, folder / "inputs.csv")
    for name, records in {"buses": case.buses, "lines": case.lines, **case.sessions}.items():
        if records:
            _write_csv(pd.DataFrame(records), folder / f"{name}.csv", index=False)
    periods = [{"from": case.days[0] - timedelta(60), "period_minutes": case.minutes}]
    config = case.config | {
        "market": {"preset": "omie", "intraday_auctions": case.auctions}
        | dict.fromkeys(("settlement", "day_ahead", "intraday"), periods),
        "forecast": {"error_days": 7},
        "strategies": {"stochastic": {"paths": 20, "price_scenarios": 2, "demand_scenarios": 3}},
        "sources": _sources(case),
    }
    lines = [f"{key} = {_toml(value)}\n" for key, value in config.items() if value]
    (folder / "flexbid.toml").write_text("".join(lines))


def _sources(case):
    auctions = ["price.day_ahead", *(f"price.intraday_{n}" for n in case.auctions)]
    imbalance = ["price.imbalance_long", "price.imbalance_short"]
    return [
        {"path": path, "unit": unit, "columns": {name: name for name in names}}
        | ({"known_at": known_at} if known_at else {})
        for path, unit, known_at, names in (
            ("inputs.csv", "EUR/MWh", None, auctions),
            ("inputs.csv", "EUR/MWh", "D+1 08:00", imbalance),
            ("inputs.csv", "MW", "end", _named(case, "actual")),
            ("inputs.csv", "MW", "D-2 09:00", _named(case, "forecast")),
            ("inputs.csv", "share", case.outage_notice, _named(case, "availability")),
            ("inputs.csv", "MW", "end", _named(case, "heat_demand")),
            ("inputs.csv", "C", "end", _named(case, "temperature")),
            ("inputs.csv", "EUR/MWh", "D-1 22:00", _named(case, "fuel_price")),
            ("meters-*.csv", "MW", "end", _named(case, "meter")),
            ("meters-*.csv", "share", "end", _named(case, "state_of_charge")),
        )
        if names
    ]


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {_toml(each)}' for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)
