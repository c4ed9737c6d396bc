"""Three days, gate by gate, through `flexbid serve` on a real Prefect server."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

import httpx
import pytest

from flexbid import FlexbidError, load_config
from tests.services import TOKEN, Services
from tests.workspace import Workspace, local

DAYS = [date(2026, 10, 24) + timedelta(n) for n in range(3)]  # The second has 25 hours.
FIRST, NEXT = DAYS[0] - timedelta(14), DAYS[-1] + timedelta(1)
PATIENCE_S = 300
SETTINGS = """
[http]
pause_seconds = 0

[strategies.stochastic]
paths = 20
price_scenarios = 2
demand_scenarios = 2

[[sources]]
path = "synthetic_market.csv"
unit = "MW"
known_at = "D-1 11:00"
[sources.columns]
load_forecast_mw = "load.forecast"
pv_forecast_mw = "pv.forecast"
wind_forecast_mw = "wind.forecast"

[[sources]]
path = "synthetic_market.csv"
unit = "MW"
known_at = "end + 1h"
[sources.columns]
load_actual_mw = "load.actual"
pv_actual_mw = "pv.actual"
wind_actual_mw = "wind.actual"
"""
SERVICES = {
    "omie": 'auctions = ["day_ahead", "intraday_1"]',
    "entsoe": """known_at = "D+1 08:00"
columns = { imbalance_long = "price.imbalance_long", imbalance_short = "price.imbalance_short" }""",
    "esios": """known_at = "D-1 11:00"
geo_id = 8741
unit = "MW"
columns = { 1775 = "system.load", 1777 = "system.wind", 1779 = "system.pv" }""",
}


class Site:
    """A Prefect server, the processes that use it, and the clock that they share."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.time = folder, stack, None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        url = f"http://127.0.0.1:{self.port}/api"
        fresh = httpx.Limits(max_keepalive_connections=0)  # The server drops idle connections.
        client = httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_S, limits=fresh)
        self.api = stack.enter_context(client)
        self.environment = os.environ | {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_API_URL": url,
            "PREFECT_SERVER_UI_ENABLED": "false",
            # Its runs would come at the real time of day.
            "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
            "PREFECT_CLIENT_MAX_RETRIES": "2",
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO",
            "FLEXBID_CLOCK_FILE": str(folder / "clock"),
            "ENTSOE_TOKEN": TOKEN,
            "ESIOS_TOKEN": TOKEN,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def set_clock(self, instant):
        self.time = instant
        (self.folder / "clock.new").write_text(str(instant))
        (self.folder / "clock.new").replace(self.folder / "clock")

    def start(self, name, folder, program, *arguments):
        return self.stack.enter_context(self._process(name, folder, program, arguments))

    @contextmanager
    def _process(self, name, folder, program, arguments):
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                [Path(sys.executable).with_name(program), *arguments],
                cwd=folder,
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := _unless_mid_commit(condition)):
            assert time.monotonic() < deadline, self._logs()
            time.sleep(0.25)
        return result

    def _logs(self):
        return "\n".join(log.read_text()[-5000:] for log in self.folder.glob("*.log"))

    def start_server(self):
        address = "--host", "127.0.0.1", "--port", str(self.port)
        self.server = self.start("server", self.folder, "prefect", "server", "start", *address)
        self.until(self._answers)

    def stop_server(self):
        os.killpg(self.server.pid, signal.SIGTERM)
        self.server.wait(PATIENCE_S)
        self.until(lambda: not self._answers())

    def _answers(self):
        with suppress(httpx.TransportError):
            return self.api.get("/health").is_success
        return False

    def serve(self, space):
        name = space.folder.name
        process = self.start(name, space.folder, "flexbid", "serve")
        self.until(lambda: "Serving" in self.log(name) or process.poll() is not None)
        assert process.poll() is None, self.log(name)
        return process

    def post(self, path, **body):
        return self._request("POST", path, body)

    def _request(self, method, path, body=None):
        def answer():
            reply = self.api.request(method, path, json=body)
            return reply.status_code != 503 and reply  # SQLite is busy.

        reply = self.until(answer).raise_for_status()
        return reply.json() if reply.content else None

    def deployments(self):
        return {each["name"]: each for each in self.post("/deployments/filter")}

    def submit(self, deployment, **parameters):
        path = f"/deployments/{self.deployments()[deployment]['id']}/create_flow_run"
        return self.post(path, parameters=parameters)["id"]

    def read(self, run):
        return self._request("GET", f"/flow_runs/{run}")

    def run(self, deployment, **parameters):
        run = self.submit(deployment, **parameters)
        self.until(lambda: self.read(run)["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING"))
        assert self.read(run)["state_type"] == "COMPLETED", self._logs()
        return self.read(run)

    def artifact(self, run, key):
        chosen = {"flow_run_id": {"any_": [run["id"]]}, "key": {"any_": [key]}}
        [found] = self.post("/artifacts/filter", artifacts=chosen)
        return json.loads(found["data"])

    def events(self, name):
        return self.post("/events/filter", filter={"event": {"name": [name]}})["events"]


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, stack)


def desk(site, name):
    space = Workspace.synthetic(site.folder / name, FIRST, NEXT)
    space.edit_config("synthetic-demo", name)
    space.edit_config("intraday_auctions = [1, 2, 3]", "intraday_auctions = [1]")
    (space.folder / "flows").mkdir()
    for own in ("flows/__init__.py", "tasks.py"):
        (space.folder / own).write_text("raise RuntimeError('the user has code of this name')")
    return space


