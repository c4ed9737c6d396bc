"""A section for each study that has been run on the days shown."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import pandas as pd

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Figure, Section, Table, axis, figure, label, number, points
from flexbid.studies.caveats import CAVEATS

_UNITS = {"eur_mwh": "EUR/MWh", "eur": "EUR", "mwh": "MWh", "mw": "MW"}
_MOST_ROWS, _MOST_SITES = 60, 6


def _study(name: str, report: Report) -> Section | None:
    found = dict(report.studies.get(name, {}))
    chart, notes = found.pop("chart", None), found.pop("notes", pd.DataFrame({"note": []}))
    if not found:
        return None
    warnings = [str(note) for note in notes["note"] if not note.startswith("Settings")]
    warnings += [
        f"{t} is cut to {_MOST_ROWS} rows." for t, r in found.items() if len(r) > _MOST_ROWS
    ]
    about = f"Under {report.detail.strategy}. {CAVEATS[name]}"
    tables = [_table(title, rows[:_MOST_ROWS]) for title, rows in found.items()]
    figures = [] if chart is None else [_CHARTS[name](chart, report)]
    return Section(
        f"Study: {name.replace('-', ' ')}", about, tables, figures, wide=True, warnings=warnings
    )


def _table(title: str, rows: pd.DataFrame) -> Table:
    def cell(name: str, value: object) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, float):
            return number(value, ",.3f" if "mw" in name and "eur" not in name else ",.2f")
        return ("no", "yes")[value] if isinstance(value, bool) else str(value)

    cells = [
        [cell(str(name), value) for name, value in row.items()] for row in rows.to_dict("records")
    ]
    texts = [not pd.api.types.is_numeric_dtype(kind) for kind in rows.dtypes]
    return Table([*map(_heading, rows.columns)], cells, [*texts, False].index(False), title)


def _heading(column: str) -> str:
    for suffix, unit in _UNITS.items():
        if f"_{suffix}" in column:
            before, _, after = column.partition(f"_{suffix}")
            column = f"{before}, {unit}{after}"
            break
    return column[0].upper() + column[1:].replace("_", " ")


def _by_start(rows: pd.DataFrame, _: Report) -> Figure:
    traces = [
        {
            "name": str(case),
            "x": list(own["start"]),
            "y": points(own["critical_unserved_mwh"]),
            "text": [f"{hours:g} h survived" for hours in own["hours_survived"]],
            "textposition": "none",
            "type": "bar",
            "marker": {"color": colour},
        }
        for (case, own), colour in zip(
            rows.groupby("outage_case", sort=False), cycle(parts.PALETTE)
        )
    ]
    return figure(
        traces,
        axis("Start of the outage"),
        axis("Critical energy unserved, MWh", rangemode="tozero"),
    )


def _prices(rows: pd.DataFrame, report: Report) -> Figure:
    day = rows["delivery_day"].iloc[0].date()
    clock, sites = DayAxis(day, report.timezone), list(rows.groupby("site"))[:_MOST_SITES]
    traces = [
        clock.steps(sites[0][1], "supply_eur_mwh", "Cost of supply", color=parts.INK, width=1)
    ]
    for (site, own), colour in zip(sites, cycle(parts.PALETTE)):
        traces.append(clock.steps(own, "proposed_eur_mwh", f"{site}, proposed", color=colour))
        traces.append(clock.steps(own, "tariff_eur_mwh", f"{site}, now", color=colour, dash="dot"))
    return figure(traces, clock.layout(), axis(f"EUR/MWh on {label(str(day))}"))


_CHARTS: dict[str, Callable[[pd.DataFrame, Report], Figure]] = {
    "outage": _by_start,
    "retail-prices": _prices,
}
SECTIONS = tuple(partial(_study, name) for name in CAVEATS)
