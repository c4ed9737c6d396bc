"""Sections on how good the forecasts were, and on where a simpler method stood in."""

from itertools import cycle

from flexbid.market.names import NET_DEMAND
from flexbid.reporting import parts
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, Trace, axis, figure, label, number, points


def forecast_accuracy(report: Report) -> Section:
    if report.scores.empty:
        return Section("Forecast accuracy", "No forecast in this range has been scored.", wide=True)
    header = ["Forecast", "At auction", "Unit", "Hours", "MAE", "Baseline MAE", "Ratio", "CRPS"]
    rows = []
    for row in report.scores.to_dict("records"):
        unit, form = ("MW", ".3f") if row["series"] == NET_DEMAND else ("EUR/MWh", ".2f")
        rows.append(
            [
                *(row["series"], row["auction"], unit, number(row["hours"])),
                *(number(row["mae"], form), number(row["baseline_mae"], form)),
                *(number(row["ratio"], ".2f"), number(row["crps"], form)),
                *(number(row["coverage_80"], ".0%"), number(row["coverage_90"], ".0%")),
            ]
        )
    about = (
        "Weighted by time. The baseline is the naive forecast day-ahead, the day-ahead price "
        "intraday, and the supplied forecasts for net demand; a ratio below 1 beats it."
    )
    table = Table([*header, "In 80% band", "In 90% band"], rows, 3)
    return Section("Forecast accuracy", about, [table], wide=True)


def calibration(report: Report) -> Section | None:
    if report.reliability.empty:
        return None
    ideal = {"color": parts.GREY, "dash": "dot", "width": 1}
    traces: list[Trace] = [
        {"name": "ideal", "x": [0, 100], "y": [0, 100], "mode": "lines", "line": ideal}
    ]
    for (series, rows), colour in zip(report.reliability.groupby("series"), cycle(parts.PALETTE)):
        traces.append(
            {
                "name": label(str(series).removeprefix("price.")),
                "x": points(rows["percentile"]),
                "y": points(100 * rows["share_below"]),
                "mode": "lines+markers",
                "line": {"color": colour},
            }
        )
    chart = figure(traces, axis("Forecast percentile"), axis("Outcomes at or below it, %"))
    about = "A curve flatter than the diagonal means bands that are too narrow."
    return Section("Price calibration", about, figures=[chart])


def degraded_days(report: Report) -> Section:
    if report.degraded.empty:
        return Section("Degraded days", "No step used a fallback or failed.", wide=True)
    rows = [
        [f"{row['delivery_day']:%Y-%m-%d}", row["strategies"], row["steps"], row["reason"]]
        for row in report.degraded.to_dict("records")
    ]
    days = report.degraded["delivery_day"].nunique()
    about = f"Days on which a step used a simpler method or failed: {days}."
    table = Table(["Day", "Strategies", "Steps", "Reason"], rows, 4)
    return Section("Degraded days", about, [table], wide=True)
