"""A portfolio's deployments, with schedules from the market calendar."""

import asyncio
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Self

import httpx
import yaml
from prefect import Flow
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flexbid import clock
from flexbid.config.model import Config
from flexbid.errors import FlexbidError
from flexbid.market.calendar import Auction
from flexbid.market.names import AUCTIONS
from flows.live import bid_auction, clear_auction, dispatch_assets, settle_days
from flows.server import check_reachable
from flows.trading import backfill

_SETTLE_CRON = "45 * * * *"


@dataclass(frozen=True)
class Deployment:
    name: str
    flow: Flow[..., Any]
    parameters: dict[str, Any]
    crons: tuple[str, ...] = ()


class _PatientRunner(Runner):
    """Keeps polling while the server is away.

    Prefect's own gives up after three failed polls, then starts nothing until its runs have ended,
    which can take hours. Registering anew would also undo an operator's pause.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        # Schedules stay active while nothing serves them, so that missed runs are caught up.
        super().__init__(name=f"flexbid-{os.getpid()}", pause_on_shutdown=False)
        self._say, self._away = say, False

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        poller = self._scheduled_run_poller  # Prefect has no public way to change its patience.
        poll = poller._get_scheduled_flow_runs

        async def poll_patiently() -> list[FlowRun]:
            try:
                runs = await poll()
            except httpx.HTTPError as error:
                if isinstance(error, httpx.HTTPStatusError) and error.response.is_client_error:
                    raise  # Waiting does not mend a refused key.
                if not self._away:
                    self._say(f"Lost the Prefect server ({type(error).__name__}). Still trying.")
                self._away = True
                return []
            if self._away:
                self._say("The Prefect server is back.")
            self._away = False
            return runs

        poller._get_scheduled_flow_runs = poll_patiently  # type: ignore[method-assign]
        return self


def plan_deployments(config: Config, config_path: str) -> Iterator[Deployment]:
    """Names start with the portfolio's, so that several can share a server."""
    prefix = re.sub(r"[/%&<>\s]+", "-", config.portfolio.settings.name)
    located = {"config_path": config_path}
    auctions = _coming_auctions(config)
    for name in dict.fromkeys(auction.name for auction in auctions):
        held = [auction for auction in auctions if auction.name == name]
        label, parameters = name.replace("_", "-"), located | {"auction": name}
        decisions = _crons(config, [auction.decision_time for auction in held])
        results = _crons(config, [auction.result_time for auction in held])
        yield Deployment(f"{prefix}-bid-{label}", bid_auction, parameters, decisions)
        yield Deployment(f"{prefix}-clear-{label}", clear_auction, parameters, results)
    if config.dispatch.enabled:
        minutes = min(config.market.settlement_grid(auction.day).minutes for auction in auctions)
        cron = f"{','.join(map(str, range(0, 60, minutes)))} * * * *"
        yield Deployment(f"{prefix}-dispatch", dispatch_assets, located, (cron,))
    yield Deployment(f"{prefix}-settle", settle_days, located, (_SETTLE_CRON,))
    strategies = {"strategies": [config.operations.strategy]}
    yield Deployment(f"{prefix}-backfill", backfill, located | strategies)


def serve_forever(config: Config, say: Callable[[str], None]) -> None:
    url = get_current_settings().api.url
    if not url:
        raise FlexbidError(
            "PREFECT_API_URL is not set. Run `prefect server start`, then "
            "`export PREFECT_API_URL=http://127.0.0.1:4200/api`."
        )
    check_reachable(url, otherwise="correct PREFECT_API_URL")
    # Prefect imports from the working folder, where a user's own flows/ would hide this one.
    with tempfile.TemporaryDirectory(prefix="flexbid-serve-") as neutral:
        os.chdir(neutral)
        asyncio.run(_register(config, say).start())


def _register(config: Config, say: Callable[[str], None]) -> Runner:
    runner = _PatientRunner(say)
    zone, names = str(config.market.timezone), []
    for each in plan_deployments(config, str(config.path)):
        runner.add_flow(
            each.flow,
            name=each.name,
            schedules=[Cron(cron, timezone=zone) for cron in each.crons],
            parameters=each.parameters,
            tags=["flexbid"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        names.append(f"  {each.flow.name}/{each.name}  {', '.join(each.crons) or 'on demand'}")
    say("\n".join([f"Serving, with schedules in {zone}:", *names]))
    return runner


def prefect_yaml(config: Config, pool: str, config_path: str) -> str:
    entries = [
        {
            "name": each.name,
            "entrypoint": f"{each.flow.fn.__module__}.{each.flow.fn.__name__}",
            "parameters": dict(each.parameters),
            "schedules": [{"cron": c, "timezone": str(config.market.timezone)} for c in each.crons],
            "tags": ["flexbid"],
            "work_pool": {"name": pool},
        }
        for each in plan_deployments(config, config_path)
    ]
    # The installed package is the code, so a run only needs a folder with nothing to import.
    pull = [{"prefect.deployments.steps.set_working_directory": {"directory": "/"}}]
    return yaml.safe_dump(
        {"name": "flexbid", "pull": pull, "deployments": entries}, sort_keys=False
    )


def _coming_auctions(config: Config) -> list[Auction]:
    """A year of them, for both clock changes, and the first day of every later change of rules."""
    market = config.market
    today = market.day_of(clock.now())
    days: set[date] = {today + timedelta(offset) for offset in range(367)}
    changes = (c for t in market.timetables for name in AUCTIONS for c in t.changes(name))
    days |= {change.start for change in changes if change.start > today}
    intraday = config.strategy(config.operations.strategy).trades_intraday
    return [a for day in sorted(days) for a in market.auctions(day) if intraday or a.is_day_ahead]


def _crons(config: Config, instants: list[datetime]) -> tuple[str, ...]:
    clocks = {instant.astimezone(config.market.timezone).time() for instant in instants}
    return tuple(f"{time.minute} {time.hour} * * *" for time in sorted(clocks))
