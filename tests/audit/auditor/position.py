"""Plans follow what was traded, and a seller neither buys nor delivers below its cost."""

import pandas as pd

from tests.audit.auditor.books import EXACT, forbid

_TICK = 0.1


def check(books):
    if books.case.strategy in ("passive", "perfect"):
        return
    settled = books.by_period("settlement")
    position = (settled["day_ahead_mwh"] + settled["intraday_mwh"]) / books.hours
    plans = _latest(books.view("plans").dropna(subset="auction"), "asset")
    cover = position - plans.groupby("period_start")["power_mw"].sum().reindex(books.times)
    band = _latest(books.view("forecast_bands", series="net_demand"))
    band = band.set_index(pd.DatetimeIndex(band["period_start"])).reindex(books.times)
    # The strategy's own band rests on twenty paths only.
    slack = _TICK * 1.5 + band["p95"] - band["p05"]
    strays = (cover < band["p05"] - slack) | (cover > band["p95"] + slack)
    yield from forbid("position", "the plan", strays & ~_excused(books))
    kinds = {asset["kind"] for asset in books.assets.values()}
    if kinds == {"battery"} and not books.case.meter_faults:
        lost = books.total(1 - books.available(asset) for asset in books.assets.values()) > 0
        sound = ~lost.cummax() & ~_excused(books)
        beyond = settled["imbalance_mwh"].abs() > _TICK * books.hours + EXACT
        yield from forbid("position", "storage alone", beyond & sound)
    if kinds <= {"pv", "wind", "curtailment"}:
        yield from _seller(books, position)


def _seller(books, position):
    yield from forbid("seller", "bought", position > EXACT)
    price = books.inputs["price.day_ahead"]
    for number in books.case.auctions:
        last = books.by_period("trades", auction=f"intraday_{number}")["price_eur_mwh"]
        price = last.fillna(price)
    for cap in books.of_kind("curtailment"):
        if cap.keys() <= {"name", "kind", "plant", "site", "bus", "cost_eur_mwh"}:
            output = -books.delivered(books.assets[cap["plant"]]) - books.delivered(cap)
            ordered = books.delivered(cap, "issued_mw") > 0
            forecast = books.view("forecasts", series=books.assets[cap["plant"]]["actual"])
            expected = _latest(forecast).set_index("period_start")["value"].reindex(books.times)
            runs = (output > EXACT) & (ordered | (expected > 0.01))
            yield from forbid("seller", cap["name"], runs & (price < -cap["cost_eur_mwh"]))


def _latest(rows, *keys):
    return rows.sort_values("auction").drop_duplicates([*keys, "period_start"], keep="last")


def _excused(books):
    runs = books.view("current_runs", step="reschedule")
    said = runs["fallbacks"].astype(str).str.contains("no plan fits the position")
    return books.day.isin(runs.loc[said, "delivery_day"].dt.date)
