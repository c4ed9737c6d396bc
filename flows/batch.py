"""A few days of one month: the unit that a worker takes and commits."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial
from pathlib import Path
from time import monotonic
from typing import Literal
from uuid import uuid4

from prefect import task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import DaysFailedError, FlexbidError, WarehouseError
from flexbid.market.names import DAY_AHEAD
from flexbid.settings import Settings
from flows.day import account_day, ask_day, reprice_day, simulate_day, study_day, trade_day
from flows.server import is_private
from flows.sites import site_engine
from warehouse.desk import LIVE, SIMULATED, Desk, history_span
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run, StepKey, WrittenOffError
from warehouse.series import SeriesStore

_COMMIT_EVERY_S = 10.0  # The most work that a killed process loses.
_REPLAYED = timedelta(days=14)  # Earlier days may read series of their own.
_one_at_a_time = threading.Lock()  # A Dask worker's threads would share the caches.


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
    trade_live: bool = False
    """Days that were bid live are taken further in any case."""
    issue: tuple[str, ...] = ()
    """The auctions to issue live orders for, while their gates are open."""
    accounts_only: bool = False
    """Settle whatever has been traded on these days, and decide nothing."""
    reprice: bool = False
    """With `accounts_only`: on the configured terms, for the `strategies` if any are named."""
    after_repricing: bool = False
    """With `accounts_only`: whatever changes is the doing of an earlier day's new terms."""
    studies: Literal["after", "never", "only"] = "after"
    """Studies come after every day's accounts are stored, and never where a gate is waiting."""
    refused: tuple[str, ...] = ()
    """What the ingest before it refused, to be named beside any failure."""
    force: bool = False
    """Decide again although the inputs are unchanged."""
    rebuilding: frozenset[str] = frozenset()
    """Damaged files, whose steps are to be done again."""
    asked: Settings | None = None
    """With `studies = "only"`: the settings of one study to run, in place of the daily ones."""
    whole_days: bool = False
    """A server sees a task run for each simulated day, as one for each step would slow it."""

    @classmethod
    def live(cls, config: Config, day: date, strategy: str, issue: tuple[str, ...] = ()) -> "Batch":
        located = (str(config.path), uuid4().hex, (day,), (day, day), (strategy,))
        return cls(*located, simulate=False, trade_live=True, issue=issue, studies="never")


@dataclass(frozen=True)
class Outcome:
    runs: tuple[Run, ...] = ()
    """The steps that were committed."""
    failures: tuple[str, ...] = ()
    peak_days: frozenset[date] = frozenset()
    """The days settled anew whose peak the rest of their month starts from."""
    live_days: frozenset[date] = frozenset()

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.runs + other.runs,
            self.failures + other.failures,
            self.peak_days | other.peak_days,
            self.live_days | other.live_days,
        )


def raise_if_any(failures: tuple[str, ...], refused: tuple[str, ...] = ()) -> None:
    if failures:
        listed = "\n".join([*sorted(failures), *_suspects(refused)])
        raise DaysFailedError(f"These days failed; all others are stored.\n{listed}")


def _suspects(refused: tuple[str, ...]) -> list[str]:
    return [f"This input was refused, which may be the cause: {why}" for why in refused]


@task(cache_policy=NO_CACHE, task_run_name="days from {batch.days[0]}")
def trade_batch(batch: Batch) -> Outcome:
    return work_through(batch)


def work_through(batch: Batch) -> Outcome:
    # Sums depend on how they are split among threads, and results must not.
    with _one_at_a_time, threadpool_limits(1), ExitStack() as stack:
        config = _config(batch.config_path, batch.job)
        stack.enter_context(site_engine(config.coordination))
        layout = Layout(config.warehouse, batch.rebuilding)
        if not layout.check_format():
            raise WarehouseError(
                f"This worker does not see {layout.root}. Share the folder with it."
            )
        ledger = Ledger(layout, month_of(batch.days[0]), SeriesStore(layout).count())
        if batch.force:
            ledger.force(partial(_is_forced, batch))
        desks, failures = list(_desks(batch, config, ledger)), []
        for desk in _committing(desks if batch.studies != "only" else (), ledger):
            if cause := _attempt(desk, batch):
                failures.append(f"{desk.day} {desk.name}: {cause}")
        for desk in _committing(desks if batch.studies != "never" else (), ledger):
            if batch.asked:
                ask_day(desk, batch.asked)
            else:
                study_day(desk)
        settled = {run.key for run in ledger.committed if run.key.step == "settle"}
        peak_days = (d.day for d in desks if d.key("settle", None) in settled and d.has_peak_charge)
        live_days = frozenset(desk.day for desk in desks if desk.live)
        return Outcome(tuple(ledger.committed), tuple(failures), frozenset(peak_days), live_days)


