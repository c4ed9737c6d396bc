"""A portfolio's deployments, with schedules from the market calendar."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import yaml
from prefect import Flow

from flexbid import clock
from flexbid.config.model import Config
from flexbid.market.calendar import Auction
from flexbid.market.names import AUCTIONS
from flows.live import bid_auction, clear_auction, dispatch_assets, guard_gates, settle_days
from flows.staleness import is_stale
from flows.trading import backfill

_SETTLE_CRON = "45 * * * *"
_GUARD_EVERY = timedelta(minutes=2)
_BY_URGENCY = ("bid", "guard", "dispatch", "clear", "settle", "backfill")


@dataclass(frozen=True)
class Deployment:
    name: str
    flow: Flow[..., Any]
    parameters: dict[str, Any]
    crons: tuple[str, ...] = ()
    timezone: str = "UTC"
    """A cron in local time skips the hour that autumn repeats, so only auctions go by that."""

    @property
    def step(self) -> str:
        return self.flow.name.removeprefix("flexbid-")

    @property
    def urgency(self) -> int:
        return _BY_URGENCY.index(self.step)

    @property
    def is_urgent(self) -> bool:
        return self.urgency < _BY_URGENCY.index("settle")

    def is_stale(self, tags: Collection[str], scheduled: datetime | None) -> bool:
        return is_stale(self.step, tags, scheduled)


def deployment_name(config: Config, step: str, auction: str | None = None) -> str:
    """Names start with the portfolio's, so that several can share a server."""
    prefix = re.sub(r"[/%&<>\s]+", "-", config.portfolio.settings.name)
    return "-".join([prefix, step, *([auction.replace("_", "-")] if auction else [])])


def plan_deployments(config: Config, config_path: str) -> Iterator[Deployment]:
    located, zone = {"config_path": config_path}, str(config.market.timezone)
    auctions = _coming_auctions(config)
    for name in dict.fromkeys(auction.name for auction in auctions):
        held, own = [auction for auction in auctions if auction.name == name], {"auction": name}
        for step, flow, instants in (
            ("bid", bid_auction, [auction.decision_time for auction in held]),
            ("clear", clear_auction, [auction.result_time for auction in held]),
        ):
            crons = _crons(config, instants)
            yield Deployment(deployment_name(config, step, name), flow, located | own, crons, zone)
    if config.dispatch.enabled:
        grids = [config.market.settlement_grid(auction.day) for auction in auctions]
        minutes = {
            (int(grid.start.timestamp()) // 60 + step) % 60
            for grid in grids
            for step in range(0, 60, grid.minutes)
        }
        cron = f"{','.join(map(str, sorted(minutes)))} * * * *"
        yield Deployment(deployment_name(config, "dispatch"), dispatch_assets, located, (cron,))
    yield Deployment(deployment_name(config, "settle"), settle_days, located, (_SETTLE_CRON,))
    strategies = {"strategies": [config.operations.strategy]}
    yield Deployment(deployment_name(config, "backfill"), backfill, located | strategies)


def _guard(config: Config, config_path: str) -> Deployment:
    """A work pool has no `serve` to keep the gates, so this runs between decisions and gates."""
    zone, minutes = config.market.timezone, dict[int, set[int]]()
    for auction in _coming_auctions(config):
        instant = auction.decision_time
        while (instant := instant + _GUARD_EVERY) < auction.gate:
            local = instant.astimezone(zone)
            minutes.setdefault(local.hour, set()).add(local.minute)
    crons = tuple(f"{','.join(map(str, sorted(minutes[h])))} {h} * * *" for h in sorted(minutes))
    name = deployment_name(config, "guard")
    return Deployment(name, guard_gates, {"config_path": config_path}, crons, str(zone))


def prefect_yaml(config: Config, pool: str, config_path: str) -> str:
    entries = [
        {
            "name": each.name,
            "entrypoint": f"{each.flow.fn.__module__}.{each.flow.fn.__name__}",
            "parameters": dict(each.parameters),
            "schedules": [{"cron": c, "timezone": each.timezone} for c in each.crons],
            "tags": ["flexbid"],
            "work_pool": {"name": pool},
        }
        for each in (*plan_deployments(config, config_path), _guard(config, config_path))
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
