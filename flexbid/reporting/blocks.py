"""The section on a day's exclusive group of blocks."""

import numpy as np

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, axis, figure, number


def block_group(report: Report) -> Section | None:
    """`detail.blocks` has every period of each block, with zero where it does not trade."""
    detail = report.detail
    if detail.blocks.empty:
        return None
    clock, traces, rows = DayAxis(detail.day, report.timezone), [], []
    for block, own in detail.blocks.groupby("block"):
        first, name = own.iloc[0], f"Block {block}"
        is_taken = first["outcome"] == "Accepted"
        line = {"color": parts.RED, "width": 3} if is_taken else {"color": parts.GREY, "width": 1}
        traces.append(clock.steps(own, "power_mw", name, **line) | {"showlegend": is_taken})
        energy_mwh = float(np.dot(own["power_mw"], own["period_minutes"])) / 60
        cells = (
            (energy_mwh, ",.1f"),
            (first["limit_eur_mwh"], ",.2f"),
            (first["behind_eur"], ",.2f"),
        )
        rows.append([name, first["outcome"], *(number(*cell) for cell in cells)])
    header = ["Block", "Outcome", "MWh", "Limit, EUR/MWh", "Behind the best, EUR"]
    about = (
        "Whole plans, of which the auction takes at most one beside the curves. Positive is buying."
    )
    traces.sort(key=lambda trace: trace["showlegend"])  # The accepted one on top.
    chart = figure(traces, clock.layout(), axis("MW"))
    return Section("Block orders", about, tables=[Table(header, rows, 2)], figures=[chart])