def connect(space, services):
    portfolio = space.config.read_text().partition("[[sources]]")[0]
    entries = (services.entry(service, FIRST, keys) for service, keys in SERVICES.items())
    space.config.write_text(portfolio + SETTINGS + "".join(entries))


def _unless_mid_commit(condition):
    """DuckDB may open a file twice, and so fail on one that is replaced in between."""
    try:
        return condition()
    except FlexbidError as error:
        if "Invalid data" not in str(error):
            raise
        return None


def orders(space, auction):
    return space.rows(
        """SELECT strftime(period_start, '%Y-%m-%dT%H:%MZ'), side, price_eur_mwh, quantity_mw
        FROM bids WHERE delivery_day = ? AND auction = ? ORDER BY ALL""",
        auction.day,
        auction.name,
    )


def bid(site, space, auction):
    site.set_clock(auction.decision_time)
    label = auction.name.replace("_", "-")
    run = site.run(f"north-bid-{label}")
    assert run["name"] == f"north bid {auction.name} {auction.day}"
    shown = site.artifact(run, f"flexbid-north-bids-{label}")
    assert [tuple(row.values()) for row in shown] == orders(space, auction) != []


def bid_through_an_outage(site, space, auction):
    """The run is waiting for its decision time when the server goes."""
    site.set_clock(auction.decision_time - timedelta(minutes=1))
    run = site.submit("north-bid-intraday-1")
    site.until(lambda: str(auction.day) in site.read(run)["name"])
    paused = site.deployments()["north-settle"]["id"]
    site.post(f"/deployments/{paused}/pause_deployment")
    site.stop_server()
    site.until(lambda: "Lost the Prefect server" in site.log("north"))
    site.set_clock(auction.decision_time)
    site.until(lambda: orders(space, auction))
    site.start_server()
    site.until(lambda: "The Prefect server is back" in site.log("north"))
    assert site.deployments()["north-settle"]["paused"]


def clear(site, auction):
    site.set_clock(auction.result_time)
    label = auction.name.replace("_", "-")
    run = site.run(f"north-clear-{label}")
    assert run["name"] == f"north clear {auction.name} {auction.day}"
    assert len(site.artifact(run, f"flexbid-north-trades-{label}")) == auction.grid.size


def test_three_served_days_equal_a_backfill(site):
    north, south = desk(site, "north"), desk(site, "south")
    services = site.stack.enter_context(Services(north.market(), lambda: site.time))
    for space in (north, south):
        connect(space, services)
    market = load_config(north.config).market
    site.set_clock(local(DAYS[0] - timedelta(1), "09:00"))
    site.start_server()
    serving = [site.serve(north), site.serve(south)]
    kinds = ["bid-day-ahead", "clear-day-ahead", "bid-intraday-1", "clear-intraday-1"]
    assert set(site.deployments()) == {
        f"{name}-{kind}" for name in ("north", "south") for kind in [*kinds, "settle", "backfill"]
    }
    [schedule] = site.deployments()["north-bid-day-ahead"]["schedules"]
    assert schedule["active"]
    assert schedule["schedule"].items() >= {("cron", "30 11 * * *"), ("timezone", "Europe/Madrid")}

    for day in DAYS:
        for auction in market.auctions(day):
            outage = day == DAYS[1] and not auction.is_day_ahead
            (bid_through_an_outage if outage else bid)(site, north, auction)
            clear(site, auction)

    # The next day's forecast of national load misses the margin before the gate.
    late = market.day_ahead(NEXT)
    services.publish_late("system_load_forecast_mw", NEXT, late.result_time)
    site.set_clock(late.gate - timedelta(minutes=10))
    site.run("north-bid-day-ahead")
    [event] = site.until(
        lambda: [
            each
            for each in site.events("flexbid.run.degraded")
            if each["payload"]["delivery_day"] == str(NEXT)
        ]
    )
    assert event["resource"]["prefect.resource.id"] == "flexbid.portfolio.north"
    assert "system.load" in str(event["payload"]["why"])
    assert orders(north, late)

    site.set_clock(local(NEXT, "08:45"))
    settled = site.run("north-settle")
    assert settled["name"] == f"north settle {NEXT} 08:45"
    simulated = site.run("south-backfill", start=str(DAYS[0]), end=str(DAYS[-1]))
    assert simulated["name"] == f"backfill {DAYS[0]} to {DAYS[-1]}"

    for view in ("bids", "trades", "settlement"):
        rows = f"SELECT * EXCLUDE (run_id, mode) FROM {view} WHERE delivery_day < ? ORDER BY ALL"
        assert north.rows(rows, NEXT) == south.rows(rows, NEXT), view
        assert north.rows(f"SELECT DISTINCT mode FROM {view}") == [("live",)]
        assert south.rows(f"SELECT DISTINCT mode FROM {view}") == [("simulated",)]
    periods = "SELECT count(total_eur) FROM settlement WHERE delivery_day = ?"
    assert [north.value(periods, day) for day in DAYS] == [96, 100, 96]
    live = site.artifact(settled, "flexbid-north-results")
    again = site.artifact(simulated, "flexbid-south-results")
    assert [row["total_eur"] for row in live[:3]] == [row["total_eur"] for row in again]

    for process in serving:
        process.terminate()
    assert [process.wait(PATIENCE_S) for process in serving] == [0, 0]
    assert not site.deployments()["north-bid-day-ahead"]["paused"]
    assert TOKEN not in site.log("north")
