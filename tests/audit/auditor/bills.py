"""Members' bills follow from their meters and tariffs, and add up to the margin."""

from tests.audit.auditor.books import REDUCTIONS, Finding, compare
from tests.audit.auditor.charges import due_eur
from tests.audit.auditor.costs import operating_eur

_ROUNDED = 0.0051
_SUM = 1e-6


def check(books):
    members = [site for site in books.case.config["sites"] if "tariff" in site]
    settled = books.by_period("settlement")
    for day in books.case.days if members else ():
        today = books.day == day
        bills = books.view("member_bills", delivery_day=day).set_index("site")
        margins = books.view("aggregator_margin", delivery_day=day)
        total = settled.loc[today, "total_eur"].sum(skipna=False)
        pending = settled.loc[today, "total_eur"].isna().any()
        statuses = [*bills["status"], *margins["status"]]
        if statuses != ["pending" if pending else "settled"] * (len(members) + 1):
            yield Finding("bill status", f"{day}: {statuses}")
        elif pending:
            if bills["bill_eur"].notna().any() or margins["margin_eur"].notna().any():
                yield Finding("bill status", f"{day} is billed without its readings")
        else:
            for site in members:
                yield from _bill(
                    books, site, today, bills.loc[site["name"]], f"{site['name']} {day}"
                )
            billed = [asset for site in members for asset in books.at_site(site["name"])]
            credited = _cost(books, [each for each in billed if each["kind"] in REDUCTIONS], today)
            operating, paid = _cost(books, books.assets.values(), today), bills["bill_eur"].sum()
            grid = books.total(due_eur(books).values())[today].sum()
            due = {
                "grid_eur": grid,
                "bills_eur": paid,
                "total_eur": total,
                "margin_eur": paid - total,
                "net_margin_eur": paid - total - (operating - credited) - grid,
            }
            stored = margins.iloc[0][list(due)]
            yield from compare(
                "margin", day, stored, list(due.values()), _ROUNDED * (len(bills) + 2)
            )
            left = stored["bills_eur"] - stored["margin_eur"]
            yield from compare("margin", day, left, total, _ROUNDED)


def _cost(books, assets, today):
    return sum(operating_eur(books, asset)[today].sum() for asset in assets)


def _rates(books, tariff):
    base = books.inputs["price.day_ahead"] if tariff["kind"] == "dynamic" else books.zero
    buy, sell = base + tariff["buy_eur_mwh"], base + tariff["sell_eur_mwh"]
    for band in tariff.get("bands", []):
        inside = books.within(band["window"])
        buy = buy.mask(inside, band["buy_eur_mwh"])
        sell = sell.mask(inside, band.get("sell_eur_mwh", tariff["sell_eur_mwh"]))
    return buy, sell


def _bill(books, site, today, bill, subject):
    assets, tariff = books.at_site(site["name"]), books.case.config["tariffs"][site["tariff"]]
    net = books.total(map(books.on_site, assets))[today] * books.hours
    drawn, fed = net.clip(lower=0), -net.clip(upper=0)
    buy, sell = (rate[today] for rate in _rates(books, tariff))
    energy_eur = (drawn * buy - fed * sell).sum()
    if tariff["net_metering"]:
        energy_eur = (net * buy).sum() + max(-net.sum(), 0) * (buy - sell).mean()
    credited = _cost(books, [asset for asset in assets if asset["kind"] in REDUCTIONS], today)
    passed_on = _cost(books, [asset for asset in assets if asset["kind"] not in REDUCTIONS], today)
    parts = bill["tariff_eur"] + bill["operating_eur"] + bill["grid_eur"] - bill["rebate_eur"]
    for column, due, tolerance in (
        ("import_mwh", drawn.sum(), _SUM),
        ("export_mwh", fed.sum(), _SUM),
        ("tariff_eur", energy_eur, _ROUNDED),
        ("operating_eur", passed_on - credited, 2 * _ROUNDED),
        ("grid_eur", due_eur(books).get(site["name"], books.zero)[today].sum(), _ROUNDED),
        ("bill_eur", parts, _SUM),
        ("bill_eur", round(bill["bill_eur"], 2), _SUM),
        ("saving_eur", bill["alone_eur"] - bill["bill_eur"], _SUM),
    ):
        yield from compare(f"bill {column}", subject, bill[column], due, tolerance)
    for column in ("rebate_eur", "saving_eur"):
        if not bill[column] >= -_SUM:
            yield Finding(f"negative {column}", f"{subject}: {bill[column]}")
