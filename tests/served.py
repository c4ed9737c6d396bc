"""A real Prefect server on loopback, and desks that are served from it."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

import httpx

from tests.services import TOKEN
from tests.workspace import Workspace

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
        while not (result := condition()):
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
