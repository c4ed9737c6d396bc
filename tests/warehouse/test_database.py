import json

import duckdb
import pytest

from flexbid.errors import WarehouseError
from warehouse.database import connect, open_warehouse
from warehouse.layout import FORMAT_VERSION

PERIOD = "period_start period_minutes"
DAY = "strategy delivery_day mode"
SUMS = """day_ahead_mwh intraday_mwh metered_mwh imbalance_mwh
    day_ahead_eur intraday_eur imbalance_eur total_eur"""
# Users' queries rely on these names.
PROMISED = {
    "series": f"series {PERIOD} value known_at recorded_at source",
    "forecasts": f"series delivery_day auction {PERIOD} value",
    "error_models": "series delivery_day auction phi sigma observations",
    "scenarios": "strategy delivery_day auction variable scenario probability period_start value",
    "bids": f"{DAY} auction {PERIOD} side price_eur_mwh quantity_mw",
    "trades": f"{DAY} auction {PERIOD} price_eur_mwh power_mw",
    "schedules": f"{DAY} asset {PERIOD} power_mw stored_mwh",
    "settlement": f"{DAY} {PERIOD} {SUMS} status",
    "daily_results": f"{DAY} {SUMS} pending_periods status",
    "runs": "step started_at status fallbacks solver_status solver_seconds fingerprint",
}
TYPES = {"period_start": "TIMESTAMP WITH TIME ZONE", "delivery_day": "DATE"}


@pytest.mark.parametrize("filled", [False, True], ids=["empty", "filled"])
@pytest.mark.parametrize("plain", [False, True], ids=["flexbid", "duckdb"])
def test_promised_views_and_columns_exist(request, tmp_path, filled, plain):
    root = request.getfixturevalue("traded").warehouse if filled else tmp_path
    layout = open_warehouse(root)
    with duckdb.connect(layout.database, read_only=True) if plain else connect(root) as database:
        for view, columns in PROMISED.items():
            types = {name: kind for name, kind, *_ in database.sql(f"DESCRIBE {view}").fetchall()}
            assert set(columns.split()) <= set(types), view
            assert all(types[name] == TYPES[name] for name in TYPES.keys() & types.keys()), view
            assert database.sql(f"SELECT count(*) > 0 FROM {view}").fetchall() == [(filled,)], view


def test_a_moved_warehouse_gets_new_views_and_keeps_the_users_tables(tmp_path):
    layout = open_warehouse(tmp_path / "old")
    with duckdb.connect(layout.database) as database:
        database.execute("CREATE TABLE notes AS SELECT 7")
    layout = open_warehouse(layout.root.rename(tmp_path / "Ana's [new] folder"))
    with duckdb.connect(layout.database, read_only=True) as database:
        assert database.sql("SELECT (FROM notes), count(*) FROM bids").fetchall() == [(7, 0)]


def test_the_database_can_be_attached_to_another(traded):
    with duckdb.connect() as other:
        other.execute(f"ATTACH '{open_warehouse(traded.warehouse).database}' AS desk (READ_ONLY)")
        assert other.sql("SELECT count(*) FROM desk.daily_results").fetchall() == [(8,)]


def test_a_newer_format_is_refused_untouched(tmp_path):
    layout = open_warehouse(tmp_path)
    assert json.loads(layout.stamp.read_text()) == {"format_version": FORMAT_VERSION}
    layout.stamp.write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    layout.database.unlink()
    for opener in (open_warehouse, connect):
        with pytest.raises(WarehouseError, match="Upgrade Flexbid"):
            opener(tmp_path)
    assert not layout.database.exists()
