"""Sections on what the assets cost to run, and on the vehicles' targets."""

from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, number


def operating_cost(report: Report) -> Section | None:
    if report.operating.empty:
        return None
    costs_eur = report.operating.pivot(index="asset", columns="strategy", values="operating_eur")
    costs_eur = costs_eur.reindex(columns=list(report.strategies)).fillna(0)
    rows = [[str(asset), *map(number, row)] for asset, row in costs_eur.iterrows()]
    about = "In EUR: fuel, starts and stops, wear, and payments for reductions."
    return Section("Operating cost by asset", about, [Table(["Asset", *report.strategies], rows)])


def charging_targets(report: Report) -> Section | None:
    if report.sessions.empty:
        return None
    rows = [
        [
            row["strategy"],
            *(number(row[name]) for name in ("sessions", "unattainable", "missed")),
            number(100 * row["missed"] / max(row["sessions"] - row["unattainable"], 1), ".1f"),
            number(1000 * row["short_mwh"], ",.1f"),
        ]
        for row in report.sessions.to_dict("records")
    ]
    header = ["Strategy", "Sessions", "Out of reach", "Missed", "Missed, %", "Short, kWh"]
    about = (
        "Vehicles that left below a target that they could have reached. A strategy that misses"
        " more buys less energy, which flatters its cost."
    )
    return Section("Charging targets", about, [Table(header, rows)])
