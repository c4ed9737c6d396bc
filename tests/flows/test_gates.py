"""What happens between a decision time and its gate when the bid does not simply succeed."""

import errno
import os
import socket
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import monotonic, sleep

import pytest
from prefect import tags
from prefect.runtime import flow_run
from prefect.states import Crashed
from prefect.types import DateTime

from cli.main import main
from flexbid import FlexbidError, clock, load_config
from flexbid.errors import DaysFailedError
from flows import events, keeper, live, trading
from flows.keeper import Keeper
from flows.staleness import is_stale
from tasks import bid as bid_task
from tests.rehearsal import STRATEGY, add, auction, bid, clear, small_desk
from tests.workspace import DAY, EVE, local
from warehouse import duties
from warehouse.attempts import attempting
from warehouse.duties import Duty, owed
from warehouse.layout import Layout

BIDS = f"SELECT status FROM runs WHERE step = 'bid' AND delivery_day = '{DAY}' ORDER BY version"


@pytest.fixture
def desk(prefect, tmp_path):
    return small_desk(tmp_path / "work", auctions="[]")


@pytest.fixture
def told(monkeypatch):
    seen = []
    monkeypatch.setattr(events, "listeners", [seen.append])
    return seen


@pytest.fixture
def status(desk, monkeypatch, capsys):
    def call():
        monkeypatch.setattr(sys, "argv", ["flexbid", "status", "-c", str(desk.config)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().out

    return call


def at_work(desk):
    return attempting(
        Layout(desk.warehouse), Duty.bid(load_config(desk.config), auction(desk)).name
    )


def killed(desk):
    with suppress(KeyboardInterrupt), at_work(desk):
        raise KeyboardInterrupt


def test_status_fails_a_minute_after_a_decision_was_due(desk, status, set_clock):
    bid(desk, set_clock, day=EVE)
    clear(desk, set_clock, day=EVE)
    set_clock(local(EVE, "11:30:59"))
    assert status()[0] == 0
    set_clock(local(EVE, "11:31"))
    code, out = status()
    assert (code, f"day_ahead bid for {DAY} is overdue: no run has started" in out) == (2, True)
    assert f"before {EVE} 12:00" in out
    desk.run(DAY, [STRATEGY])
    assert status()[0] == 0


def test_status_tells_a_bid_at_work_from_one_that_died_or_hangs(
    desk, status, set_clock, monkeypatch
):
    desk.ingest()
    set_clock(local(EVE, "11:30"))
    killed(desk)
    code, out = status()
    assert (code, "ended before it had finished" in out) == (2, True)
    monkeypatch.setattr(duties, "START_S", 0.0)
    with at_work(desk):
        set_clock(local(EVE, "11:51"))
        code, out = status()
        assert (code, "still under way" in out) == (1, True)
        set_clock(local(EVE, "11:52"))
        code, out = status()
        assert (code, "does not finish" in out) == (2, True)


class Runner:
    """Stands in for the one that talks to the server."""

    is_away, environment = False, {}

    def __init__(self):
        self.paused, self.told, self.started_s = set(), [], {}
        self.tell = self.told.append

    def is_starting(self, _):
        return False


def test_the_keeper_tries_until_the_gate_and_respects_a_pause(desk, set_clock, monkeypatch):
    popen, started = subprocess.Popen, []

    def failing(command, **options):
        started.append(command[5:])
        return popen([sys.executable, "-c", "raise SystemExit(1)"], **options)

    monkeypatch.setattr(subprocess, "Popen", failing)
    monkeypatch.setattr(keeper, "_FIRST_PAUSE_S", 0)
    runner = Runner()
    watch = Keeper(load_config(desk.config), runner)
    set_clock(local(EVE, "11:40"))
    watch.look()
    assert runner.told == []  # This desk has never traded.
    killed(desk)
    runner.paused = {"synthetic-demo-bid-day-ahead"}
    watch.look()
    assert [(e.name, e.payload["why"]) for e in runner.told] == [
        (events.OVERDUE, "its deployment is paused")
    ]
    runner.paused = set()
    while len(started) < 4:
        watch.look()
    job = ["bid", "day_ahead", str(DAY)]
    assert started == [job, job, [*job, "alone"], [*job, "alone"]]
    assert [event.name for event in runner.told] == [events.OVERDUE] + [events.RETRIED] * 4
    set_clock(local(EVE, "12:00"))
    assert owed(load_config(desk.config), local(EVE, "12:00")) == []


def test_a_first_bid_that_dies_as_it_starts_is_tried_again(desk, set_clock):
    runner = Runner()
    runner.started_s["synthetic-demo-bid-day-ahead"] = monotonic()
    watch = Keeper(load_config(desk.config), runner)
    set_clock(local(EVE, "11:30"))
    watch.look()
    assert [event.name for event in runner.told] == [events.OVERDUE, events.RETRIED]
    while watch._children:
        sleep(0.1)
    assert desk.rows(BIDS) == [("ok",)]


def test_on_a_work_pool_the_guard_alerts_and_bids(desk, set_clock, told):
    set_clock(local(EVE, "11:32"))
    with at_work(desk):
        live.guard_gates(str(desk.config))
    killed(desk)
    for _ in range(2):
        live.guard_gates(str(desk.config))
    assert [event.name for event in told] == [events.OVERDUE, events.RETRIED]
    assert desk.rows(BIDS) == [("ok",)]


def test_a_missed_period_of_dispatch_is_owed_until_it_ends(desk, set_clock):
    add(desk, "[dispatch]\nenabled = true")
    bid(desk, set_clock)
    clear(desk, set_clock)
    config, found = load_config(desk.config), []
    for time, dispatches in (("00:02", False), ("00:03", True), ("00:17", False)):
        set_clock(local(DAY, time))
        if dispatches:
            live.dispatch_assets(str(desk.config))
        found.append([(o.duty.step, o.duty.until) for o in owed(config, local(DAY, time))])
    assert found == [[("dispatch", local(DAY, "00:15"))], [], [("dispatch", local(DAY, "00:30"))]]


@pytest.mark.parametrize(
    "flow",
    [
        lambda path: live.bid_auction(path, "day_ahead", DAY),
        lambda path: live.clear_auction(path, "day_ahead", EVE),
        lambda path: live.settle_days(path),
        lambda path: live.dispatch_assets(path),
        lambda path: trading.run_day(DAY, path),
    ],
    ids=["bid", "clear", "settle", "dispatch", "run"],
)
def test_a_full_disk_is_an_event(desk, set_clock, told, monkeypatch, flow):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    set_clock(local(EVE, "11:30"))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FlexbidError):
        flow(str(desk.config))
    [event] = told
    assert (event.name, event.portfolio) == (events.FAILED, "synthetic-demo")
    assert "No space left" in event.payload["why"]


@pytest.mark.parametrize("typo", ["max_imports_mw", "max import"])
def test_a_broken_configuration_is_an_event(desk, set_clock, told, typo):
    desk.edit_config("max_import_mw", typo)
    set_clock(local(EVE, "11:30"))
    with pytest.raises(FlexbidError):
        live.bid_auction(str(desk.config), "day_ahead")
    assert [(e.name, e.portfolio) for e in told] == [(events.FAILED, "synthetic-demo")]


def test_the_same_failure_twice_is_two_events(desk, set_clock, told, monkeypatch):
    monkeypatch.setattr(bid_task, "decide_bid", lambda _: 1 / 0)
    for _ in range(2):
        with pytest.raises(DaysFailedError):
            bid(desk, set_clock)
    assert [event.name for event in told] == [events.FAILED] * 2


def test_a_worker_tells_of_a_crash(desk, told):
    class Run:
        parameters = {"config_path": str(desk.config), "auction": "day_ahead"}  # noqa: RUF012

    [hook] = live.bid_auction.on_crashed_hooks
    hook(live.bid_auction, Run, Crashed(message="exit code -9"))
    assert [(e.name, e.payload["step"], "-9" in e.payload["why"]) for e in told] == [
        (events.FAILED, "bid", True)
    ]


def test_force_decides_again_but_not_after_the_gate(desk, set_clock):
    for time, force, count in (
        ("11:30", False, 1),
        ("11:30", False, 1),
        ("11:30", True, 2),
        ("12:00", True, 2),
    ):
        set_clock(local(EVE, time))
        trading.run_day(DAY, str(desk.config), force=force)
        assert desk.rows(BIDS) == [("ok",)] * count


def test_a_retry_of_a_scheduled_run_adds_no_version(desk, monkeypatch):
    due = auction(desk).decision_time
    monkeypatch.setattr(clock, "now", lambda: due)
    monkeypatch.setitem(
        flow_run.FIELDS, "scheduled_start_time", lambda: DateTime(*due.timetuple()[:5], tzinfo=UTC)
    )
    for day in (None, DAY):
        live.bid_auction(str(desk.config), "day_ahead", day)
    assert desk.rows(BIDS) == [("ok",)]


def test_force_simulates_a_day_again(desk):
    for force in (False, True):
        trading.run_day(DAY, str(desk.config), force=force)
    assert desk.rows("SELECT step FROM runs WHERE version = 2 ORDER BY 1") == [
        ("bid",),
        ("forecast",),
        ("reschedule",),
    ]


def test_only_scheduled_runs_go_stale(desk, monkeypatch):
    ago = datetime.now(UTC) - timedelta(minutes=20)
    assert [is_stale(step, ["auto-scheduled"], ago) for step in ("dispatch", "settle", "bid")] == [
        True,
        False,
        False,
    ]
    assert not is_stale("dispatch", [], ago)
    monkeypatch.setitem(flow_run.FIELDS, "scheduled_start_time", lambda: ago)
    with tags("auto-scheduled"):
        live.dispatch_assets(str(desk.config))
    assert not desk.warehouse.exists()


def test_a_dead_server_in_a_profile_does_not_stop_a_run(desk, set_clock, tmp_path):
    set_clock(local(EVE, "11:30"))
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}/api"
        (tmp_path / "profiles.toml").write_text(
            f'active = "desk"\n[profiles.desk]\nPREFECT_API_URL = "{url}"\n'
        )
        done = subprocess.run(
            [Path(sys.executable).with_name("flexbid"), "run", "--day", str(DAY)],
            cwd=desk.folder,
            env=os.environ
            | {"PREFECT_HOME": str(tmp_path), "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert (done.returncode, f"{url} does not answer" in done.stderr) == (0, True), done.stderr
    assert desk.rows(BIDS) == [("ok",)]
