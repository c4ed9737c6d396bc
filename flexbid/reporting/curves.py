"""The section on a day's bid curves."""

from collections import defaultdict

import pandas as pd

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Figure, Picker, Section, Trace, axis, figure, points

_MARGIN_EUR_MWH = 25


def bid_curves(report: Report) -> Section:
    detail = report.detail
    if detail.bids.empty:
        return Section("Bid curves", "No orders were placed for this day.")
    clock = DayAxis(detail.day, report.timezone)
    cleared = {
        (row["auction"], row["period_start"]): (row["power_mw"], row["price_eur_mwh"])
        for row in detail.trades.to_dict("records")
    }
    figures: dict[str, dict[str, Figure]] = defaultdict(dict)
    for _, orders in detail.bids.groupby(["auction", "period_start"]):
        auction, start = orders["auction"].iloc[0], orders["period_start"].iloc[0]
        figures[auction][clock.time(start)] = _curve(orders, cleared.get((auction, start)))
    about = "The net quantity that the orders buy at each price."
    # Many periods hold one order at any price, which shows little.
    first = next(iter(figures.values()))
    richest = max(first, key=lambda period: len(first[period]["data"][0]["x"]))
    return Section("Bid curves", about, picker=Picker(("Auction", "Period"), figures, richest))


def staircase(orders: pd.DataFrame, low: float, high: float) -> tuple[list[float], list[float]]:
    """The corners in MW and EUR/MWh, from the price `low` up to `high`."""
    net_mw = float(orders["quantity_mw"][orders["side"] == "buy"].sum())
    powers_mw, prices = [net_mw], [low]
    # On passing a limit a buy drops out or a sell comes in: either lowers the net.
    for limit, quantity_mw in sorted(
        zip(orders["price_eur_mwh"], orders["quantity_mw"], strict=True)
    ):
        powers_mw += [net_mw, net_mw - quantity_mw]
        prices += [limit, limit]
        net_mw -= quantity_mw
    return [*powers_mw, net_mw], [*prices, high]


def _curve(orders: pd.DataFrame, cleared: tuple[float, float] | None) -> Figure:
    limits = orders["price_eur_mwh"].tolist()
    # Orders at the market's cap or floor would flatten the steps that matter; zoom out for them.
    near = [limit for limit in limits if -150 < limit < 1000] + ([cleared[1]] if cleared else [])
    view = [min(near, default=0) - _MARGIN_EUR_MWH, max(near, default=100) + _MARGIN_EUR_MWH]
    powers_mw, prices = staircase(orders, min(view[0], *limits), max(view[1], *limits))
    seen_mw = [
        power_mw
        for power_mw, start, end in zip(powers_mw, prices, prices[1:], strict=False)
        if start <= view[1] and end >= view[0]
    ]
    hover = {"hovertemplate": "%{x:.2f} MW at %{y:,.2f} EUR/MWh"}
    line = {"name": "Orders", "mode": "lines", "line": {"color": parts.BLUE}}
    traces: list[Trace] = [{"x": points(powers_mw), "y": points(prices), **line, **hover}]
    if cleared:
        dot = {"name": "Cleared", "mode": "markers", "marker": {"color": parts.RED, "size": 11}}
        traces.append({"x": points(cleared[:1]), "y": points(cleared[1:]), **dot, **hover})
    x = axis("MW: negative is selling", range=[min(seen_mw) - 0.3, max(seen_mw) + 0.3])
    return figure(traces, x, axis("EUR/MWh", range=view), height=285)
