"""Faults to plant in the rows: the check that must find each, and the features that it needs."""

import numpy as np
import pandas as pd


def change(view, column, by):
    """Alter a column, in the asset's own rows if the view has such."""

    def plant(rows, asset):
        table = rows[view]
        own = table["asset"] == asset["name"] if "asset" in table else table.index.notna()
        table.loc[own, column] = by(table.loc[own, column])

    return plant


def add(view, column, amount=0.05):
    return change(view, column, lambda values: values + amount)


def unreported(view, column, *pattern):
    """Repeat a pattern of values, and hide whatever was reported."""

    def plant(rows, asset):
        rows[view] = rows[view].sort_values("period_start")
        change(view, column, lambda values: np.resize(pattern, len(values)))(rows, asset)
        empty("breaches")(rows, asset)

    return plant


def powers(*pattern):
    return unreported("deliveries", "power_mw", *pattern)


def gains(*pattern):
    return unreported("plan_parts", "gain_mwh", *pattern)


def empty(view):
    return lambda rows, _: rows.update({view: rows[view][:0]})


def invent(scope, breach, subject=None):
    def plant(rows, asset):
        row = rows["settlement"][["delivery_day", "period_start"]][:1].assign(
            scope=scope, subject=subject or asset["name"], breach=breach, excess=7.0
        )
        rows["breaches"] = pd.concat([rows["breaches"], row], ignore_index=True)

    return plant


def _zero_for_null(values):
    return values.fillna(0)


_BILLED = {"site tariff", "all read"}

