"""Payments follow from trades, deliveries and published prices."""

import numpy as np

from tests.audit.auditor.books import Finding, compare, forbid
from tests.audit.auditor.charges import due_eur
from tests.audit.auditor.costs import operating_eur

_EUR = 1e-3
_SERVED = ("load", "interruptible", "shiftable", "ev_fleet", "building")


def check(books):
    settled, due = books.by_period("settlement"), {}
    intraday = [f"intraday_{n}" for n in books.case.auctions]
    for market, auctions in (("day_ahead", ["day_ahead"]), ("intraday", intraday)):
        due[f"{market}_mwh"] = due[f"{market}_eur"] = books.zero
        for auction in auctions:
            trades = books.by_period("trades", auction=auction)
            price, power = books.inputs[f"price.{auction}"], trades["power_mw"]
            stored = trades["price_eur_mwh"]
            yield from compare("trade price", auction, stored, price.where(power.notna()))
            energy = power.fillna(0) * books.hours
            due[f"{market}_mwh"] = due[f"{market}_mwh"] + energy
            due[f"{market}_eur"] = due[f"{market}_eur"] + energy * price
    metered = books.total(map(books.delivered, books.assets.values())) * books.hours
    long = due["day_ahead_mwh"] + due["intraday_mwh"] - metered
    prices = [books.inputs[f"price.imbalance_{side}"] for side in ("long", "short")]
    due["imbalance_eur"] = -long * np.where(long > 0, *prices)
    due["total_eur"] = due["day_ahead_eur"] + due["intraday_eur"] + due["imbalance_eur"]
    costs = {name: operating_eur(books, asset) for name, asset in books.assets.items()}
    for name, cost in costs.items():
        for view in ("deliveries", "asset_results"):
            stored = books.by_period(view, asset=name)["operating_eur"]
            yield from compare("operating cost", f"{name} in {view}", stored, cost, _EUR)
    due["operating_eur"] = books.total(costs.values())
    served = books.total(map(books.on_site, books.of_kind(*_SERVED))) * books.hours
    due["retail_eur"] = served * books.portfolio["retail_eur_mwh"]
    due["grid_eur"] = books.total(due_eur(books).values())
    known = metered.notna()
    for column, values in due.items():
        # A pending period may show the parts that are known, but never a total.
        shown = known | (column in ("imbalance_eur", "total_eur"))
        yield from compare("settlement", column, settled[column][shown], values[shown], _EUR)
    status = np.where(known, "settled", "pending")
    yield from forbid("pending", "settlement", settled["status"] != status)
    due |= {"metered_mwh": metered, "imbalance_mwh": long, "absolute_imbalance_mwh": long.abs()}
    due["cost_eur"] = due["total_eur"] + due["operating_eur"] + due["grid_eur"]
    due["profit_eur"] = due["retail_eur"] - due["cost_eur"]
    yield from _days(books, due, known)


def _days(books, due, known):
    for day in books.case.days:
        rows, today = books.view("daily_results", delivery_day=day), books.day == day
        pending = (today & ~known).sum()
        if list(rows["status"]) != ["pending" if pending else "settled"]:
            yield Finding("pending", f"daily_results of {day} is {list(rows['status'])}")
            continue
        sums = {column: values[today & known].sum() for column, values in due.items()}
        sums["pending_periods"] = pending
        yield from compare("daily result", day, rows.iloc[0][list(sums)], list(sums.values()), _EUR)
