"""Sections on one strategy's delivery day."""

from itertools import cycle

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, axis, figure

_BANDS = (("p05", "p95", "90% band", 0.14), ("p25", "p75", "50% band", 0.3))


def _clock(report: Report) -> DayAxis:
    return DayAxis(report.detail.day, report.timezone)


def price_fan(report: Report) -> Section:
    clock, bands, traces = _clock(report), report.detail.price_bands, []
    about = "No price forecast was made for this day."
    if not bands.empty:
        about = "The day-ahead forecast as it stood at the gate."
        for low, high, name, opacity in _BANDS:
            group = {"legendgroup": name}
            fill = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{opacity})"}
            traces.append(clock.steps(bands, low, name, width=0) | group | {"showlegend": False})
            traces.append(clock.steps(bands, high, name, width=0) | group | fill)
        traces.append(clock.steps(bands, "value", "Forecast", color=parts.BLUE))
    if report.detail.prices.empty:
        about += " The outcome is not known yet."
    else:
        traces.append(clock.steps(report.detail.prices, "value", "Outcome", color=parts.INK))
    charts = [figure(traces, clock.layout(), axis("EUR/MWh"))] if traces else []
    return Section("Price fan against outcome", about, figures=charts)


def asset_plans(report: Report) -> Section:
    clock, plans = _clock(report), report.detail.schedules
    if plans.empty:
        return Section("Asset plans", "No flexible asset has a plan for this day.")
    power, stored = [], []
    for (asset, rows), colour in zip(plans.groupby("asset"), cycle(parts.PALETTE)):
        power.append(clock.steps(rows, "power_mw", str(asset), color=colour))
        if rows["stored_mwh"].notna().any():
            held = clock.ends(rows, "stored_mwh", f"{asset}, stored", color=colour, dash="dot")
            stored.append(held | {"yaxis": "y2", "hovertemplate": "%{y:,.2f} MWh"})
    below = (
        {"yaxis2": axis("MWh", domain=[0, 0.28], nticks=3, rangemode="tozero")} if stored else {}
    )
    x = clock.layout() | {"anchor": "y2" if stored else "y"}
    chart = figure(power + stored, x, axis("MW", domain=[0.36 if stored else 0, 1]), **below)
    return Section("Asset plans", "The final plans. Positive is consuming.", figures=[chart])


def position_against_meter(report: Report) -> Section:
    clock, rows = _clock(report), report.detail.settlement
    if rows.empty:
        return Section("Position against meter", "This day has no position yet.")
    traces = [
        clock.steps(rows, "position_mw", "Final position", color=parts.BLUE),
        clock.steps(rows, "metered_mw", "Meter", color=parts.INK, width=1.2),
        clock.steps(rows, "imbalance_mw", "Imbalance", color=parts.RED, width=1.2),
    ]
    if (rows["position_mw"] - rows["day_ahead_mw"]).abs().max() > 0:
        traces.insert(0, clock.steps(rows, "day_ahead_mw", "Day-ahead", color="#b4bec8"))
    about = "Positive imbalance is long."
    if pending := int((rows["status"] == "pending").sum()):
        about += f" Pending: {pending} periods."
    chart = figure(traces, clock.layout(), axis("MW"))
    return Section("Position against meter", about, figures=[chart])
