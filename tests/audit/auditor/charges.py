"""Network charges follow from each meter's deliveries, its tariff and the calendar."""

import pandas as pd

from tests.audit.auditor.books import compare


def due_eur(books):
    """By meter and period."""
    tariffs, default = (
        books.case.config.get("network_tariffs"),
        books.portfolio.get("network_tariff"),
    )
    named = {
        site["name"]: site.get("network_tariff", default) for site in books.case.config["sites"]
    }
    return {
        site or "portfolio": _charged(books, tariffs[name], books.at_site(site))
        for site, name in (named | {None: default}).items()
        if name and books.at_site(site)
    }


def check(books):
    for meter, due in due_eur(books).items():
        stored = books.by_period("network_charges", site=meter)["grid_eur"]
        yield from compare("network charge", meter, stored, due, 1e-3)


def _charged(books, tariff, assets):
    power = books.total(map(books.on_site, assets))
    local, rate = books.times.tz_convert(books.case.zone), books.zero + tariff["import_eur_mwh"]
    for band in tariff["bands"]:
        inside = (
            books.within(band["window"])
            & (local.day_of_week < 5)
            & local.month.isin(band["months"])
        )
        rate = rate.mask(inside, band["import_eur_mwh"])
    energy = power.clip(lower=0) * rate - power.clip(upper=0) * tariff["export_eur_mwh"]
    month = pd.Series(local.month, books.times)
    peak = power.fillna(0).clip(lower=0).groupby(month).cummax()
    rise = peak - peak.groupby(month).shift(fill_value=0)
    return energy * books.hours + rise * tariff["peak_eur_mw_month"]
