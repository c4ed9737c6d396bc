"""Keeping traded days current: catching up on missed runs, and re-settling."""

from calendar import monthrange
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby
from typing import Any
from uuid import uuid4

from flexbid import clock
from flexbid.config.model import Config
from flexbid.market.names import DAY_AHEAD
from flexbid.settings import Settings
from flows.batch import Batch, Outcome, trade_batch
from flows.server import call
from warehouse.changes import changed_periods, mark_settled, unsettled_changes
from warehouse.desk import LIVE
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, StepKey
from warehouse.migration import load

_CATCH_UP_DAYS = 7


def catch_up(config: Config, refused: tuple[str, ...] = ()) -> Outcome:
    """Take recent live days further. A day whose gate was missed is simulated, never bid."""
    layout, name = Layout(config.warehouse), config.operations.strategy
    today, days = config.market.day_of(clock.now()), _recent_days(config)
    ledgers = {month: Ledger(layout, month) for month in set(map(month_of, days))}
    outcome, trading, job = Outcome(), False, uuid4().hex
    for day in days:
        ledger, key = ledgers[month_of(day)], StepKey("bid", day, DAY_AHEAD, name, LIVE)
        # Days before the first live one were never the desk's to trade.
        trading = trading or ledger.latest(key) is not None
        if trading and (ledger.latest(key) or config.market.day_ahead(day).gate <= clock.now()):
            batch = replace(
                Batch.live(config, day, name), job=job, span=(days[0], days[-1]), refused=refused
            )
            outcome += call(
                trade_batch, replace(batch, simulate=day < today and not ledger.current(key))
            )
    return outcome


def study(config: Config, days: Iterable[date]) -> Outcome:
    """Bring the studies of these days and of the recent ones up to date."""
    return _by_month(config, {*days, *_recent_days(config)}, studies="only")


def ask(config: Config, days: Iterable[date], strategy: str, settings: Settings) -> Outcome:
    return _by_month(config, days, (strategy,), studies="only", asked=settings)


def reprice(config: Config, days: set[date], strategies: tuple[str, ...]) -> Outcome:
    outcome = _by_month(config, days, strategies, reprice=True, studies="never")
    return with_following(config, days, outcome, after_repricing=True)


def _recent_days(config: Config) -> list[date]:
    today = config.market.day_of(clock.now())
    return [today + timedelta(offset) for offset in range(-_CATCH_UP_DAYS, 2)]


def _by_month(
    config: Config, days: Iterable[date], strategies: tuple[str, ...] = (), **options: Any
) -> Outcome:
    outcome, job = Outcome(), uuid4().hex
    for _, group in groupby(sorted(days), month_of):
        part = tuple(group)
        outcome += call(
            trade_batch,
            Batch(
                str(config.path),
                job,
                part,
                (part[0], part[-1]),
                strategies,
                accounts_only=True,
                **options,
            ),
        )
    return outcome


def with_following(config: Config, days: set[date], outcome: Outcome, **options: Any) -> Outcome:
    """A day that was delivered otherwise may leave the next one another state, and so on."""
    latest = outcome
    while days := _following(latest) - days:
        latest = _by_month(config, days, studies="never", **options)
        outcome += latest
    return outcome


def settle_after_peaks(config: Config, last: date, peak_days: set[date]) -> Outcome:
    """Days after a simulation's last may have paid for a peak that it has now set earlier."""
    days = {day for day in _rest_of_months(peak_days) if day > last}
    return _by_month(config, days, studies="never")


def _following(outcome: Outcome) -> set[date]:
    delivered = (run.key.delivery_day for run in outcome.runs if run.key.step == "deliver")
    return {day + timedelta(1) for day in delivered} | _rest_of_months(outcome.peak_days)


def _rest_of_months(days: Iterable[date]) -> set[date]:
    return {
        day.replace(day=later)
        for day in days
        for later in range(day.day + 1, monthrange(day.year, day.month)[1] + 1)
    }


def resettle(config: Config) -> Outcome:
    """Settle again every traded day that has had a new or revised value. Nothing is bid."""
    layout = Layout(config.warehouse)
    changes = unsettled_changes(layout)
    outcome = _resettle(config, set(map(config.market.day_of, changes.period_starts)))
    if not outcome.failures:
        mark_settled(layout, changes)
    return outcome


def resettle_range(config: Config, first: date, last: date, ingests_seen: int) -> Outcome:
    """The same for what another process has ingested while these days were being decided."""
    layout = Layout(config.warehouse)
    days = map(config.market.day_of, changed_periods(layout, ingests_seen, load(layout)))
    return _resettle(config, {day for day in days if first <= day <= last})


def _resettle(config: Config, days: set[date]) -> Outcome:
    days = days | {day + timedelta(1) for day in days}  # Another command may have done the first.
    return with_following(config, days, _by_month(config, days, studies="never"))
