"""The section on a day's bid curves."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from flexbid.reporting import parts
from flexbid.reporting.clock import DayAxis
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Figure, Picker, Section, Trace, axis, figure, points

_MARGIN_EUR_MWH = 25


class _Order(NamedTuple):
    price_eur_mwh: float
    quantity_mw: float
    side: str


def bid_curves(report: Report) -> Section:
    detail = report.detail
    if not detail.has_bids:
        about = (
            "Left out to keep the page small. "
            f"`flexbid report --day {detail.day}` writes a page that has them."
        )
        return Section("Bid curves", about)
    if detail.bids.empty:
        return Section("Bid curves", "No orders were placed for this day.")
    clock = DayAxis(detail.day, report.timezone)
    cleared = {
        (row["auction"], row["period_start"]): (row["power_mw"], row["price_eur_mwh"])
        for row in detail.trades.to_dict("records")
    }
    figures: dict[str, dict[str, Figure]] = defaultdict(dict)
    # Plain lists, as a frame for each of a month's curves would take most of the report's time.
    grouped: dict[tuple[str, pd.Timestamp], list[_Order]] = defaultdict(list)
    keys = zip(detail.bids["auction"], detail.bids["period_start"], strict=True)
    for key, order in zip(keys, _orders(detail.bids), strict=True):
        grouped[key].append(order)
    for (auction, start), orders in sorted(grouped.items()):
        figures[auction][clock.time(start)] = _curve(orders, cleared.get((auction, start)))
    about = "The net quantity that the orders buy at each price."
    # Many periods hold one order at any price, which shows little.
    first = next(iter(figures.values()))
    richest = max(first, key=lambda period: len(first[period]["data"][0]["x"]))
    return Section("Bid curves", about, picker=Picker(("Auction", "Period"), figures, richest))


def staircase(orders: pd.DataFrame, low: float, high: float) -> tuple[list[float], list[float]]:
    """The corners in MW and EUR/MWh, from the price `low` up to `high`."""
    return _corners(_orders(orders), low, high)


def _orders(rows: pd.DataFrame) -> list[_Order]:
    return list(map(_Order, *(rows[name].tolist() for name in _Order._fields)))


def _corners(orders: list[_Order], low: float, high: float) -> tuple[list[float], list[float]]:
    net_mw = float(sum(order.quantity_mw for order in orders if order.side == "buy"))
    powers_mw, prices = [net_mw], [low]
    # On passing a limit a buy drops out or a sell comes in: either lowers the net.
    for limit, quantity_mw, _ in sorted(orders):
        powers_mw += [net_mw, net_mw - quantity_mw]
        prices += [limit, limit]
        net_mw -= quantity_mw
    return [*powers_mw, net_mw], [*prices, high]


def _curve(orders: list[_Order], cleared: tuple[float, float] | None) -> Figure:
    limits = [order.price_eur_mwh for order in orders]
    # Orders at the market's cap or floor would flatten the steps that matter; zoom out for them.
    near = [limit for limit in limits if -150 < limit < 1000] + ([cleared[1]] if cleared else [])
    view = [min(near, default=0) - _MARGIN_EUR_MWH, max(near, default=100) + _MARGIN_EUR_MWH]
    powers_mw, prices = _corners(orders, min(view[0], *limits), max(view[1], *limits))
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
