"""The flows behind `flexbid ingest`, `run` and `backfill`."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain, dropwhile, groupby
from pathlib import Path
from uuid import uuid4

from prefect import flow

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import ConfigError, SourceError
from flexbid.market.names import DAY_AHEAD
from flexbid.strategy import DEFAULT_STRATEGY
from flows import publish
from flows.accounts import resettle_range, settle_after_peaks, with_following
from flows.batch import Batch, Outcome, raise_if_any, trade_batch
from flows.events import reporting_failure
from flows.look import BRIEF_LOOK, look_for_data
from flows.progress import days_finished
from flows.server import call
from flows.workers import run_batches
from tasks.ingest import IngestResult, ingest
from warehouse.desk import LIVE
from warehouse.finished import Finished
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, StepKey
from warehouse.series import SeriesStore

# Long batches commit less often, and short ones spread a short range over the workers.
_BATCH_DAYS, _LONG_BATCH_DAYS, _LONG_RANGE_DAYS = 8, 16, 128
# A gate further off than this is taken for a what-if, not for one that orders are wanted for.
_LIVE_WITHIN = timedelta(days=7)


@flow(name="flexbid-ingest")
def ingest_sources(config_path: str = "flexbid.toml") -> IngestResult:
    """Load the configured sources. Refused files are listed in the result."""
    return call(ingest, config_path)


@flow(name="flexbid-run", flow_run_name="run {day}")
def run_day(
    day: date,
    config_path: str = "flexbid.toml",
    strategies: Sequence[str] = (),
    force: bool = False,
) -> None:
    """Ingest, then take one day as far as its data allows: live before its gate, else simulated.

    With `force`, decide again although the inputs are unchanged.
    """
    config = load_config(config_path)
    names = tuple(dict.fromkeys(strategies or [config.operations.strategy]))
    live = [name for name in names if _is_live(config, day, name)]
    with reporting_failure(config_path, "run", delivery_day=day) if live else nullcontext():
        _run_day(config, day, names, live, force)


def _run_day(
    config: Config, day: date, names: Sequence[str], live: Sequence[str], force: bool
) -> None:
    coming = [auction for auction in config.market.auctions(day) if auction.gate > clock.now()]
    refused: tuple[str, ...] = ()
    if live:  # A bad file must not cost a gate, so it is reported after the bid.
        deadline = max(coming[0].decision_time, clock.now() + BRIEF_LOOK) if coming else None
        refused = look_for_data(str(config.path), deadline)
        publish.refusals(config, refused)
    else:
        _ingest_all(config)
    try:
        config.check_provided(SeriesStore(Layout(config.warehouse)).names)
    except ConfigError as error:
        raise ConfigError("\n".join([*refused, str(error)])) from None
    outcome, job, batches = Outcome(), uuid4().hex, []
    for name in names:
        batch = Batch(str(config.path), job, (day,), (day, day), (name,), studies="never")
        if name in live:
            issue = tuple(auction.name for auction in coming[:1])
            batch = replace(batch, simulate=False, trade_live=True, issue=issue, refused=refused)
        batches.append(batch)
    for batch in batches:
        with publish.handing_on(config) if batch.trade_live else nullcontext():
            outcome += call(trade_batch, replace(batch, force=force))
    for batch in batches:
        outcome += call(trade_batch, replace(batch, studies="only"))
    if live:
        outcome = with_following(config, {day}, outcome)
    else:
        outcome += settle_after_peaks(config, day, set(outcome.peak_days))
    publish.steps(config, [run for run in outcome.runs if run.key.mode == LIVE])
    raise_if_any(outcome.failures, refused)
    if refused:
        raise SourceError("\n".join(refused))


@flow(name="flexbid-backfill", flow_run_name="backfill {start} to {end}")
def backfill(
    start: date,
    end: date,
    config_path: str = "flexbid.toml",
    strategies: Sequence[str] = (DEFAULT_STRATEGY,),
    workers: int | None = None,
    use_revisions: bool = False,
    dask: str | None = None,
) -> None:
    """Ingest, then simulate each day of a range. Steps whose inputs are unchanged are skipped."""
    if end < start:
        raise ConfigError(f"The range ends on {end}, before it starts on {start}. Swap the days.")
    text = Path(config_path).read_bytes() if Path(config_path).is_file() else b""
    config, names = load_config(config_path), tuple(dict.fromkeys(strategies))
    for name in names:
        config.strategy(name)
    config.market.auctions(start)
    _ingest_all(config)
    store = SeriesStore(Layout(config.warehouse))
    config.check_provided(store.names)
    ingests_seen, finished = store.count(), Finished(config, text, names, use_revisions)
    batches = _batches(config, start, end, names, use_revisions)
    # Work on one month may change what the next starts from, so all later ones are looked at.
    due = list(dropwhile(lambda batch: finished.covers(batch.days), batches))
    days_finished(sum(len(batch.days) for batch in batches[: len(batches) - len(due)]))
    failures: dict[Batch, tuple[str, ...]] = {}
    done = Outcome()
    for batch, outcome in run_batches(due, workers, dask, in_order=config.days_run_in_order):
        if batch not in failures:
            days_finished(len(batch.days) * len(batch.strategies) / len(names))
        failures[batch], done = outcome.failures, done + outcome
    meanwhile = resettle_range(config, start, end, ingests_seen)
    meanwhile += settle_after_peaks(config, end, set(done.peak_days))
    publish.results(config, start, end)
    raise_if_any(tuple({*chain.from_iterable(failures.values()), *meanwhile.failures}))
    # What is due on a live day also depends on the time.
    months = {month_of(batch.days[0]) for batch in due} - set(map(month_of, done.live_days))
    days = (day for batch in batches for day in batch.days if month_of(day) in months)
    finished.note(days, (done + meanwhile).runs)


def _batches(
    config: Config, start: date, end: date, names: tuple[str, ...], use_revisions: bool
) -> list[Batch]:
    days = (start + timedelta(offset) for offset in range((end - start).days + 1))
    size = _LONG_BATCH_DAYS if (end - start).days > _LONG_RANGE_DAYS else _BATCH_DAYS
    job, batches = uuid4().hex, []
    for (year, *_), part in groupby(days, lambda d: (d.year, d.month, (d.day - 1) // size)):
        # History is loaded a year at a time, so memory does not grow with the range.
        span = max(start, date(year, 1, 1)), min(end, date(year, 12, 31))
        located = str(config.path), job, tuple(part), span
        batches.append(Batch(*located, names, use_revisions, whole_days=True))
    return batches


def _is_live(config: Config, day: date, name: str) -> bool:
    if config.strategy(name).day_ahead == "perfect":
        return False
    if timedelta(0) < config.market.day_ahead(day).gate - clock.now() <= _LIVE_WITHIN:
        return True
    layout = Layout(config.warehouse)
    layout.check_format()
    return (
        Ledger(layout, month_of(day)).current(StepKey("bid", day, DAY_AHEAD, name, LIVE))
        is not None
    )


def _ingest_all(config: Config) -> None:
    if refused := call(ingest, str(config.path)).refused:
        raise SourceError("\n".join(refused))
