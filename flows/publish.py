"""Telling Prefect what a live run did. All of it is in the warehouse first."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from datetime import date, timedelta
from typing import Any

from prefect import get_client, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.runtime import flow_run

from flexbid.config.model import Config
from flexbid.market.calendar import Auction
from flows import events
from flows.outputs import hand_on
from flows.server import is_alone
from tasks.devices import Served
from warehouse.ledger import Run
from warehouse.query import query_rows
from warehouse.scans import of_days
from warehouse.summary import HINDSIGHT_DAYS

_MOST_DAYS = 366
_NAMING_S = 5
_EVENTS = {
    "degraded": events.DEGRADED,
    "missed": "flexbid.gate.missed",
    "failed": events.FAILED,
}
_ROWS = """SELECT strftime(period_start, '%Y-%m-%dT%H:%MZ') AS period_start, {columns} FROM {view}
WHERE mode = 'live' AND strategy = ? AND delivery_day = ? AND auction = ? ORDER BY ALL"""
_RESULTS = f"""SELECT delivery_day::VARCHAR AS delivery_day, strategy, mode, status,
pending_periods, round(total_eur, 2) AS total_eur, round(grid_eur, 2) AS grid_eur,
if((strategy, delivery_day) IN ({HINDSIGHT_DAYS}), 'hindsight, no ticks: not tradable', '') AS note
FROM daily_results WHERE delivery_day BETWEEN ? AND ? ORDER BY ALL"""


def name_run(config: Config, name: str) -> None:
    """In the background, since a slow server would hold up the step."""
    run_id, name = flow_run.id, f"{config.portfolio.settings.name} {name}"

    def rename() -> None:
        with _optional("name the run"), get_client(sync_client=True) as client:
            client.update_flow_run(run_id, name=name)

    naming = threading.Thread(target=copy_context().run, args=(rename,), daemon=True)
    naming.start()
    naming.join(_NAMING_S)


def steps(config: Config, runs: Iterable[Run]) -> None:
    """An event for each live step that needs attention, and the days that were settled."""
    settled = set()
    for run in runs:
        key = run.key
        if key.step == "settle":
            settled.add(key.delivery_day)
        # A bid repeats its forecasts' fallbacks, so one event is enough.
        if key.mode == "live" and key.strategy and run.status in _EVENTS:
            payload = key._asdict() | {"delivery_day": str(key.delivery_day), "why": run.fallbacks}
            _emit(config, _EVENTS[run.status], payload)
    if settled:
        results(config, min(settled), max(settled))


def results(config: Config, first: date, last: date) -> None:
    first = max(first, last - timedelta(_MOST_DAYS))
    _table(config, "results", f"Settlement from {first} to {last}", _RESULTS, [first, last])


@contextmanager
def handing_on(config: Config) -> Iterator[None]:
    """Send whatever the steps within commit, even if a later one fails."""
    try:
        yield
    finally:
        for failure in hand_on(config):
            logging.getLogger("flexbid.outputs").warning(
                "Warning: %s", ": ".join(filter(None, failure))
            )
            events.emit(events.of_output(config, *failure))


def devices(config: Config, served: Served) -> None:
    steps(config, served.runs)
    for cause in served.causes:
        _emit(config, events.DEGRADED, {"step": "dispatch", "mode": "live", "why": cause})


def refusals(config: Config, causes: Iterable[str]) -> None:
    for cause in causes:
        _emit(config, events.REFUSED, {"why": cause})


def auction(config: Config, held: Auction, *, cleared: bool) -> None:
    views = {"bids": "side, price_eur_mwh, quantity_mw"}
    if cleared:
        views = {"trades": "price_eur_mwh, power_mw", "plans": "asset, power_mw, stored_mwh"}
    if held.is_day_ahead and config.strategy(config.operations.strategy).block_group:
        views["block_bids"] = "block, side, price_eur_mwh, quantity_mw"
        if cleared:
            views["block_bids"] += """, (SELECT accepted FROM block_results r WHERE
                (r.strategy, r.delivery_day, r.block)
                = (block_bids.strategy, block_bids.delivery_day, block_bids.block)) AS accepted"""
    for view, columns in views.items():
        _table(
            config,
            f"{view} {held.name}",
            f"The {view} of {held.name} for {held.day}",
            _ROWS.format(columns=columns, view=view),
            [config.operations.strategy, held.day, held.name],
        )


def _table(config: Config, name: str, description: str, sql: str, parameters: list[Any]) -> None:
    if is_alone():
        return
    days = [each for each in parameters if isinstance(each, date)]
    key = re.sub(r"[^a-z0-9]+", "-", f"flexbid {config.portfolio.settings.name} {name}".lower())
    with _optional(f"publish {name}"):
        columns, rows = query_rows(config.warehouse, sql, parameters, of_days(days[0], days[-1]))
        table = [dict(zip(columns, row, strict=True)) for row in rows]
        create_table_artifact(table, key=key, description=description)


def _emit(config: Config, event: str, payload: dict[str, Any]) -> None:
    events.emit(events.Event(event, config.portfolio.settings.name, payload))


@contextmanager
def _optional(what: str) -> Iterator[None]:
    """An unreachable server must not cost a gate."""
    try:
        yield
    except Exception as error:
        get_run_logger().warning("Could not %s: %r", what, error)
