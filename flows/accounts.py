"""Keeping traded days current: catching up on missed runs, and re-settling."""

from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from uuid import uuid4

from flexbid import clock
from flexbid.config.model import Config
from flexbid.market.names import DAY_AHEAD
from flows.batch import Batch, Outcome, trade_batch
from tasks.desk import LIVE
from warehouse.changes import mark_settled, unsettled_changes
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, StepKey

_CATCH_UP_DAYS = 7


def catch_up(config: Config) -> Outcome:
    """Take recent live days further. A day whose gate was missed is simulated, never bid."""
    layout, name = Layout(config.warehouse), config.operations.strategy
    today = config.market.day_of(clock.now())
    days = [today + timedelta(offset) for offset in range(-_CATCH_UP_DAYS, 2)]
    ledgers = {month: Ledger(layout, month) for month in set(map(month_of, days))}
    outcome, trading, job = Outcome(), False, uuid4().hex
    for day in days:
        ledger, key = ledgers[month_of(day)], StepKey("bid", day, DAY_AHEAD, name, LIVE)
        # Days before the first live one were never the desk's to trade.
        trading = trading or ledger.latest(key) is not None
        if trading and (ledger.latest(key) or config.market.day_ahead(day).gate <= clock.now()):
            batch = replace(Batch.live(config, day, name), job=job, span=(days[0], days[-1]))
            outcome += trade_batch(replace(batch, simulate=day < today and not ledger.current(key)))
    return outcome


def resettle(config: Config) -> Outcome:
    """Settle again every traded day that has had a new or revised value. Nothing is bid."""
    layout = Layout(config.warehouse)
    changes = unsettled_changes(layout)
    days = sorted(set(map(config.market.day_of, changes.period_starts)))
    outcome, job = Outcome(), uuid4().hex
    for _, group in groupby(days, month_of):
        part = tuple(group)
        outcome += trade_batch(
            Batch(str(config.path), job, part, (part[0], part[-1]), (), accounts_only=True)
        )
    if not outcome.failures:
        mark_settled(layout, changes)
    return outcome
