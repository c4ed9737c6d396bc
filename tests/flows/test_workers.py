import json
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import pytest

from flexbid.errors import DaysFailedError
from tasks import bid as bid_task
from tests.delivery.desk import TOWN, WIDE, Desk, during, hours, market
from tests.rehearsal import STRATEGY, results, small_desk
from tests.workspace import DAY, EVE

FIRST = DAY - timedelta(2)  # In another batch than the two days after it.
PATIENCE_S = 300


@pytest.fixture(scope="module")
def alone(prefect, tmp_path_factory):
    space = small_desk(tmp_path_factory.mktemp("alone"))
    space.backfill(FIRST, DAY, [STRATEGY], workers=1)
    assert space.value("SELECT count(*) FROM daily_results") == 3
    return results(space)


@pytest.fixture
def desk(prefect, tmp_path):
    return small_desk(tmp_path / "work")


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler with two worker processes."""
    pytest.importorskip("prefect_dask")
    from distributed import Client

    dask, record = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [dask, *arguments, *local, "--scheduler-file", record]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)

        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        deadline = time.monotonic() + PATIENCE_S
        while not (record.exists() and record.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(record.read_text())["address"]
        with Client(address, timeout=PATIENCE_S, set_as_default=False) as client:
            client.wait_for_workers(2, PATIENCE_S)
        yield address


def test_two_workers_equal_one(desk, alone):
    desk.backfill(FIRST, DAY, [STRATEGY], workers=2)
    assert results(desk) == alone


def test_a_dask_cluster_equals_one_worker(desk, alone, cluster, monkeypatch):
    monkeypatch.setattr(bid_task, "decide_bid", None)  # So that no day can be traded here.
    desk.backfill(FIRST, DAY, [STRATEGY], dask=cluster)
    assert results(desk) == alone


def test_a_failing_day_is_listed_and_does_not_stop_the_others(desk, alone, monkeypatch):
    decide = bid_task.decide_bid

    def fail_once(situation):
        if (situation.auction.day, situation.auction.name) == (EVE, "intraday_1"):
            raise ValueError("boom")
        return decide(situation)

    with monkeypatch.context() as patch:
        patch.setattr(bid_task, "decide_bid", fail_once)
        with pytest.raises(DaysFailedError, match=f"stored.\n{EVE} {STRATEGY}: .*boom..$"):
            desk.backfill(FIRST, DAY, [STRATEGY], workers=1)
    assert results(desk) == {v: [r for r in rows if r[2] != EVE] for v, rows in alone.items()}
    desk.backfill(FIRST, DAY, [STRATEGY], workers=1)
    assert results(desk) == alone


def test_a_day_that_began_before_its_eve_was_known_to_go_wrong_is_decided_again(prefect, tmp_path):
    """An outage on the last day of one batch leaves the battery empty for the first of the next."""
    first, table = date(2026, 6, 8), market(hours(100, {0: 500}))
    table.loc[during(first, 1), "ready"] = 0.0
    store = "kind = 'battery', max_power_mw = 1, capacity_mwh = 1, initial_mwh = 1"
    toml = f"{WIDE}assets = [{TOWN}, {{ name = 'store', {store}, availability = 'ready' }}]"
    space = Desk.of(tmp_path / "work", None, toml, table, None, outages_known="D 01:00")
    space.backfill(first - timedelta(3), first + timedelta(1), [STRATEGY], workers=2)
    assert space.planned("store", first + timedelta(1), "stored_mwh - power_mw")[0] == 0
