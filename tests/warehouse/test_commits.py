"""Writers beside readers, and beside each other."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from filelock import FileLock

from flexbid.errors import FlexbidError
from tests.warehouse.writer import KEY, MONTH, STATE, commit, keep_committing
from warehouse import layout as layouts
from warehouse import publishing
from warehouse.database import connect, open_warehouse
from warehouse.migration import load
from warehouse.query import query_rows


@pytest.fixture
def layout(tmp_path):
    layout = open_warehouse(tmp_path / "data")
    commit(layout, 1)
    return layout


def state(layout):
    return query_rows(layout.root, STATE)[1][0]


def version(number):
    return [number], [number], number, number


def test_2000_queries_beside_a_writer_each_see_one_commit(layout):
    context = multiprocessing.get_context("spawn")
    go, stop, seen = context.Semaphore(1), context.Event(), set()
    writer = context.Process(target=keep_committing, args=(layout.root, go, stop, 4))
    writer.start()
    try:
        with duckdb.connect(layout.database, read_only=True, config={"threads": 1}) as outside:
            while state(layout) == version(1):
                assert writer.is_alive()
            for number in range(2000):
                if number % 20 == 19:  # The two queries that come next read several tables.
                    go.release()
                if number % 20 < 2:
                    found = state(layout) if number % 20 else outside.execute(STATE).fetchall()[0]
                    assert found == version(found[-1])
                    seen.add(found[-1])
                else:
                    [(count, most)] = outside.sql(
                        "SELECT count(*), max(version) FROM flexbid_files.runs"
                    ).fetchall()
                    assert count == most
        assert writer.is_alive()
    finally:
        stop.set()
        go.release()
        writer.join()
    assert len(seen) > 10


def test_a_long_query_keeps_the_state_that_it_began_with(layout):
    with connect(layout.root) as own, duckdb.connect(layout.database) as outside:
        outside.execute("BEGIN")
        assert outside.execute(STATE).fetchall()[0] == version(1)
        for size_mw in range(2, 11):
            commit(layout, size_mw)
        assert (
            own.execute(STATE).fetchall()[0] == outside.execute(STATE).fetchall()[0] == version(1)
        )
        outside.execute("COMMIT")
        assert outside.execute(STATE).fetchall()[0] == version(10)


def test_small_files_are_merged_and_later_deleted_without_changing_under_their_names(
    layout, monkeypatch
):
    folder = layout.root / "bids" / MONTH
    [first] = folder.iterdir()
    content = first.read_bytes()
    for size_mw in range(2, 9):
        commit(layout, size_mw)
    assert len(load(layout).files("bids", MONTH)) == 2  # Seven in one, and the eighth.
    monkeypatch.setattr(publishing, "GRACE_S", 0)
    commit(layout, 9)
    assert first.read_bytes() == content
    assert (str(first),) not in duckdb.sql(f"FROM glob('{folder.parent}/**')").fetchall()
    commit(layout, 10)
    commit(layout, 11)
    assert len(list(folder.iterdir())) == 5
    assert not any(entry.retired_us for entry in load(layout).entries)
    assert not list((layout.root / "retired").iterdir())
    assert state(layout) == version(11)


def test_a_writer_that_hangs_in_its_commit_blocks_nobody_and_undoes_nothing(layout, monkeypatch):
    write, hangs, goes_on = publishing._write, threading.Event(), threading.Event()

    def hang(*arguments):
        written = write(*arguments)
        if not hangs.is_set():
            hangs.set()
            assert goes_on.wait(300)
        return written

    monkeypatch.setattr(publishing, "_write", hang)
    monkeypatch.setattr(layouts, "_TURN_S", 0.05)
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(commit, layout, 5, KEY._replace(strategy="slow"))
        assert hangs.wait(300)
        commit(layout, 2)
        assert state(layout) == version(2)
        goes_on.set()
        slow.result()
    assert query_rows(layout.root, "SELECT strategy, quantity_mw FROM bids ORDER BY 1")[1] == [
        ("slow", 5),
        ("stochastic", 2),
    ]


def test_writers_that_get_no_turn_lose_no_commit(layout, monkeypatch):
    monkeypatch.setattr(layouts, "_TURN_S", 0)
    monkeypatch.setattr(layouts, "_STUCK_TURN_S", 0)
    locks = layout.root / "locks"
    keys = [KEY._replace(strategy=f"s{number}") for number in range(12)]
    with (
        FileLock(locks / f"{MONTH}.lock"),
        FileLock(locks / "manifest.lock"),
        ThreadPoolExecutor(3) as pool,
    ):
        list(pool.map(lambda key: commit(layout, 1, key), keys))
    assert query_rows(layout.root, "SELECT count(*), count(DISTINCT strategy) FROM bids")[1] == [
        (13, 13)
    ]


def test_outside_tools_name_a_missing_file_and_ignore_a_stray(layout):
    [path] = (layout.root / "bids" / MONTH).iterdir()
    os.link(path, path.with_name("0123456789abcdef.parquet"))
    (layout.root / "bids" / "export.parquet").write_text("not Parquet")
    with duckdb.connect(layout.database) as outside:
        assert outside.execute(STATE).fetchall()[0] == version(1)
        path.with_name("0123456789abcdef.parquet").unlink()
        for gone in (path, layout.manifest):
            gone.unlink()
            for query in ("FROM bids", "SELECT count(*) FROM bids_versions WHERE side = 'buy'"):
                with pytest.raises(duckdb.Error, match=f"{gone.name} is missing"):
                    outside.execute(query).fetchall()
    with pytest.raises(FlexbidError, match=r"manifest\.json is missing"):
        state(layout)
