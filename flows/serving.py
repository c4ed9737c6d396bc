"""`flexbid serve`: register the deployments, then run them and keep the gates until stopped."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flexbid import clock
from flexbid.config.model import Config
from flexbid.errors import FlexbidError
from flows import events
from flows.deployments import Deployment, plan_deployments
from flows.keeper import Keeper
from flows.outputs import hand_on
from flows.runner import Runner
from flows.server import check_reachable
from warehouse.duties import is_trading

_MOST_POLL_S = 5.0


def serve_forever(config: Config, say: Callable[[str], None]) -> None:
    settings = get_current_settings()
    if not settings.api.url:
        raise FlexbidError(
            "PREFECT_API_URL is not set. Run `prefect server start`, then "
            "`export PREFECT_API_URL=http://127.0.0.1:4200/api`."
        )
    if not is_trading(config, clock.now()):  # A trading desk has gates to keep meanwhile.
        check_reachable(settings.api.url, otherwise="correct PREFECT_API_URL")
    stopped, poll_s = threading.Event(), min(settings.runner.poll_frequency, _MOST_POLL_S)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    # Prefect imports from the working folder, where a user's own flows/ would hide this one.
    with tempfile.TemporaryDirectory(prefix="flexbid-serve-") as neutral:
        os.chdir(neutral)
        runner = Runner(partial(_register, config, say), say)
        keeper = Keeper(config, runner)

        def repeat(work: Callable[[], object], pause_s: float) -> None:
            """Each in its own thread, so that none waits for another, and none gives up."""
            last = None
            while not stopped.is_set():
                try:
                    work()
                    last = None
                except Exception as error:
                    if (why := repr(error)) != last:
                        runner.tell(events.failure(str(config.path), "serve", why))
                    last = why
                stopped.wait(pause_s)

        def send_what_is_owed() -> None:
            for failure in hand_on(keeper.config):
                runner.tell(events.of_output(keeper.config, *failure))

        jobs = ((runner.poll, poll_s), (keeper.look, poll_s), (send_what_is_owed, 6 * poll_s))
        threads = [threading.Thread(target=repeat, args=job, daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        stopped.wait()
        for thread in threads:
            thread.join(_MOST_POLL_S)
        keeper.stop()
        runner.stop()


def _register(config: Config, say: Callable[[str], None]) -> dict[UUID, Deployment]:
    """Schedules stay active while nothing serves them, so that missed runs are caught up."""
    registered: dict[Any, Deployment] = {}
    lines = []
    for each in plan_deployments(config, str(config.path)):
        deployment = each.flow.to_deployment(
            name=each.name,
            schedules=[Cron(cron, timezone=each.timezone) for cron in each.crons],
            parameters=each.parameters,
            tags=["flexbid"],
            paused=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        # Said outright, these take it off a work pool that it was on.
        deployment.work_pool_name = deployment.work_queue_name = None  # type: ignore[union-attr]
        registered[deployment.apply()] = each  # type: ignore[union-attr]
        when = f"{', '.join(each.crons)} in {each.timezone}" if each.crons else "on demand"
        lines.append(f"  {each.flow.name}/{each.name}  {when}")
    say("\n".join(["Serving:", *lines]))
    return registered
