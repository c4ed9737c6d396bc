"""The scheduled flows: bid before a gate, clear after a result, and keep the accounts current."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from operator import attrgetter

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.config.readiness import overdue_inputs
from flexbid.errors import ConfigError, SourceError
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import result_time
from flexbid.market.names import AUCTIONS
from flows import publish
from flows.accounts import catch_up, reprice, resettle, study
from flows.batch import Batch, raise_if_any, trade_batch
from flows.day import DISPATCH
from flows.look import BRIEF_LOOK, look_for_data
from warehouse.layout import Layout
from warehouse.series import SeriesStore

# A run that is started by hand earlier than this acts on what there is.
_EARLY = timedelta(minutes=15)
# The hourly settlement run picks up a result that takes longer.
_RESULT_WAIT = timedelta(hours=2)


@flow(name="flexbid-bid", flow_run_name="bid {auction}")
def bid_auction(config_path: str, auction: str, day: date | None = None) -> None:
    """Issue an auction's orders, waiting for late data until the margin before its gate."""
    config = load_config(config_path)
    held = _auction(config, auction, day, attrgetter("decision_time"))
    if held is None:
        return
    publish.name_run(config, f"bid {held.name} {held.day}")
    deadline = held.gate - timedelta(minutes=config.operations.gate_margin_minutes)
    refused = _wait(
        config,
        held,
        held.decision_time,
        deadline,
        lambda known: overdue_inputs(config, known, held),
    )
    _advance(config, held, refused, issue=(held.name,))


@flow(name="flexbid-clear", flow_run_name="clear {auction}")
def clear_auction(config_path: str, auction: str, day: date | None = None) -> None:
    """Wait for an auction's result, then clear the orders and reschedule."""
    config = load_config(config_path)
    held = _auction(config, auction, day, attrgetter("result_time"))
    if held is None:
        return
    publish.name_run(config, f"clear {held.name} {held.day}")

    def missing(known: Known) -> list[str]:
        due = known.time >= held.result_time and not result_time(known, held, live=True)
        return [f"the {held.name} result"] * due

    refused = _wait(
        config,
        held,
        held.result_time,
        min(held.result_time + _RESULT_WAIT, held.grid.start),
        missing,
    )
    _advance(config, held, refused)


@flow(name="flexbid-dispatch", flow_run_name="dispatch")
def dispatch_assets(config_path: str) -> None:
    """Store the set-points of the period that has just begun."""
    config, now = load_config(config_path), clock.now()
    publish.name_run(config, f"dispatch {now.astimezone(config.market.timezone):%Y-%m-%d %H:%M}")
    refused = look_for_data(str(config.path), now + BRIEF_LOOK)
    publish.refusals(config, refused)
    day, strategy = config.market.day_of(now), config.operations.strategy
    # Only a day that was bid live is dispatched.
    batch = replace(
        Batch.live(config, day, strategy, (DISPATCH,)), trade_live=False, refused=refused
    )
    outcome = trade_batch(batch)
    publish.steps(config, [run for run in outcome.runs if run.key.step != "settle"])
    raise_if_any(outcome.failures, refused)


@flow(name="flexbid-settle", flow_run_name="settle")
def settle_days(config_path: str = "flexbid.toml") -> int:
    """Ingest, catch up on recent days, and re-settle those with new data. Return how many."""
    config = load_config(config_path)
    publish.name_run(
        config, f"settle {clock.now().astimezone(config.market.timezone):%Y-%m-%d %H:%M}"
    )
    refused = look_for_data(str(config.path))
    publish.refusals(config, refused)
    outcome = catch_up(config, refused) + resettle(config)
    publish.steps(config, outcome.runs)
    publish.steps(config, study(config, (run.key.delivery_day for run in outcome.runs)).runs)
    raise_if_any(outcome.failures, refused)
    if refused:
        raise SourceError("\n".join(refused))
    return sum(run.key.step == "settle" for run in outcome.runs)


@flow(name="flexbid-reprice", flow_run_name="reprice {start} to {end}")
def reprice_days(
    start: date, end: date, config_path: str = "flexbid.toml", strategies: Sequence[str] = ()
) -> list[str]:
    """Put traded days on the configured terms. Return the `run_id` of each new settlement."""
    if end < start:
        raise ConfigError(f"The range ends on {end}, before it starts on {start}. Swap the days.")
    config = load_config(config_path)
    if refused := look_for_data(str(config.path)):
        raise SourceError("\n".join(refused))
    config.check_provided(SeriesStore(Layout(config.warehouse)).names)
    days = {start + timedelta(offset) for offset in range((end - start).days + 1)}
    outcome = resettle(config) + reprice(config, days, tuple(strategies))
    publish.steps(config, outcome.runs)
    raise_if_any(outcome.failures)
    return [run.run_id for run in outcome.runs if run.key.step == "settle"]


def _auction(
    config: Config, name: str, day: date | None, moment: Callable[[Auction], datetime]
) -> Auction | None:
    """With no day given, the one that this run was scheduled for, however late it starts."""
    if name not in AUCTIONS:
        raise ConfigError(f"There is no auction {name!r}. Choose from: {', '.join(AUCTIONS)}.")
    rehearsal = os.environ.get(clock.CLOCK_VARIABLE)
    scheduled = clock.now() if rehearsal else flow_run.scheduled_start_time
    today = config.market.day_of(scheduled)
    days = [day] if day else [today + timedelta(offset) for offset in range(-1, 3)]
    held = [a for each in days for a in config.market.auctions(each) if a.name == name]
    nearest = min(held, key=lambda auction: abs(moment(auction) - scheduled), default=None)
    if nearest is None or (not day and abs(moment(nearest) - scheduled) > timedelta(hours=13)):
        get_run_logger().info("The portfolio takes no part in %s on this day.", name)
        return None
    return nearest


def _wait(
    config: Config,
    auction: Auction,
    start: datetime,
    deadline: datetime,
    missing: Callable[[Known], list[str]],
) -> tuple[str, ...]:
    """Ingest from `start` until nothing is missing or `deadline` has come. Return the refusals."""
    # Around a change of timetable both crons fire daily, and the earlier must not act early.
    if start - clock.now() <= _EARLY or "auto-scheduled" in flow_run.tags:
        clock.sleep_until(start)
    store = SeriesStore(Layout(config.warehouse))
    span = auction.grid.start - timedelta(2), auction.grid.end
    while True:
        refused = look_for_data(str(config.path), max(deadline, clock.now() + BRIEF_LOOK))
        late = missing(store.history(config.used_series(), *span).as_of(clock.just_after()))
        if not late or clock.now() >= deadline:
            break
        get_run_logger().warning("Waiting until %s: %s", deadline, "; ".join(late))
        clock.sleep_until(min(clock.now() + timedelta(seconds=config.operations.poll_s), deadline))
    publish.refusals(config, refused)
    return refused


def _advance(
    config: Config, auction: Auction, refused: tuple[str, ...], issue: tuple[str, ...] = ()
) -> None:
    batch = Batch.live(config, auction.day, config.operations.strategy, issue)
    outcome = trade_batch(replace(batch, refused=refused))
    publish.steps(config, outcome.runs)
    publish.auction(config, auction, cleared=not issue)
    raise_if_any(outcome.failures, refused)
