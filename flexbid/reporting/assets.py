"""Sections on what the assets saved, did and cost to run, and on the vehicles' targets."""

from flexbid.reporting import comparison
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, number
from flexbid.reporting.wording import wording


def saving_by_asset(report: Report) -> Section | None:
    against = comparison.reference(report.strategies)
    if against is None or report.asset_costs.empty:
        return None
    others, saving = [name for name in report.strategies if name != against], wording(report).saving
    # An asset that a strategy did not have cost it nothing, whereas an unknown cost stays unknown.
    costs_eur = report.asset_costs.set_index(["asset", "strategy"])["cost_eur"].unstack(
        fill_value=0
    )
    costs_eur = costs_eur.reindex(columns=list(report.strategies), fill_value=0)
    saved_eur = costs_eur[others].rsub(costs_eur[against], axis=0)
    saved_eur = saved_eur[~(saved_eur.abs() < 0.005).all(axis=1)]
    bills_eur = comparison.daily_bills_eur(report.daily).sum()
    total_eur = bills_eur[against] - bills_eur[others]
    lines = [
        *saved_eur.iterrows(),
        ("Imbalance and trading", total_eur - saved_eur.sum()),
        ("Total", total_eur),
    ]
    rows = [
        [str(line), *(cell for name in others for cell in _share(eur[name], total_eur[name]))]
        for line, eur in lines
    ]
    header = [cell for name in others for cell in (f"{report.standing.shown(name)}, EUR", "%")]
    about = (
        f"Against {against}. An asset's part is the change in its energy at day-ahead prices and in"
        " its operating cost; assets with none are left out. Imbalance and trading is what comes"
        " of settling at intraday and imbalance prices instead."
    )
    return Section(f"{saving} by asset", about, [Table(["Asset", *header], rows)], wide=True)


def _share(part_eur: float, total_eur: float) -> tuple[str, str]:
    """A share of a loss, or of nothing, would mislead."""
    percent = 100 * part_eur / total_eur if total_eur >= 0.01 else None
    return number(part_eur, ",.2f"), number(percent, ",.1f")


def battery_cycles(report: Report) -> Section | None:
    rows = [
        [
            *(row["asset"], report.standing.shown(row["strategy"])),
            *(number(row["discharged_mwh"], ",.2f"), number(row["cycles"], ",.1f")),
            number(row["cycles"] / row["days"], ".2f"),
        ]
        for row in report.asset_use.to_dict("records")
        if row["kind"] == "battery"
    ]
    table = Table(["Battery", "Strategy", "Discharged, MWh", "Cycles", "A day"], rows, 2)
    about = "A cycle releases the energy between min_mwh and capacity_mwh once."
    return Section("Battery cycles", about, [table]) if rows else None


def curtailed_energy(report: Report) -> Section | None:
    rows = [
        [row["asset"], report.standing.shown(row["strategy"]), number(row["curtailed_mwh"], ",.2f")]
        for row in report.asset_use.to_dict("records")
        if row["kind"] == "curtailment"
    ]
    table = Table(["Asset", "Strategy", "Curtailed, MWh"], rows, 2)
    about = "Output that was available and not delivered. On live days it is an estimate."
    return Section("Curtailed energy", about, [table]) if rows else None


def operating_cost(report: Report) -> Section | None:
    if report.operating.empty:
        return None
    costs_eur = report.operating.pivot(index="asset", columns="strategy", values="operating_eur")
    costs_eur = costs_eur.reindex(columns=list(report.strategies)).fillna(0)
    rows = [[str(asset), *map(number, row)] for asset, row in costs_eur.iterrows()]
    about = "In EUR: fuel, starts and stops, wear, and payments for reductions."
    header = ["Asset", *map(report.standing.shown, report.strategies)]
    return Section("Operating cost by asset", about, [Table(header, rows)])


def charging_targets(report: Report) -> Section | None:
    if report.sessions.empty:
        return None
    rows = [
        [
            report.standing.shown(row["strategy"]),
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
