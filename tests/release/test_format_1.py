"""A warehouse that release 81aba4d wrote: a simulated day, a live one, and one still to deliver."""

import json
import shutil
import signal
import subprocess
import sys
import tarfile
from datetime import date, timedelta
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from flexbid.errors import DaysFailedError, FlexbidError
from flows import live
from tests.workspace import Workspace, local
from warehouse.database import connect, open_warehouse
from warehouse.inspection import inspect

SIMULATED, LIVE, CLEARED = (date(2026, 5, day) for day in (11, 12, 13))


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return Workspace(tmp_path / "desk")


def changed_views(space, where="true"):
    """The released views whose released columns no longer hold the same types and rows."""
    changed = []
    with connect(space.warehouse) as connection:
        for path in sorted((space.folder / "views").glob("*.parquet")):
            then = connection.read_parquet(str(path))
            if where != "true" and "delivery_day" not in then.columns:
                continue
            now = connection.table(path.stem).select(*then.columns)
            rows = [sorted(map(_rounded, each.filter(where).fetchall())) for each in (then, now)]
            if then.types != now.types or rows[0] != rows[1]:
                changed.append(path.stem)
    return changed


def _rounded(row):
    """DuckDB may add up in another order."""
    return repr([round(cell, 8) + 0.0 if isinstance(cell, float) else cell for cell in row])


def test_every_released_view_and_column_holds_the_same_values(released):
    assert len(list((released.folder / "views").glob("*.parquet"))) == 62
    assert released.rows("SELECT DISTINCT mode FROM member_bills ORDER BY 1") == [
        ("live",),
        ("simulated",),
    ]
    assert changed_views(released) == []


def test_trading_goes_on(released, prefect, set_clock):
    config, following = str(released.config), CLEARED + timedelta(1)
    for time in ("11:30", "14:00"):
        set_clock(local(CLEARED, time))
        released.run(following)
    set_clock(local(following + timedelta(1), "09:00"))
    live.settle_days(config)
    assert released.rows(
        "SELECT delivery_day, status FROM daily_results WHERE mode = 'live' ORDER BY 1"
    ) == [(day, "settled") for day in (LIVE, CLEARED, following)]
    # This van arrived under the release, and left after it.
    assert released.value(
        "SELECT departure_mwh FROM ev_sessions WHERE vehicle = 'night' AND delivery_day = ?",
        following,
    ) == pytest.approx(0.055)


def test_reading_leaves_the_format_and_the_files_as_they_were(released):
    stored = {path: path.read_bytes() for path in released.warehouse.rglob("*.*")}
    assert released.value("SELECT count(*) FROM deliveries") == 0
    assert all(path.read_bytes() == content for path, content in stored.items())


def test_its_finished_days_keep_their_money_through_an_upgrade_and_edits(
    released, prefect, set_clock
):
    released.edit_config("cost_eur_mwh = 70", "cost_eur_mwh = 95")
    released.edit_config("buy_eur_mwh = 150", "buy_eur_mwh = 250")
    released.edit_config("[market]", "[market]\nimbalance_long_pct = 10\nimbalance_short_pct = 300")
    released.edit_config('name = "battery"', 'name = "store"')
    set_clock(local(CLEARED, "12:00"))
    live.settle_days(str(released.config))
    assert changed_views(released, f"delivery_day <= '{LIVE}'") == []
    assert json.loads((released.warehouse / "format.json").read_text()) == {"format_version": 2}


def test_a_new_reading_settles_a_finished_day_on_its_stored_costs(released, prefect, set_clock):
    released.edit_config("cost_eur_mwh = 70", "cost_eur_mwh = 95")
    market = released.folder / "market.csv"
    table = pd.read_csv(market, index_col=0)
    table.loc[f"{LIVE}T02:00Z", "load_actual_mw"] += 2
    table.to_csv(market)
    totals = f"SELECT metered_mwh, operating_eur FROM daily_results WHERE delivery_day = '{LIVE}'"
    [(metered_mwh, operating_eur)] = released.rows(totals)
    depot = f"SELECT bill_eur FROM member_bills WHERE site = 'depot' AND delivery_day = '{LIVE}'"
    depot_eur = released.value(depot)
    set_clock(local(CLEARED, "12:00"))
    live.settle_days(str(released.config))
    assert released.rows(totals) == [pytest.approx((metered_mwh + 2 * 0.05, operating_eur))]
    assert released.value(depot) == depot_eur  # The reading is the farm's.
    assert released.rows("SELECT site FROM bill_corrections") == [("farm",)]


