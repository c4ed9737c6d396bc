"""Sections on the feeder and on the sites that share it."""

from itertools import cycle

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, axis, figure, label, number, points

_MOST_BARS = 30


def voltages(report: Report) -> Section | None:
    rows, clock = report.detail.buses, DayAxis(report.detail.day, report.timezone)
    if rows.empty:
        return None
    colours, traces, lowest = parts.colours(report.strategies), [], []
    for name, own in rows.groupby("strategy", sort=False):
        for column, dash in (("lowest_pu", "solid"), ("highest_pu", "dot")):
            trace = clock.steps(own, column, str(name), color=colours[str(name)], dash=dash)
            shared = {"legendgroup": label(str(name)), "showlegend": dash == "solid"}
            traces.append(trace | shared | {"hovertemplate": "%{text}: %{y:.4f}"})
        worst = own.sort_values("lowest_pu", kind="stable").iloc[0]
        when, voltage = clock.time(worst["period_start"]), number(worst["lowest_pu"], ".4f")
        lowest.append([str(name), worst["lowest_bus"], when, voltage])
    source = "the AC power flow" if rows["checked"].all() else "the linear model where AC is absent"
    about = f"The lowest and the highest bus as delivered, or else as planned, by {source}."
    table = Table(["Strategy", "Bus", "Time", "Lowest, p.u."], lowest, text_columns=3)
    return Section("Voltages", about, [table], [figure(traces, clock.layout(), axis("p.u."))])


def local_prices(report: Report) -> Section | None:
    detail, clock = report.detail, DayAxis(report.detail.day, report.timezone)
    rows = detail.buses[detail.buses["strategy"] == detail.strategy]
    if rows["dearest_eur_mwh"].isna().all():
        return None
    traces = [
        clock.steps(rows, "dearest_eur_mwh", "Dearest bus", color=parts.RED),
        clock.steps(rows, "cheapest_eur_mwh", "Cheapest bus", color=parts.BLUE),
    ]
    about = "What one more MWh costs at a bus. Losses and binding limits set the buses apart."
    return Section("Local prices", about, figures=[figure(traces, clock.layout(), axis("EUR/MWh"))])


def convergence(report: Report) -> Section | None:
    if report.detail.coordination.empty:
        return None
    traces = []
    for (auction, rows), colour in zip(
        report.detail.coordination.groupby("auction"), cycle(parts.PALETTE)
    ):
        for y, values in (
            ("y", 1000 * rows["primal_residual_mw"]),
            ("y2", rows["dual_residual_eur_mwh"]),
        ):
            traces.append(
                {
                    "name": label(str(auction)),
                    "x": points(rows["iteration"]),
                    # Fixed decimals would round the last residuals to zero, which has no logarithm.
                    "y": [float(f"{value:.3g}") if value > 0 else None for value in values],
                    "yaxis": y,
                    "mode": "lines",
                    "line": {"width": 1.8, "color": colour},
                    "legendgroup": label(str(auction)),
                    "showlegend": y == "y",
                }
            )
    log = {"type": "log", "exponentformat": "power", "nticks": 4}
    chart = figure(
        traces,
        axis("Iteration", anchor="y2"),
        axis("Mismatch, kW", domain=[0.54, 1], **log),
        yaxis2=axis("Dual, EUR/MWh", domain=[0, 0.46], **log),
        height=380,
    )
    about = "Both residuals of ADMM, in the plan after each auction."
    return Section("Convergence of the sites", about, figures=[chart])


def member_bills(report: Report) -> Section | None:
    if report.bills.empty:
        return None
    shown = report.bills.head(_MOST_BARS)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": points(shown[column]),
            "y": list(range(len(shown))),
            "marker": {"color": colour},
            "hovertemplate": "%{x:,.2f} EUR",
        }
        for column, name, colour in (
            ("bill_eur", "As a member", parts.BLUE),
            ("alone_eur", "Alone", parts.GREY),
        )
    ]
    y, height_px = parts.names_axis(list(shown["site"])), 120 + 34 * len(shown)
    rows = [
        [site, *(number(eur, ",.2f") for eur in (bill_eur, alone_eur, alone_eur - bill_eur))]
        for site, bill_eur, alone_eur in shown[["site", "bill_eur", "alone_eur"]].to_numpy()
    ]
    about = f"In EUR, over the days billed under {report.detail.strategy}."
    if len(shown) < len(report.bills):
        about += f" The largest {len(shown)} of {len(report.bills)} bills."
    table = Table(["Site", "Bill", "Alone", "Saving"], rows)
    chart = figure(traces, axis("EUR"), y, barmode="group", height=height_px)
    return Section("Members' bills", about, [table], [chart])
