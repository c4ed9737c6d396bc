"""Starting a portfolio's scheduled runs, through Prefect's public client.

Prefect's own runner gives up on a server that is away, and takes late runs oldest first. This one
waits for the server, starts bids before all else, and drops runs whose time has passed.
"""

import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from uuid import UUID, uuid4

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Crashed, Pending

from flows import events
from flows.deployments import Deployment
from flows.events import Event
from flows.server import impatient_client
from warehouse.duties import START_S

_AHEAD = timedelta(seconds=10)
_MOST_AT_ONCE = 2  # Of each deployment that no gate waits for.
_MOST_DROPPED = 25  # In one round, so that the next soon looks for bids again.
_STOP_S = 15


@dataclass
class _Child:
    process: "subprocess.Popen[bytes]"
    deployment: Deployment
    run: FlowRun
    started_s: float
    stopped_s: float | None = None


class Runner:
    def __init__(
        self, register: Callable[[], Mapping[UUID, Deployment]], say: Callable[[str], None]
    ) -> None:
        self._register, self._say = register, say
        self._deployments: Mapping[UUID, Deployment] = {}
        self._children: dict[UUID, _Child] = {}
        self._untold: deque[dict[str, object]] = deque(maxlen=1000)
        self.started_s: dict[str, float] = {}
        """When each deployment's last run began."""
        self.is_away = False
        self.paused: set[str] = set()
        self.environment = get_current_settings().to_environment_variables(exclude_unset=True)

    def tell(self, event: Event) -> None:
        """Any thread may call this. The event waits here for as long as the server is away."""
        self._say(f"{event.name}: {event.payload}")
        occurred = datetime.now(UTC).isoformat()
        told = {"event": event.name, "resource": event.resource, "payload": event.payload}
        self._untold.append(told | {"id": str(uuid4()), "occurred": occurred})

    def is_starting(self, name: str) -> bool:
        return any(
            child.deployment.name == name
            and child.process.poll() is None
            and time.monotonic() - child.started_s < START_S
            for child in list(self._children.values())
        )

    def poll(self) -> None:
        try:
            with impatient_client(retries=1) as client:
                if not self._deployments:
                    client.hello()
                    self._deployments = self._register()
                stale = self._start_due(client)
                self._follow(client)
                self._pass_on(client)
                for run in stale[:_MOST_DROPPED]:
                    client.set_flow_run_state(run.id, Cancelled(message="Its time has passed."))
        except (httpx.HTTPError, ObjectNotFound) as error:
            if not self.is_away:
                self._say(f"Lost the Prefect server ({_cause(error)}). Still trying.")
            self.is_away = True
        else:
            if self.is_away:
                self._say("The Prefect server is back.")
            self.is_away = False

    def stop(self) -> None:
        for child in self._children.values():
            child.process.terminate()
        deadline_s = time.monotonic() + _STOP_S
        for child in self._children.values():
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(max(deadline_s - time.monotonic(), 0))
            child.process.kill()
            child.process.wait()
        with suppress(httpx.HTTPError), impatient_client() as client:
            self._follow(client)
            self._pass_on(client)

    def _start_due(self, client: SyncPrefectClient) -> list[FlowRun]:
        """Return the runs that are too late to be of use."""
        own = DeploymentFilter(id=DeploymentFilterId(any_=list(self._deployments)))
        self.paused = {
            each.name
            for each in client.read_deployments(deployment_filter=own)
            if each.paused or (each.schedules and not any(s.active for s in each.schedules))
        }
        stale, now = [], datetime.now(UTC)
        # The server lists only so many runs, so no backlog shares a request with the bids.
        for urgency in sorted({each.urgency for each in self._deployments.values()}):
            group = {key: d for key, d in self._deployments.items() if d.urgency == urgency}
            for run in client.get_scheduled_flow_runs_for_deployments(list(group), now + _AHEAD):
                deployment = group[run.deployment_id]  # type: ignore[index]
                running = sum(c.deployment == deployment for c in self._children.values())
                if deployment.is_stale(run.tags, run.expected_start_time):
                    stale.append(run)
                elif deployment.is_urgent or running < _MOST_AT_ONCE:
                    self._start(client, deployment, run)  # type: ignore[arg-type]
        return stale  # type: ignore[return-value]

    def _start(self, client: SyncPrefectClient, deployment: Deployment, run: FlowRun) -> None:
        if client.set_flow_run_state(run.id, Pending()).status != SetStateStatus.ACCEPT:
            return  # Another `serve` has it, or its time has not quite come.
        own = {
            "PREFECT__FLOW_RUN_ID": str(run.id),
            "PREFECT__ENABLE_CANCELLATION_AND_CRASHED_HOOKS": "false",  # `_follow` tells of those.
        }
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "prefect.engine"], env=os.environ | self.environment | own
        )
        if not deployment.is_urgent:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, 10)
        self._children[run.id] = _Child(process, deployment, run, time.monotonic())
        self.started_s[deployment.name] = time.monotonic()
        self._say(f"Started {deployment.name} as process {process.pid}.")

    def _follow(self, client: SyncPrefectClient) -> None:
        for child in list(self._children.values()):
            code = child.process.poll()  # First, as a process sets its last state before it ends.
            try:
                state = client.read_flow_run(child.run.id).state_type
            except ObjectNotFound:
                state = StateType.CANCELLED
            is_cancelled = state in (StateType.CANCELLING, StateType.CANCELLED)
            if code is None and is_cancelled:
                self._end(child)
            elif code is not None:
                if state not in (StateType.COMPLETED, StateType.FAILED):
                    self._close(client, child, is_cancelled or child.stopped_s is not None)
                del self._children[child.run.id]

    def _end(self, child: _Child) -> None:
        if child.stopped_s is None:
            child.stopped_s = time.monotonic()
            child.process.terminate()
        elif time.monotonic() - child.stopped_s > _STOP_S:
            child.process.kill()

    def _close(self, client: SyncPrefectClient, child: _Child, is_cancelled: bool) -> None:
        code = child.process.returncode
        ending = f"by {signal.Signals(-code).name}" if code < 0 else f"with exit code {code}"
        why = "its run was cancelled" if is_cancelled else f"its process was ended {ending}"
        with suppress(ObjectNotFound):
            ended = Cancelled if is_cancelled else Crashed
            client.set_flow_run_state(child.run.id, ended(message=why), force=True)
        if child.deployment.crons:
            self.tell(events.of_ended_run(child.run.parameters, child.deployment.step, why))

    def _pass_on(self, client: SyncPrefectClient) -> None:
        while self._untold:
            client.request("POST", "/events", json=[self._untold[0]])
            self._untold.popleft()


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"it answers {error.response.status_code}"
    return type(error).__name__
