"""Three served days on a real Prefect server, with a random fault in every step."""

import os
import random
import re
import signal
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta

from filelock import FileLock

from flexbid import load_config
from flows import live
from tests.receivers import Receiver
from tests.rehearsal import add, results
from tests.served import DAYS, NEXT, connect, desk
from tests.services import TOKEN, Services
from tests.workspace import local
from warehouse.audit import audit
from warehouse.duties import owed
from warehouse.inspection import inspect
from warehouse.layout import Layout

SEED = int(os.environ.get("FLEXBID_FAULT_SEED", 12))
STEPS = (("bid", "decision_time"), ("clear", "result_time"))


class Faults:
    """Each surrounds one step, and starts its run as the schedule would."""

    def __init__(self, site, space, services, receiver):
        self.site, self.space, self.services, self.receiver = site, space, services, receiver
        self.chance = random.Random(SEED)

    def _begun(self, name):
        """The run, and its process once that is at work."""
        started = rf"Started {name} as process (\d+)"
        before, run = len(re.findall(started, self.site.log("north"))), self.site.submit(name)
        pids = self.site.until(lambda: re.findall(started, self.site.log("north"))[before:])
        while not (any(self.space.warehouse.glob("running/[bc]*")) or self._is_over(run)):
            time.sleep(0.02)
        return run, int(pids[0])

    def _is_over(self, run):
        return self.site.read(run)["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING")

    @contextmanager
    def kill(self, name):
        _, pid = self._begun(name)
        time.sleep(self.chance.uniform(0, 0.8))
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
        yield

    @contextmanager
    def cancel(self, name):
        self.services.slow("omie", delay_s=2)
        self.services.slow("esios", delay_s=2)
        run, _ = self._begun(name)
        self.site.post(f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
        self.site.until(lambda: self.site.read(run)["state_type"] != "CANCELLING")
        self.services.recover()
        yield

    @contextmanager
    def server_down(self, _):
        self.site.stop_server()
        yield
        self.site.start_server()
        log = self.site.log
        self.site.until(lambda: log("north").count("is back") == log("north").count("Lost the"))

    @contextmanager
    def held_locks(self, name):
        with ExitStack() as stack:
            for lock in ("2026-10", "manifest", "series", "notes", "setup"):
                stack.enter_context(FileLock(self.space.warehouse / "locks" / f"{lock}.lock"))
            self.site.submit(name)
            yield

    @contextmanager
    def slow_sources(self, name):
        for service in ("omie", "entsoe", "esios"):
            self.services.slow(service, delay_s=self.chance.uniform(0.3, 1))
        self.site.submit(name)
        yield
        self.services.recover()

    @contextmanager
    def failing_output(self, name):
        self.receiver.answer = self.chance.choice([503, "drop"])
        self.site.submit(name)
        yield
        self.receiver.answer = 200

    def for_each(self, count):
        kinds = [
            self.kill,
            self.cancel,
            self.server_down,
            self.held_locks,
            self.slow_sources,
            self.failing_output,
        ]
        drawn = kinds + self.chance.choices(
            [self.kill, self.failing_output], [3, 1], k=count - len(kinds)
        )
        return self.chance.sample(drawn, count)


def test_no_gate_is_missed_and_nothing_ends_otherwise(site, prefect, monkeypatch):
    north, calm = desk(site, "north"), desk(site, "calm")
    services = site.stack.enter_context(Services(north.market(), lambda: site.time))
    receiver = site.stack.enter_context(Receiver())
    for space in (north, calm):
        connect(space, services)
        if "FLEXBID_FAULT_SEED" not in os.environ:  # Half the steps, and each kind of fault once.
            space.edit_config("intraday_auctions = [1]", "intraday_auctions = []")
    add(north, f'[[outputs]]\nname = "desk"\nurl = "{receiver.url}"\nbackoff_seconds = 0')
    config, faults = load_config(north.config), Faults(site, north, services, receiver)
    monkeypatch.setenv("FLEXBID_CLOCK_FILE", site.environment["FLEXBID_CLOCK_FILE"])
    for service in ("ENTSOE", "ESIOS"):
        monkeypatch.setenv(f"{service}_TOKEN", TOKEN)
    site.set_clock(local(DAYS[0] - timedelta(1), "09:00"))
    for space in (north, calm):
        space.ingest()
    site.start_server()
    site.serve(north)

    steps = [(a, *step) for day in DAYS for a in config.market.auctions(day) for step in STEPS]
    for (auction, step, moment), fault in zip(steps, faults.for_each(len(steps)), strict=True):
        site.set_clock(getattr(auction, moment))
        with fault(f"north-{step}-{auction.name.replace('_', '-')}"):
            site.until(
                lambda: (
                    not owed(config, site.time) and not any(north.warehouse.glob("running/[bc]*"))
                )
            )
        # The clock stands still until the output has what was decided.
        decided = "SELECT count(*) FROM runs WHERE step IN ('bid', 'reschedule')"
        site.until(lambda: len(receiver.messages) == north.value(decided))  # noqa: B023
        live.do(str(calm.config), step, auction.name, auction.day)

    # What an outage left waiting is dropped, and not run.
    site.set_clock(local(NEXT, "08:45"))
    path = f"/deployments/{site.deployments()['north-settle']['id']}/create_flow_run"
    late = {"scheduled_time": (datetime.now(UTC) - timedelta(hours=3)).isoformat()}
    stale = site.post(
        path, tags=["auto-scheduled"], state={"type": "SCHEDULED", "state_details": late}
    )
    site.run("north-settle")
    site.until(lambda: site.read(stale["id"])["state_type"] == "CANCELLED")
    live.settle_days(str(calm.config))

    assert results(north) == results(calm)
    assert north.rows("SELECT DISTINCT mode, status FROM daily_results") == [("live", "settled")]
    bids = "SELECT status, count(*) FROM runs WHERE step = 'bid' AND delivery_day < ? GROUP BY 1"
    assert north.rows(bids, NEXT) == [("ok", len(steps) / 2)]
    sent = [
        row for each in receiver.messages if each["content"] == "orders" for row in each["rows"]
    ]
    assert len(sent) == north.value("SELECT count(*) FROM bids")
    assert inspect(Layout(north.warehouse), thorough=True).damage == {}
    assert audit(north.warehouse, ["2026-10"]) == (3, [])
    for name in ("run.failed", "run.retried", "output.failed"):
        site.until(lambda: site.events(f"flexbid.{name}"))  # noqa: B023
    assert "SIGKILL" in str(site.events("flexbid.run.failed"))
