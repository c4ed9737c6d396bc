import errno
import multiprocessing
import os
import random
import signal
import stat
import subprocess
import sys
import time
from contextlib import suppress
from datetime import timedelta
from itertools import count
from pathlib import Path

import duckdb
import pytest
from prefect import Task

from flexbid.errors import WarehouseError
from tests.rehearsal import STRATEGY, child, results, simulate, small_desk, undecorated
from tests.workspace import DAY, EVE, Workspace
from warehouse.database import open_warehouse

PATIENCE_S = 300
_SERIES = "SELECT count(*), sum(value::DECIMAL(18, 4)) FROM series_versions"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    space = small_desk(tmp_path_factory.mktemp("undisturbed"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Task, "__call__", undecorated)
        space.ingest()
        simulate(space)
    return results(space), space.rows(_SERIES)


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.setattr(Task, "__call__", undecorated)
    return small_desk(tmp_path / "work")


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "flows.live", "flows.trading", "tests.rehearsal"])
    return context


def finish(process):
    process.join(PATIENCE_S)
    code = process.exitcode
    process.kill()
    return code


def check_whole_steps(space, undisturbed):
    """Return whether the ingest is done."""
    expected, series = undisturbed
    stored = space.rows(_SERIES)
    assert stored in ([(0, None)], series)
    days = {day for (day,) in space.rows("SELECT delivery_day FROM current_runs")}
    assert results(space) == {
        view: [row for row in rows if row[2] in days] for view, rows in expected.items()
    }
    return stored == series


def test_kills_show_no_half_step_and_lose_nothing(desk, undisturbed, processes):
    open_warehouse(desk.warehouse)
    chance, sync, seen = random.Random(4), 0, set()
    for attempt in count():
        if attempt % 4 == 3:
            death = {"die_after_s": chance.uniform(0.01, 0.2), "die_at_sync": sync}
        else:
            sync += chance.randint(1, 5)
            death = {"die_at_sync": sync}
        process = processes.Process(target=child, args=(desk,), kwargs=death)
        process.start()
        if (code := finish(process)) == 0:
            break
        assert code == -signal.SIGKILL
        seen.add(check_whole_steps(desk, undisturbed))
    assert seen == {False, True}  # Both an ingest and a commit were hit.
    assert (results(desk), desk.rows(_SERIES)) == undisturbed


def test_two_runs_at_once_store_each_step_once(desk, undisturbed, processes):
    options = {"barrier": processes.Barrier(2)}
    both = [processes.Process(target=child, args=(desk,), kwargs=options) for _ in range(2)]
    for process in both:
        process.start()
    assert [finish(process) for process in both] == [0, 0]
    assert (results(desk), desk.rows(_SERIES)) == undisturbed
    assert desk.value("SELECT max(version) FROM runs") == 1


def test_a_full_disk_at_each_write_is_explained_and_loses_nothing(desk, undisturbed, monkeypatch):
    open_warehouse(desk.warehouse)
    sync, room = os.fsync, 0

    def fill_up(file):
        nonlocal room
        room -= stat.S_ISREG(os.fstat(file).st_mode)
        if room < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(file)

    monkeypatch.setattr(os, "fsync", fill_up)
    for work in (Workspace.ingest, simulate):
        errors = []
        for room in count():  # noqa: B007
            try:
                work(desk)
                break
            except WarehouseError as error:
                errors.append(str(error))
            assert desk.value("SELECT count(*) FROM current_runs") == 0
            assert not list(desk.warehouse.rglob("*.draft"))
        assert len(errors) >= 3
        assert all("No space left" in error and "Free some space" in error for error in errors)
    assert (results(desk), desk.rows(_SERIES)) == undisturbed


def test_a_user_holding_the_database_sees_new_rows(desk, undisturbed, processes):
    with duckdb.connect(open_warehouse(desk.warehouse).database) as user:
        user.execute("CREATE TABLE mine AS SELECT 1")
        assert user.execute("SELECT count(*) FROM bids").fetchall() == [(0,)]
        process = processes.Process(target=child, args=(desk,))
        process.start()
        assert finish(process) == 0
        rows = user.execute("SELECT count(*) FROM bids").fetchall()
    assert rows == [(len(undisturbed[0]["bids"]),)]


def test_a_moved_folder_goes_on_where_it_was(desk, undisturbed):
    desk.ingest()
    simulate(desk)
    stored = desk.stored_rows()
    moved = Workspace(desk.folder.rename(desk.folder.with_name("Ana's [new] place")))
    moved.ingest()
    simulate(moved)
    assert moved.stored_rows() == stored
    with duckdb.connect(moved.warehouse / "warehouse.duckdb") as user:
        rows = user.execute("SELECT count(*) FROM bids").fetchall()
    assert rows == [(len(undisturbed[0]["bids"]),)]


def _running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def _children(pid):
    found = set()
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found.update(map(int, path.read_text().split()))
    return found


def _wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_killed_command_leaves_no_process_behind(desk, undisturbed):
    days = ["--from", "2026-05-08", "--to", str(DAY)]  # Two batches.
    options = ["-s", STRATEGY, "--workers", "2", "-c", desk.config]
    command = [Path(sys.executable).with_name("flexbid"), "backfill", *days, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            # The private server, the resource tracker and at least one worker.
            _wait_for(lambda: len(_children(process.pid)) >= 3 or process.poll() is not None)
            children = _children(process.pid)
        finally:
            process.kill()
    assert len(children) >= 3
    try:
        _wait_for(lambda: not any(map(_running, children)))
    finally:
        for pid in filter(_running, children):
            os.kill(pid, signal.SIGKILL)
    simulate(desk)
    assert [row for row in results(desk)["bids"] if row[2] >= EVE] == undisturbed[0]["bids"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ctrl_c_ends_a_backfill_and_its_workers(tmp_path):
    space = small_desk(tmp_path / "work", first=DAY - timedelta(120))
    days = ["--from", str(DAY - timedelta(100)), "--to", str(DAY)]
    command = [Path(sys.executable).with_name("flexbid"), "backfill", *days, "--workers", "2"]
    with subprocess.Popen(
        command,
        cwd=space.folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            _wait_for(lambda: any(space.warehouse.glob("runs/*/*")) or process.poll() is not None)
            children = _children(process.pid)
            os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
            _, errors = process.communicate(timeout=PATIENCE_S)
            _wait_for(lambda: not any(map(_running, children)))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, "Traceback" in errors) == (130, False), errors
    assert space.value("SELECT count(*) FROM daily_results") < 101
