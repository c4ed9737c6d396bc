"""The flows behind `flexbid ingest`, `run` and `backfill`."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby
from uuid import uuid4

from prefect import flow

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import ConfigError, DaysFailedError, SourceError
from flexbid.market.names import AUCTIONS, DAY_AHEAD
from flexbid.strategy import DEFAULT_STRATEGY
from flows.batch import Batch, Failure, trade_batch
from flows.progress import days_finished
from flows.workers import run_batches
from tasks.desk import LIVE
from tasks.ingest import IngestResult, ingest
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, StepKey
from warehouse.series import SeriesStore

_BATCH_DAYS = 8
# A gate further off than this is taken for a what-if, not for one that orders are wanted for.
_LIVE_WITHIN = timedelta(days=7)


@flow(name="flexbid-ingest")
def ingest_sources(config_path: str = "flexbid.toml") -> IngestResult:
    """Load the configured sources. Refused files are listed in the result."""
    return ingest(config_path)


@flow(name="flexbid-run", flow_run_name="run {day}")
def run_day(
    day: date, config_path: str = "flexbid.toml", strategies: Sequence[str] = (DEFAULT_STRATEGY,)
) -> None:
    """Ingest, then take one day as far as its data allows: live before its gate, else simulated."""
    config = _prepare(config_path, strategies, day)
    ledger = Ledger(Layout(config.warehouse), month_of(day))
    gate_is_open = timedelta(0) < config.market.day_ahead(day).gate - clock.now() <= _LIVE_WITHIN
    failures, job = [], uuid4().hex
    for name in dict.fromkeys(strategies):
        was_live = ledger.current(StepKey("bid", day, DAY_AHEAD, name, LIVE)) is not None
        live = (gate_is_open or was_live) and config.strategy(name).day_ahead != "perfect"
        batch = Batch(
            *(str(config.path), job, (day,), (day, day), (name,)),
            simulate=not live,
            issue=AUCTIONS if live else (),
        )
        failures += trade_batch(batch)
    _raise_if_any(failures)


@flow(name="flexbid-backfill", flow_run_name="backfill {start} to {end}")
def backfill(
    start: date,
    end: date,
    config_path: str = "flexbid.toml",
    strategies: Sequence[str] = (DEFAULT_STRATEGY,),
    workers: int | None = None,
    use_revisions: bool = False,
) -> None:
    """Ingest, then simulate each day of a range. Steps whose inputs are unchanged are skipped."""
    if end < start:
        raise ConfigError(f"The range ends on {end}, before it starts on {start}. Swap the days.")
    config = _prepare(config_path, strategies, start)
    days = (start + timedelta(offset) for offset in range((end - start).days + 1))
    job, names, batches = uuid4().hex, tuple(dict.fromkeys(strategies)), []
    for (year, *_), part in groupby(days, lambda d: (d.year, d.month, (d.day - 1) // _BATCH_DAYS)):
        # History is loaded a year at a time, so memory does not grow with the range.
        span = max(start, date(year, 1, 1)), min(end, date(year, 12, 31))
        batches.append(Batch(str(config.path), job, tuple(part), span, names, use_revisions))
    failures = []
    for batch, failed in run_batches(batches, workers):
        failures += failed
        days_finished(len(batch.days))
    _raise_if_any(failures)


def _prepare(config_path: str, strategies: Sequence[str], first_day: date) -> Config:
    """Ingest, and refuse what can be refused before anything is solved."""
    config = load_config(config_path)
    for name in strategies:
        config.strategy(name)
    config.market.auctions(first_day)
    if refused := ingest(config_path).refused:
        raise SourceError("\n".join(refused))
    config.check_provided(SeriesStore(Layout(config.warehouse)).names)
    return config


def _raise_if_any(failures: list[Failure]) -> None:
    if failures:
        listed = "\n".join(sorted(map(str, failures)))
        raise DaysFailedError(f"These days failed; all others are stored.\n{listed}")