def _is_forced(batch: Batch, key: StepKey) -> bool:
    """Of a live day, only what leads to orders whose gate is open."""
    if key.delivery_day not in batch.days or key.strategy not in (None, *batch.strategies):
        return False
    is_bid = key.step in ("forecast", "bid")
    if key.mode == LIVE:
        return is_bid and key.auction in batch.issue
    return is_bid or key.step in ("reschedule", "dispatch")


def _committing(desks: Iterable[Desk], ledger: Ledger) -> Iterator[Desk]:
    committed = monotonic()
    for desk in desks:
        yield desk
        if monotonic() - committed > _COMMIT_EVERY_S:
            ledger.commit()
            committed = monotonic()
    ledger.commit()


def _desks(batch: Batch, config: Config, ledger: Ledger) -> Iterator[Desk]:
    work = [(day, *book) for day in batch.days for book in _books(batch, ledger, day)]
    if not work:
        return
    in_use = {*config.used_series(), *ledger.series_in_use()}
    with suppress(WarehouseError):  # A step that needs those days says so.
        in_use |= ledger.of_day(batch.days[0] - _REPLAYED).series_in_use()
    series = tuple(sorted(in_use))
    store = SeriesStore(Layout(config.warehouse))
    history = store.history(series, *history_span(config, *batch.span), config.portfolio)
    for day, name, mode in work:
        corrected = batch.use_revisions and mode == SIMULATED
        # Until its day-ahead orders are final, a day follows the configuration.
        renews = (
            not batch.accounts_only
            if mode == SIMULATED
            else DAY_AHEAD in batch.issue and clock.now() < config.market.day_ahead(day).gate
        )
        yield Desk(
            config,
            history.as_published() if corrected else history,
            ledger,
            name,
            day,
            mode,
            renews=renews,
        )


def _books(batch: Batch, ledger: Ledger, day: date) -> Iterator[tuple[str, str]]:
    """Each strategy and mode to work on."""
    if batch.accounts_only:
        yield from (
            book
            for book in ledger.traded(day)
            if book[0] in batch.strategies or not batch.strategies
        )
        return
    for name in batch.strategies:
        if batch.trade_live or ledger.current(StepKey("bid", day, DAY_AHEAD, name, LIVE)):
            yield name, LIVE
        if batch.simulate:
            yield name, SIMULATED


def _attempt(desk: Desk, batch: Batch) -> str | None:
    """Return the cause of a failure, so that one day does not stop the others."""
    started_at, desk.after_repricing = clock.now(), batch.after_repricing
    try:
        if batch.reprice:
            reprice_day(desk)
        elif batch.accounts_only:
            account_day(desk)
        elif batch.whole_days and not (desk.live or is_private()):
            simulate_day(desk)
        else:
            trade_day(desk, batch.issue)
    except WarehouseError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, FlexbidError) else repr(error)
        desk.ledger.discard(desk.day, desk.name, desk.mode)
        if batch.reprice or batch.rebuilding:  # The day stands as it was.
            return cause
        if isinstance(error, WrittenOffError) and clock.now() >= desk.grid.end:
            return None  # Its loss was accepted, and its accounts stay as they are.
        blamed = desk.attempting
        if blamed.step == "forecast":  # Strategies share these two, so blame the step they serve.
            blamed = blamed._replace(step="bid", strategy=desk.name)
        elif blamed.step == "score":
            blamed = desk.key("settle", None)
        why = "; ".join([cause, *_suspects(batch.refused)])
        desk.ledger.record(Run(blamed, "failed", "", started_at, clock.now(), fallbacks=why), {})
        return cause
    return None


@lru_cache(maxsize=1)
def _config(path: str, job: str) -> Config:
    return load_config(Path(path))