PLANTS = [
    ("periods", {"load"}, add("deliveries", "period_start", pd.Timedelta(hours=1))),
    ("reading", {"pv"}, add("deliveries", "power_mw")),
    ("reading", {"noisy meter"}, add("deliveries", "power_mw")),
    ("reading", {"gaps meter"}, change("deliveries", "power_mw", _zero_for_null)),
    ("reading", {"shiftable", "all read"}, add("deliveries", "power_mw", np.nan)),
    ("basis", {"battery", "simulated"}, change("deliveries", "basis", lambda _: "metered")),
    ("asset energy", {"load"}, add("asset_results", "energy_mwh")),
    ("metered", {"missing reading"}, change("settlement", "metered_mwh", _zero_for_null)),
    ("imbalance", set(), change("settlement", "imbalance_mwh", np.negative)),
    ("charge", {"battery"}, add("deliveries", "stored_mwh", 0.001)),
    ("indoor", {"building"}, add("building_results", "indoor_c")),
    ("thermostat", {"building", "simulated"}, powers(0)),
    ("unreported comfort", {"building", "simulated"}, powers(0)),
    ("vehicle sum", {"ev_fleet", "simulated"}, add("plan_parts", "gain_mwh")),
    ("absent vehicle", {"ev_fleet"}, add("plan_parts", "period_start", pd.Timedelta(hours=14))),
    ("session", {"ev_fleet", "simulated"}, add("ev_sessions", "departure_mwh")),
    ("session", {"ev_fleet", "simulated"}, empty("ev_sessions")),
    ("unreported power", {"battery"}, powers(1.1, -1.1)),
    ("unreported power", {"generator"}, powers(-1.1)),
    ("unreported power", {"shiftable"}, powers(0.6)),
    ("unreported power", {"curtailment"}, powers(0.1)),
    ("unreported power", {"ev_fleet"}, gains(0.2)),
    ("unreported charge range", {"battery", "simulated"}, powers(0.3)),
    ("unreported charge range", {"ev_fleet"}, gains(0.9)),
    ("unreported energy balance", {"battery meter"}, powers(0.5)),
    ("unreported midnight", {"midnight target", "simulated"}, powers(0.01)),
    ("unreported cycles", {"battery max_daily_cycles"}, powers(0.5, -0.5)),
    ("unreported min power", {"generator min_power_mw"}, powers(-0.1)),
    ("unreported ramp", {"generator ramp_up_mw_per_h"}, powers(0.0, -1.0)),
    ("unreported ramp", {"generator ramp_down_mw_per_h"}, powers(0.0, -0.2, -0.4, -0.6)),
    ("unreported min time", {"generator min_up_h"}, powers(0.0, -0.4)),
    ("unreported fuel", {"generator daily_fuel_mwh"}, powers(-1.0)),
    ("unreported least call", {"interruptible min_call_mw", "simulated"}, powers(-0.02)),
    ("unreported short call", {"interruptible min_call_h"}, powers(0.0, -0.1)),
    ("unreported long call", {"interruptible max_call_h"}, powers(-0.1)),
    ("unreported rest", {"interruptible rest_h"}, powers(0.0, -0.1)),
    ("unreported calls", {"interruptible max_calls_per_day"}, powers(0.0, -0.1)),
    ("reserve", {"reserve", "simulated"}, add("reserves", "held_mw")),
    ("unreported reserve", {"reserve"}, unreported("reserves", "held_mw", 0.0)),
    ("unreported daily energy", {"shiftable"}, powers(0.0)),
    ("unreported window", {"shiftable window"}, powers(0.1)),
    ("unreported target", {"ev_fleet", "simulated"}, gains(0.0)),
    ("unreported unaccounted", {"ev_fleet meter"}, powers(0.9)),
    ("unreported on or off", {"on_off", "simulated"}, gains(0.01)),
    ("unreported one block", {"block", "simulated"}, gains(0.1, 0.0)),
    ("false breach", {"shiftable", "simulated"}, invent("asset", "ramps up too fast")),
    ("unreported overload", {"connection imports more than its limit"}, empty("breaches")),
    ("unreported overload", {"site exports more than its limit"}, empty("breaches")),
    ("unreported overload", {"line carries more than its rating"}, empty("breaches")),
    ("false overload", {"bus is outside its voltage band"}, add("breaches", "excess", 0.001)),
    ("false overload", set(), invent("connection", "imports too much", "portfolio")),
    ("false overload", set(), invent("site", "imports too much", "nowhere")),
    ("voltage", {"feeder"}, add("bus_deliveries", "ac_voltage_pu", 0.0001)),
    ("inverter", {"battery inverter_mva"}, add("deliveries", "reactive_mvar", 2)),
    ("reactive", {"load power_factor"}, add("deliveries", "reactive_mvar")),
    ("status", {"degraded delivery"}, change("current_runs", "status", lambda _: "ok")),
    ("avoidable overload", {"battery", "simulated"}, powers(20.0)),
    ("avoidable overload", {"generator", "simulated"}, powers(-20.0)),
    ("worse than idle", {"shiftable", "simulated"}, powers(20.0)),
    ("position", {"storage alone"}, add("plans", "power_mw", 5)),
    ("seller", {"seller", "stochastic"}, add("settlement", "day_ahead_mwh", 0.1)),
    ("trade price", set(), add("trades", "price_eur_mwh")),
    ("settlement", set(), add("trades", "power_mw")),
    ("settlement", set(), add("settlement", "imbalance_eur")),
    ("operating cost", {"generator"}, add("deliveries", "operating_eur")),
    ("operating cost", {"heat_plant chp"}, add("heat_plant_results", "chp_mw")),
    ("heat balance", {"heat_plant"}, add("heat_plant_results", "boiler_heat_mw")),
    ("tank", {"heat_plant tank"}, add("deliveries", "stored_mwh", 0.001)),
    ("unreported unserved", {"heat_plant"}, unreported("heat_plant_results", "unserved_mw", 0.1)),
    ("pending", {"missing reading"}, change("settlement", "status", lambda _: "settled")),
    ("pending", {"missing reading"}, change("daily_results", "status", lambda _: "settled")),
    ("network charge", {"site network_tariff"}, add("network_charges", "grid_eur")),
    ("daily result", set(), add("daily_results", "cost_eur")),
    ("bill status", _BILLED, empty("member_bills")),
    ("bill status", {"pending bill"}, change("member_bills", "bill_eur", _zero_for_null)),
    *(
        (f"bill {column}", _BILLED, add("member_bills", column, 0.03))
        for column in ("import_mwh", "tariff_eur", "operating_eur", "bill_eur", "saving_eur")
    ),
    ("negative rebate_eur", _BILLED, add("member_bills", "rebate_eur", -1e4)),
    ("negative saving_eur", _BILLED, add("member_bills", "saving_eur", -1e4)),
    ("margin", _BILLED, add("aggregator_margin", "margin_eur", 0.02)),
    ("margin", _BILLED, add("aggregator_margin", "net_margin_eur")),
]
