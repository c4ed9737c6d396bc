"""Energy is conserved from the input series to the settlement."""

import pandas as pd

from tests.audit.auditor import battery, fleet
from tests.audit.auditor.books import Finding, compare, forbid


def completeness(books):
    listed = [("settlement", {})] + [("deliveries", {"asset": name}) for name in books.assets]
    for view, equal in listed:
        rows = books.view(view, **equal).sort_values("period_start")
        found = list(zip(rows["period_start"], rows["delivery_day"].dt.date, strict=True))
        if found != list(books.day.items()):
            yield Finding("periods", f"{view} {equal} lacks one row for each period")


def check(books):
    for asset in books.assets.values():
        yield from _readings(books, asset)
    for asset in books.of_kind("battery"):
        yield from battery.balance(books, asset)
    for asset in books.of_kind("ev_fleet"):
        yield from fleet.balance(books, asset)
    settled = books.by_period("settlement")
    metered = books.total(map(books.delivered, books.assets.values())) * books.hours
    yield from compare("metered", "portfolio", settled["metered_mwh"], metered)
    bought = settled["day_ahead_mwh"] + settled["intraday_mwh"]
    yield from compare("imbalance", "portfolio", settled["imbalance_mwh"], bought - metered)


def _readings(books, asset):
    name, power, basis = asset["name"], books.delivered(asset), "metered"
    if "actual" in asset:
        sign = 1 if asset["kind"] == "load" else -1
        read = sign * asset["scale"] * books.inputs[asset["actual"]] * books.loss_markup(asset)
        yield from compare("reading", name, power, read)
    elif books.is_metered(asset):
        read = books.inputs[asset["meter"]] * books.loss_markup(asset)
        yield from compare("reading", name, power, read)
    else:
        basis = "assumed" if books.case.live else "simulated"
        # What it could do may hang on a reading that is missing, but on nothing else.
        read = [
            each for each in books.assets.values() if "actual" in each or books.is_metered(each)
        ]
        all_read = books.total(map(books.delivered, read)).notna()
        yield from forbid("reading", f"{name} has no power", power.isna() & all_read)
    due = pd.Series(basis, books.times).mask(power.isna(), "pending")
    yield from forbid("basis", name, books.delivered(asset, "basis") != due)
    results = books.by_period("asset_results", asset=name)
    yield from compare("asset energy", name, results["energy_mwh"], power * books.hours)
