"""Damage to a warehouse, and `check`, `backup` and `repair`."""

import shutil
from datetime import timedelta

import duckdb
import pyarrow.compute as pc
import pytest

from flexbid.errors import FlexbidError
from flows.batch import Batch, work_through
from schemas import tables
from tests.receivers import Receiver
from tests.rehearsal import STRATEGY, add, bid, clear, results, settle, small_desk
from tests.workspace import DAY, EVE, local
from warehouse import backup, files
from warehouse.commits import transact
from warehouse.inspection import inspect
from warehouse.layout import Layout
from warehouse.migration import load

NEXT = DAY + timedelta(1)


@pytest.fixture(scope="module")
def history(prefect, tmp_path_factory):
    """A desk with two live days, as it was after the first and after the second."""
    folder = tmp_path_factory.mktemp("care")
    space = small_desk(folder / "now", auctions="[]")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLEXBID_CLOCK_FILE", str(folder / "clock"))

        def set_clock(instant):
            (folder / "clock").write_text(str(instant))

        for day in (EVE, DAY):
            bid(space, set_clock, day=day)
            clear(space, set_clock, day=day)
            if day == EVE:
                earlier = space.copy(folder / "earlier")
        set_clock(local(NEXT, "09:00"))
        settle(space)
    return earlier, space


@pytest.fixture
def desk(history, tmp_path, set_clock):
    set_clock(local(NEXT, "09:00"))
    return history[1].copy(tmp_path / "work")


@pytest.fixture
def call(flexbid, desk):
    return lambda *arguments: flexbid(*arguments, "-c", desk.config)


def stored(desk, table):
    return [
        desk.warehouse / e.path for e in load(Layout(desk.warehouse)).current if e.table == table
    ]


def lose(desk, table):
    paths = stored(desk, table)
    for path in paths:
        path.unlink()
    return paths


def test_a_sound_warehouse(call):
    code, out, _ = call("check")
    assert (code, out.startswith("Sound: "), "accounts of 2 settled days" in out) == (0, True, True)