def test_a_finished_day_can_be_repriced_only_with_all_its_assets(released, prefect, set_clock):
    set_clock(local(CLEARED, "12:00"))
    released.edit_config('name = "gas"', 'name = "engine"')
    with pytest.raises(DaysFailedError, match="no longer has gas"):
        live.reprice_days(LIVE, LIVE, str(released.config))
    released.edit_config('name = "engine"', 'name = "gas"')
    released.edit_config("cost_eur_mwh = 70", "cost_eur_mwh = 95")
    made_mwh = -released.value(
        "SELECT sum(energy_mwh) FROM asset_results WHERE asset = 'gas' AND delivery_day = ?", LIVE
    )
    live.reprice_days(LIVE, LIVE, str(released.config))
    change = "SELECT operating_correction_eur FROM corrections WHERE cause = 'repriced'"
    assert released.value(change) == pytest.approx(25 * made_mwh)


def test_a_kill_at_any_point_of_the_migration_loses_nothing(released, tmp_path):
    """Each file is synced just before and just after it is put in place."""
    script = """
import os, signal, sys, itertools, pathlib
from warehouse import database
syncs, sync = itertools.count(1), os.fsync
die = lambda: os.kill(os.getpid(), signal.SIGKILL)
os.fsync = lambda file: die() if next(syncs) == int(sys.argv[2]) else sync(file)
database.open_warehouse(pathlib.Path(sys.argv[1]))
"""
    formats = []
    for count in (1, 2, 4, 12, 99):
        space = released.copy(tmp_path / f"killed-{count}")
        done = subprocess.run(
            [sys.executable, "-c", script, space.warehouse, str(count)], check=False
        )
        assert done.returncode == (0 if count == 99 else -signal.SIGKILL)
        formats.append(json.loads((space.warehouse / "format.json").read_text())["format_version"])
        assert changed_views(space) == []
        open_warehouse(space.warehouse)
        assert changed_views(space) == []
    assert (formats[0], formats[-2:]) == (1, [2, 2])


def test_outside_tools_see_the_migrated_warehouse_whole(released):
    with duckdb.connect(open_warehouse(released.warehouse).database) as outside:
        for view in ("bids", "settlement", "series", "runs", "member_bills"):
            then = pd.read_parquet(released.folder / "views" / f"{view}.parquet")
            assert outside.sql(f"SELECT count(*) FROM {view}").fetchall() == [(len(then),)]


def test_damage_from_before_the_migration_is_named_and_can_be_undone(released):
    bids = released.warehouse / "bids" / "2026-05.parquet"
    shutil.copy(bids, bids.with_name("2026-05 (copy).parquet"))
    (released.warehouse / "watched.json").write_text("")
    kept = bids.rename(released.folder / "kept")
    for _ in range(2):
        with pytest.raises(FlexbidError, match=r"bids/2026-05\.parquet is missing"):
            released.rows("FROM bids")
        open_warehouse(released.warehouse)
    kept.rename(bids)
    assert changed_views(released) == []


def test_a_file_that_was_cut_short_before_the_migration_is_not_taken_for_sound(released):
    plans, runs = (released.warehouse / name / "2026-05.parquet" for name in ("plans", "runs"))
    plans.write_bytes(plans.read_bytes()[:50])
    kept = runs.rename(released.folder / "kept")
    with pytest.raises(FlexbidError, match=r"runs/2026-05\.parquet is missing or damaged"):
        open_warehouse(released.warehouse)
    kept.rename(runs)
    [fault] = inspect(open_warehouse(released.warehouse), thorough=True).damage.values()
    assert fault.startswith(f"{plans} is cut short")
