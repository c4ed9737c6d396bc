"""Sections on how warm the homes were, and on where a plant's heat came from."""

from collections.abc import Iterator

import pandas as pd

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, Trace, axis, figure, label, number

_MOST_CHARTS = 4
_FLOWS = {
    "heat_demand_mw": ("Demand", parts.INK),
    "chp_heat_mw": ("CHP", parts.ORANGE),
    "heat_pump_heat_mw": ("Heat pump", parts.BLUE),
    "boiler_heat_mw": ("Boiler", parts.GREY),
    "tank_heat_mw": ("Tank", parts.GREEN),
    "dumped_mw": ("Dumped", parts.PALETTE[4]),
    "unserved_mw": ("Unserved", parts.RED),
}


def comfort(report: Report) -> Section | None:
    rows = [
        [
            *(row["asset"], report.standing.shown(row["strategy"])),
            number(row["energy_mwh"], ",.2f"),
            *(
                number(row[name], ".2f")
                for name in ("indoor_c", "warmer_k", "lowest_c", "highest_c")
            ),
            *(number(row[name], ",.1f") for name in ("outside_kh", "dissatisfied_pct")),
            number(row["discomfort_eur"], ",.2f"),
        ]
        for row in report.comfort.to_dict("records")
    ]
    header = ["Building", "Strategy", "MWh", "Mean, °C", "Above a thermostat, K", "Lowest, °C"]
    header += ["Highest, °C", "Outside the band, K·h", "Dissatisfied, %", "Discomfort, EUR"]
    about = (
        "A strategy that keeps the homes colder than a thermostat buys less energy, which flatters"
        " its cost. The share dissatisfied is ISO 7730's, and its price is in no account."
    )
    return Section("Comfort", about, [Table(header, rows, 2)], wide=True) if rows else None


def indoor_temperatures(report: Report) -> Section | None:
    clock, charts = DayAxis(report.detail.day, report.timezone), []
    for asset, rows in _first_assets(report.detail.buildings):
        band = {"legendgroup": "band"}
        fill = {"fill": "tonexty", "fillcolor": "rgba(0,158,115,0.12)"}
        traces = [
            clock.steps(rows, "min_c", "Band", width=0) | band | {"showlegend": False},
            clock.steps(rows, "max_c", "Band", width=0) | band | fill,
            clock.ends(rows, "thermostat_c", "Thermostat", color=parts.GREY, dash="dot"),
            clock.ends(rows, "indoor_c", asset, color=parts.RED),
            _below(clock.steps(rows, "outdoor_c", "Outdoors", color=parts.BLUE, width=1.2)),
            clock.ends(rows, "dissatisfied_pct", "Dissatisfied, %", color=parts.INK, width=1)
            | {"yaxis": "y3"},
        ]
        charts.append(
            figure(
                traces,
                clock.layout() | {"anchor": "y3"},
                axis("In, °C", domain=[0.5, 1]),
                yaxis2=axis("Out", domain=[0.25, 0.44], nticks=3),
                yaxis3=axis("%", domain=[0, 0.19], nticks=3),
            )
        )
    about = "As delivered, beside what a thermostat would have kept." + _cut(
        report.detail.buildings
    )
    return Section("Indoor temperature", about, figures=charts) if charts else None


def heat_balance(report: Report) -> Section | None:
    table = report.heat_balance
    rows = [
        [row["asset"], report.standing.shown(row["strategy"])]
        + [number(row[name], ",.2f") for name in _FLOWS]
        for row in table.to_dict("records")
    ]
    header = ["Plant", "Strategy", *(name for name, _ in _FLOWS.values())]
    warnings = [
        f"{row['asset']} left {row['unserved_mw']:,.3f} MWh unserved under {row['strategy']}."
        for row in table.to_dict("records")
        if row["unserved_mw"] > 5e-4
    ]
    about = "In MWh of heat. The tank's is what it gave less what it took, losses included."
    section = Section("Heat balance", about, [Table(header, rows, 2)], wide=True, warnings=warnings)
    return section if rows else None


def heat_supply(report: Report) -> Section | None:
    clock, charts = DayAxis(report.detail.day, report.timezone), []
    for asset, rows in _first_assets(report.detail.heat_plants):
        traces = [
            clock.steps(rows, column, name, color=colour)
            for column, (name, colour) in _FLOWS.items()
            if (rows[column].abs() > 1e-6).any()
        ]
        charts.append(figure(traces, clock.layout(), axis(f"{label(asset)}, MW of heat")))
    about = "As delivered. The tank is negative while it fills." + _cut(report.detail.heat_plants)
    return Section("Heat supply", about, figures=charts) if charts else None


def _below(trace: Trace) -> Trace:
    return trace | {"yaxis": "y2"}


def _first_assets(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in sorted(set(rows.get("asset", ())))[:_MOST_CHARTS]:
        yield name, rows[rows["asset"] == name]


def _cut(rows: pd.DataFrame) -> str:
    count = len(set(rows.get("asset", ())))
    return f" The first {_MOST_CHARTS} of {count} are shown." if count > _MOST_CHARTS else ""
