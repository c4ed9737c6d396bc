"""What the tests of live sources share. The fixtures are in `conftest.py`."""

from datetime import date, timedelta

from tests.workspace import local

DAY = date(2026, 10, 25)  # 25 hours long.
EVE, NEXT = DAY - timedelta(1), DAY + timedelta(1)
BASE = """
market = { preset = "omie" }
portfolio = { max_import_mw = 5, max_export_mw = 0 }
assets = [{ name = "homes", kind = "load", actual = "homes" }]
http = { pause_seconds = 0, backoff_seconds = 0, retries = 2 }
"""
OMIE = 'auctions = ["day_ahead"]'
IMBALANCE = 'known_at = "D+1 08:00"\ncolumns = { imbalance_long = "l", imbalance_short = "s" }'
LOAD = 'known_at = "end + 1h"\nunit = "MW"\ngeo_id = 8741\ncolumns = { 1293 = "load" }'
PRICES = 'columns = { day_ahead = "price.day_ahead" }'


def stored(space, series):
    sql = "SELECT value FROM series_latest WHERE series = ? ORDER BY period_start"
    return [value for (value,) in space.rows(sql, series)]


def truth(services, column, first=DAY):
    return services.table[column][local(first) :].tolist()
