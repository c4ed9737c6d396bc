"""A few consecutive days of one month: the unit that a worker takes and commits."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from time import monotonic

from prefect import task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import FlexbidError, WarehouseError
from flexbid.market.names import DAY_AHEAD
from flows.day import trade_day
from tasks.desk import LIVE, SIMULATED, Desk, history_span
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.series import SeriesStore

_COMMIT_EVERY_S = 10.0  # The most work that a killed process loses.


@dataclass(frozen=True)
class Batch:
    config_path: str
    job: str
    """Batches of one job share the configuration as first read, and its caches."""
    days: tuple[date, ...]
    span: tuple[date, date]
    """The days to load history for, so that neighbouring batches share it."""
    strategies: tuple[str, ...]
    use_revisions: bool = False
    simulate: bool = True
    """Days that were bid live are taken further in any case."""
    issue: tuple[str, ...] = ()
    """The auctions to issue live orders for, while their gates are open."""


@dataclass(frozen=True)
class Failure:
    day: date
    strategy: str
    cause: str

    def __str__(self) -> str:
        return f"{self.day} {self.strategy}: {self.cause}"


@task(cache_policy=NO_CACHE, task_run_name="days from {batch.days[0]}")
def trade_batch(batch: Batch) -> list[Failure]:
    config = _config(batch.config_path, batch.job)
    layout = Layout(config.warehouse)
    ledger = Ledger(layout, month_of(batch.days[0]))
    span = history_span(config, *batch.span)
    history = SeriesStore(layout).history(config.used_series(), *span)
    simulated = history.as_published() if batch.use_revisions else history
    failures, committed = [], monotonic()
    # Sums depend on how they are split among threads, and results must not.
    with threadpool_limits(1):
        for day in batch.days:
            for name in batch.strategies:
                desks = [Desk(config, simulated, ledger, name, day, SIMULATED)] * batch.simulate
                if batch.issue or ledger.current(StepKey("bid", day, DAY_AHEAD, name, LIVE)):
                    desks.append(Desk(config, history, ledger, name, day, LIVE))
                failures += [failure for desk in desks if (failure := _attempt(desk, batch.issue))]
            if monotonic() - committed > _COMMIT_EVERY_S:
                ledger.commit()
                committed = monotonic()
    ledger.commit()
    return failures


def _attempt(desk: Desk, issue: tuple[str, ...]) -> Failure | None:
    started_at = clock.now()
    try:
        trade_day(desk, issue)
    except WarehouseError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, FlexbidError) else repr(error)
        if not desk.live:
            desk.ledger.discard(desk.day, desk.name, desk.mode)
        failed = Run(desk.attempting, "failed", "", started_at, clock.now(), fallbacks=cause)
        desk.ledger.record(failed, {})
        return Failure(desk.day, desk.name, cause)
    return None


@lru_cache(maxsize=1)
def _config(path: str, job: str) -> Config:
    return load_config(Path(path))