def test_damage_to_any_one_file_is_harmless_or_named_and_can_be_undone(history, desk, call):
    root, expected = desk.warehouse, results(desk)
    assert call("check")[0] == 0
    listed = {root / entry.path for entry in load(Layout(root)).current}
    # One file of each table, and everything that is no table's.
    chosen = {path.parents[1]: path for path in sorted(listed)}.values()
    others = [path for path in root.iterdir() if path.is_file()] + [root / "bids" / "empty.parquet"]
    named = set()
    for path in (*chosen, *others):
        content, twin = path.read_bytes(), path.with_stem(f"{path.stem} (copy)")
        older = history[0].warehouse / path.relative_to(root)
        older = (
            next(p for p in path.parent.iterdir() if p != path)
            if path in listed and len(list(path.parent.iterdir())) > 1
            else older
        )
        harms = {
            "deleted": path.unlink,
            "truncated": lambda: path.write_bytes(content[: len(content) // 2]),  # noqa: B023
            "duplicated": lambda: twin.write_bytes(content),  # noqa: B023
            "back-dated": lambda: shutil.copy(older, path),  # noqa: B023
        }
        for harm, do in harms.items():
            do()
            if (
                path in listed
                and path.exists()
                and path.read_bytes() == content
                and not twin.exists()
            ):
                continue
            try:
                assert results(desk) == expected, (path, harm)
            except (FlexbidError, duckdb.Error) as error:
                assert path.name in str(error), (path, harm)  # noqa: PT017
                named.add(path.name)
            if path in listed:
                found = inspect(Layout(root), thorough=False)
                assert [*(root / entry.path for entry in found.damage), *found.foreign] == [
                    twin if harm == "duplicated" else path
                ]
            path.write_bytes(content)
            twin.unlink(missing_ok=True)
    assert {"manifest.json", "format.json"} < named
    assert (results(desk), call("check")[0]) == (expected, 0)


def test_without_its_orders_a_live_day_is_neither_exported_nor_settled_again(desk, call):
    expected, paths = results(desk), stored(desk, "bids")
    kept = [path.read_bytes() for path in paths]
    lose(desk, "bids")
    for command, exit_code in (
        (["bids", "--day", DAY], 1),
        (["settle"], 1),
        (["status"], 2),
        (["check"], 1),
        (["repair"], 1),
    ):
        code, out, err = call(*command)
        assert (code, any(f"{path} is missing" in out + err for path in paths)) == (
            exit_code,
            True,
        ), command
    for path, content in zip(paths, kept, strict=True):
        path.write_bytes(content)
    assert results(desk) == expected


def test_a_damaged_file_does_not_cost_the_next_gate(desk, call):
    lose(desk, "forecast_bands")
    stored(desk, "bids")[0].write_bytes(b"")
    desk.run(NEXT + timedelta(1), [STRATEGY])
    code, out, _ = call("bids", "--day", NEXT + timedelta(1))
    assert (code, len(out.splitlines()) > 96) == (0, True)


@pytest.mark.parametrize("is_written_off", [False, True])
@pytest.mark.parametrize("table", ["plans", "terms"])
def test_a_bid_goes_on_without_the_days_before_it(desk, call, table, is_written_off):
    lose(desk, table)
    if is_written_off:
        assert call("repair", "--accept-loss")[0] == 0
    # The accounts wait for the file, unless its loss is accepted.
    assert call("run", "--day", NEXT + timedelta(1))[0] == (not is_written_off)
    [(status, why)] = desk.rows(
        "SELECT status, fallbacks FROM runs WHERE step = 'bid' AND delivery_day > ?", NEXT
    )
    assert (status, f"{DAY} cannot be read" in why, f"{table}/2026-05/" in why) == (
        "degraded",
        True,
        True,
    )


def test_orders_leave_without_the_record_of_earlier_ones_and_a_failure_is_said(desk, call):
    with Receiver() as receiver:
        add(desk, f'[[outputs]]\nname = "desk"\nurl = "{receiver.url}"')
        desk.run(NEXT + timedelta(1), [STRATEGY])
        lose(desk, "output_attempts")
        assert call("run", "--day", NEXT + timedelta(1), "--force")[0] == 0
        assert [message["version"] for message in receiver.messages] == [1, 2]
        receiver.answer = 401
        assert "were not sent" in call("run", "--day", NEXT + timedelta(1), "--force")[2]


def test_without_its_runs_a_month_is_not_written_to(desk, set_clock):
    expected, [path, *_] = results(desk), stored(desk, "runs")
    kept = path.rename(desk.folder / "kept")
    with pytest.raises(FlexbidError, match=f"{path.name} is missing"):
        bid(desk, set_clock, day=NEXT)
    kept.rename(path)
    assert results(desk) == expected


@pytest.mark.parametrize(
    "lost", [["settlement"], ["trades", "deliveries", "asset_results", "forecast_scores"]]
)
def test_repair_rebuilds_what_follows_from_the_decisions(desk, call, lost):
    views = {view: f"SELECT * EXCLUDE (run_id) FROM {view} ORDER BY ALL" for view in lost}
    expected = {view: desk.rows(query) for view, query in views.items()}
    for table in lost:
        lose(desk, table)
    assert call("check")[0] == 1
    code, out, err = call("repair")
    assert (code, "Rebuilt" in err, "Sound" in out) == (0, True, True), err
    assert {view: desk.rows(query) for view, query in views.items()} == expected
    assert desk.value("SELECT max(version) FROM runs WHERE step = 'bid'") == 1


def test_repair_mends_the_bookkeeping_and_moves_strays_aside(history, desk, call):
    expected, root = results(desk), desk.warehouse
    shutil.copy(history[0].warehouse / "manifest.json", root)
    assert "manifest.json is an older version" in call("check")[2]
    for name in ("format.json", "warehouse.duckdb", "bids/export.parquet"):
        (root / name).write_text("{")
    assert call("repair")[0] == 0
    assert results(desk) == expected
    assert [path.read_text() for path in root.glob("set-aside/*/bids/export.parquet")] == ["{"]


def test_status_names_a_stray_file(desk, call):
    shutil.copy(stored(desk, "bids")[0], desk.warehouse / "bids" / "export.parquet")
    assert "warning: " + str(desk.warehouse / "bids" / "export.parquet") in call("status")[1]


def test_orders_that_are_written_off_leave_the_accounts_as_they_were(desk, call, tmp_path):
    expected = results(desk)
    call("backup", tmp_path / "backup")
    lose(desk, "bids")
    code, out, _ = call("repair", "--accept-loss")
    assert (code, "was written off" in out) == (0, True)
    assert call("settle")[0] == 0
    assert results(desk) == expected | {"bids": []}
    code, _, err = call("bids", "--day", DAY)
    assert (code, "written off" in err) == (1, True)
    assert call("repair", "--from", tmp_path / "backup")[0] == 0
    assert results(desk) == expected


@pytest.mark.parametrize("table", ["series", "ingests"])
def test_series_that_are_written_off_are_read_again(desk, call, table):
    values = "SELECT series, period_start, value FROM series ORDER BY ALL"
    expected = desk.rows(values)
    lose(desk, table)
    assert call("repair", "--accept-loss")[0] == 0
    assert desk.ingest().counts.added == len(expected)
    assert desk.ingest().counts.added == 0
    assert desk.rows(values) == expected


def test_a_backfill_decides_again_what_was_written_off(desk, call):
    first = EVE - timedelta(1)
    desk.backfill(first, first, [STRATEGY])
    expected = desk.day_rows("bids", first, STRATEGY)
    stored(desk, "bids")[-1].unlink()
    call("repair", "--accept-loss")
    assert desk.day_rows("bids", first, STRATEGY) == []
    desk.backfill(first, first, [STRATEGY])
    assert desk.day_rows("bids", first, STRATEGY) == expected != []


@pytest.mark.parametrize(
    ("table", "column", "rule"),
    [
        (tables.SETTLEMENT, "total_eur", "payments do not add up"),
        (tables.SETTLEMENT, "imbalance_mwh", "imbalance is not what was bought"),
        (tables.BIDS, "quantity_mw", "trades are not what its orders give"),
        (tables.TRADES, "power_mw", "settlement does not match its trades"),
        (tables.ASSET_RESULTS, "energy_mwh", "not the sum of its assets'"),
        (tables.DELIVERIES, "power_mw", "not settled on what it delivered"),
    ],
)
def test_the_audit_finds_accounts_that_disagree(desk, call, table, column, rule):
    def falsify(commit):
        for entry in list(commit.files(table, "2026-05")):
            rows = files.read_file(commit.layout, entry)
            changed = rows.set_column(table.columns.index(column), column, pc.add(rows[column], 1))
            commit.rewrite(table, entry, changed)

    transact(Layout(desk.warehouse), "test", falsify)
    code, out, _ = call("check")
    assert code == 1
    assert any(rule in line and str(DAY) in line for line in out.splitlines()), out


def test_a_backup_taken_during_a_commit_restores_and_trades_on(
    desk, call, tmp_path, monkeypatch, set_clock
):
    expected, copy_file, early = results(desk), backup.copy_file, EVE - timedelta(1)
    reply = desk.warehouse / "raw" / "omie" / "2026-05" / "reply"
    reply.parent.mkdir(parents=True)
    reply.write_text("kept")

    def copy_beside_a_run(*arguments):
        patch.undo()
        work_through(Batch(str(desk.config), "job", (early,), (early, early), (STRATEGY,)))
        copy_file(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(backup, "copy_file", copy_beside_a_run)
        assert call("backup", tmp_path / "backup")[0] == 0
    assert results(desk) != expected
    shutil.rmtree(desk.warehouse)
    shutil.copytree(tmp_path / "backup", desk.warehouse)
    assert (results(desk), call("check")[0], reply.read_text()) == (expected, 0, "kept")
    desk.run(NEXT + timedelta(1), [STRATEGY])
    assert call("backup", tmp_path / "backup")[0] == 0
    desk.edit_config('warehouse = "data"', f'warehouse = "{tmp_path / "backup"}"')
    assert call("check")[1].startswith("Sound")
    assert len(call("bids", "--day", NEXT + timedelta(1))[1].splitlines()) > 96


def test_a_backup_overwrites_nothing_else_and_copies_no_damage(history, desk, call, tmp_path):
    for folder in (desk.folder, history[0].warehouse, desk.warehouse / "copy"):
        code, _, err = call("backup", folder)
        assert (code, "Name a" in err) == (1, True)
    assert call("backup", tmp_path / "backup")[0] == 0
    path = stored(desk, "bids")[0]
    path.write_bytes(path.read_bytes()[::-1])
    code, _, err = call("backup", tmp_path / "second")
    assert (code, f"{path} is not the file that was committed" in err) == (1, True)
    assert call("repair", "--from", tmp_path / "backup")[0] == 0


@pytest.mark.parametrize(
    "statement",
    [
        "COPY bids TO '{}/bids/2026-05.parquet'",
        "copy (FROM bids WHERE 'é to' <> ') TO ''x''') /* to */ to \"{}/x.csv\" (FORMAT csv)",
        "SELECT 1; EXPLAIN ANALYZE COPY (SELECT 1) TO '{}/../data/manifest.json'",
        "COPY bids TO ('{}' || '/x.csv')",
        "EXPORT DATABASE '{}'",
        "COPY (SELECT 'data' a, 1 b) TO '{}/..' (FORMAT parquet, PARTITION_BY (a), OVERWRITE)",
        "ATTACH IF NOT EXISTS '{}/new.duckdb' AS new",
    ],
)
def test_sql_does_not_write_into_the_warehouse(desk, call, statement):
    code, _, err = call("sql", statement.format(desk.warehouse))
    assert (code, "into the warehouse" in err or "as plain text" in err) == (1, True)


def test_sql_writes_elsewhere(desk, call, tmp_path):
    assert call("sql", "COPY (SELECT count(*) AS copy FROM daily_results) TO 'days.csv'")[0] == 0
    assert (tmp_path / "days.csv").read_text() == "copy\n2\n"
