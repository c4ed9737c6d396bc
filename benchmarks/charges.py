"""Network charges: the Spanish calendars, a month's peak, and a year on 2.0TD."""

from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from benchmarks.harness import backfill, report, scratch
from flexbid.grid import Grid
from flexbid.network.charges.calendar import scheduled_eur_mwh
from flexbid.network.charges.settings import NetworkTariff
from flexbid.reporting.comparison import savings
from warehouse.query import query_rows

_ZONE = ZoneInfo("Europe/Madrid")
_BLIND = """
[strategies.unaware]
base = "stochastic"
respects_network_tariff = false
"""
_MONEY = """SELECT strategy, round(sum(total_eur)) AS market_eur, round(sum(grid_eur)) AS grid_eur,
    round(sum(cost_eur)) AS cost_eur, round(sum(absolute_imbalance_mwh), 1) AS imbalance_mwh,
    sum(pending_periods) AS pending_periods FROM daily_results GROUP BY ALL ORDER BY cost_eur"""

# A load of 1 MW draws 3 MW at 18:00 and 2 MW at 19:00, at one price all day. Each MWh through the
# battery wears it by 10 EUR. Over June's 30 days, a MW off the peak then costs 300 EUR down to
# 2 MW, and 600 EUR below that, where both hours need shaving. The battery can reach 1.5 MW.
_MONTH = """
portfolio = {{ max_import_mw = 9, max_export_mw = 9, network_tariff = "peak" }}
network_tariffs.peak = {{ peak_eur_mw_month = {charge} }}
forecast = {{ error_days = 7 }}
assets = [
    {{ name = "works", kind = "load", actual = "load" }},
    {{ name = "store", kind = "battery", max_power_mw = 1.5, capacity_mwh = 4, wear_eur_mwh = 10 }},
]
sources = [
    {{ path = "month.csv", unit = "EUR/MWh", columns = {{ price = "price.day_ahead" }} }},
    {{ path = "month.csv", unit = "MW", known_at = "end", columns = {{ load = "load" }} }},
]

[market]
preset = "omie"
intraday_auctions = []
imbalance_long_pct = 50
imbalance_short_pct = 150
day_ahead = [{{ from = 2025-01-01, period_minutes = 60, quantity_tick_mw = 0.001 }}]
"""
_BY_HAND = {200: (3.0, 600), 450: (2.0, 900 + 300), 900: (1.5, 1350 + 600)}
_PEAK = """SELECT (SELECT max(month_peak_mw) FROM network_charges), sum(grid_eur + operating_eur)
FROM daily_results"""


def main() -> None:
    calendars()
    month()
    year()


def calendars() -> None:
    try:
        from enerdata.contracts import tariff as oracle
        from enerdata.datetime.timezone import TIMEZONE
    except ImportError:
        print("\nThe calendars were not compared: see docs/cases.md to install enerdata.")
        return
    grid, rows = Grid.of_days(date(2025, 1, 1), date(2025, 12, 31), 60, _ZONE), []
    hours = [start.astimezone(TIMEZONE) for start in grid.starts.to_pydatetime()]
    for name, theirs in (("2.0TD", oracle.T20TD), ("3.0TD", oracle.T30TD), ("6.1TD", oracle.T61TD)):
        tariff, calendar = NetworkTariff(base=name), theirs()
        prices = tariff.prices[0].import_eur_mwh  # No two periods have the same.
        due = [prices[calendar.get_period_by_date(hour).code] for hour in hours]
        agree = np.isclose(scheduled_eur_mwh(tariff, grid, _ZONE)[0], due)
        rows.append((name, grid.size, int(agree.sum())))
    report("The calendars of 2025 against enerdata", ["tariff", "hours", "agree"], rows)


def month() -> None:
    rows = []
    for charge, by_hand in _BY_HAND.items():
        with scratch() as folder:
            _write_month(folder, charge)
            backfill(folder, "2025-06-01", "2025-06-30", "deterministic")
            [(peak_mw, paid_eur)] = query_rows(folder / "data", _PEAK)[1]
        rows.append((charge, *by_hand, round(peak_mw, 3), round(paid_eur, 2)))
    columns = ["peak_eur_mw_month", "by_hand_mw", "by_hand_eur", "peak_mw", "peak_and_wear_eur"]
    report("A battery under a charge on June's peak", columns, rows)


def year() -> None:
    with scratch("es-2025", reusable=True) as folder:
        path = folder / "flexbid.toml"
        text = path.read_text().replace("[portfolio]", '[portfolio]\nnetwork_tariff = "2.0TD"')
        path.write_text(text.replace('warehouse = "data"', 'warehouse = "data-charges"') + _BLIND)
        backfill(folder, "2025-02-01", "2025-12-31", "unaware", "stochastic", workers=1)
        root = folder / "data-charges"
        report("es-2025 on 2.0TD", *query_rows(root, _MONEY))
        names, days = query_rows(root, "SELECT strategy, delivery_day, cost_eur FROM daily_results")
    found = savings(pd.DataFrame(days, columns=names), ("unaware", "stochastic"))
    rows = [
        (each.strategy, each.against, round(each.total_eur), *map(round, each.interval_eur or ()))
        for each in found
    ]
    report("With a 95% interval", ["strategy", "against", "saving_eur", "low", "high"], rows)


def _write_month(folder: Path, charge_eur_mw: float) -> None:
    starts = Grid.of_days(date(2025, 5, 20), date(2025, 7, 1), 60, _ZONE).starts.rename("time")
    hour = starts.tz_convert(_ZONE).hour
    table = pd.DataFrame({"price": 100.0, "load": 1.0 + 2 * (hour == 18) + (hour == 19)}, starts)
    table.to_csv(folder / "month.csv", date_format="%Y-%m-%dT%H:%MZ")
    (folder / "flexbid.toml").write_text(_MONTH.format(charge=charge_eur_mw))
