"""The scheduled flows: bid before a gate, clear after a result, and keep the accounts current."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from operator import attrgetter
from typing import Any

from prefect import Flow, State, flow, get_run_logger
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.config.readiness import overdue_inputs
from flexbid.errors import ConfigError, SourceError
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import result_time
from flexbid.market.names import AUCTIONS
from flows import events, publish
from flows.accounts import catch_up, reprice, resettle, study
from flows.batch import Batch, raise_if_any, trade_batch
from flows.day import DISPATCH
from flows.events import reporting_failure
from flows.look import BRIEF_LOOK, look_for_data
from flows.outputs import command_devices, read_devices
from flows.staleness import is_stale
from warehouse.attempts import attempting
from warehouse.duties import Duty, is_trading, owed
from warehouse.layout import Layout
from warehouse.series import SeriesStore

# A run that is started by hand earlier than this acts on what there is.
_EARLY = timedelta(minutes=15)
_LONGEST_LOOK = timedelta(minutes=2)


def _tell_of_end(ended: Flow[..., Any], run: FlowRun, state: State) -> None:
    """A worker calls this. Under `serve`, the runner tells of it."""
    why = f"its run ended as {state.name}: {state.message or 'no reason was given'}"
    events.emit(events.of_ended_run(run.parameters, ended.name.removeprefix("flexbid-"), why))


_HOOKS: dict[str, Any] = {"on_crashed": [_tell_of_end], "on_cancellation": [_tell_of_end]}


@flow(name="flexbid-bid", flow_run_name="bid {auction}", **_HOOKS)
def bid_auction(config_path: str, auction: str, day: date | None = None) -> None:
    """Issue an auction's orders, waiting for late data until the margin before its gate."""
    with reporting_failure(config_path, "bid", auction=auction, delivery_day=day):
        config = load_config(config_path)
        held = _auction(config, auction, day, attrgetter("decision_time"))
        if held is None:
            return
        with attempting(Layout(config.warehouse), Duty.bid(config, held).name):
            publish.name_run(config, f"bid {held.name} {held.day}")
            refused = _wait(
                config,
                held,
                held.decision_time,
                held.gate - timedelta(minutes=config.operations.gate_margin_minutes),
                lambda known: overdue_inputs(config, known, held),
            )
            _advance(config, held, refused, issue=(held.name,))


@flow(name="flexbid-clear", flow_run_name="clear {auction}", **_HOOKS)
def clear_auction(config_path: str, auction: str, day: date | None = None) -> None:
    """Wait for an auction's result, then clear the orders and reschedule."""
    with reporting_failure(config_path, "clear", auction=auction, delivery_day=day):
        config = load_config(config_path)
        held = _auction(config, auction, day, attrgetter("result_time"))
        if held is None:
            return

        def missing(known: Known) -> list[str]:
            due = known.time >= held.result_time and not result_time(known, held, live=True)
            return [f"the {held.name} result"] * due

        duty = Duty.clear(held)
        with attempting(Layout(config.warehouse), duty.name):
            publish.name_run(config, f"clear {held.name} {held.day}")
            _advance(config, held, _wait(config, held, duty.due, duty.until, missing))


@flow(name="flexbid-dispatch", flow_run_name="dispatch", **_HOOKS)
def dispatch_assets(config_path: str) -> None:
    """Store the set-points of the period that has just begun."""
    if _is_stale("dispatch"):
        return
    with reporting_failure(config_path, "dispatch"):
        config, now = load_config(config_path), clock.now()
        duty = Duty.dispatch(config, now)
        with attempting(Layout(config.warehouse), duty.name):
            publish.devices(config, read_devices(config))  # While the period has only just begun.
            publish.name_run(config, f"dispatch {_local(config, now)}")
            refused = look_for_data(str(config.path), now + BRIEF_LOOK)
            publish.refusals(config, refused)
            batch = Batch.live(config, duty.day, config.operations.strategy, (DISPATCH,))
            with publish.handing_on(config):
                try:  # Only a day that was bid live is dispatched.
                    outcome = trade_batch(replace(batch, trade_live=False, refused=refused))
                finally:
                    publish.devices(config, command_devices(config))
            publish.steps(config, [run for run in outcome.runs if run.key.step != "settle"])
            raise_if_any(outcome.failures, refused)


@flow(name="flexbid-settle", flow_run_name="settle", **_HOOKS)
def settle_days(config_path: str = "flexbid.toml") -> int:
    """Ingest, catch up on recent days, and re-settle those with new data. Return how many."""
    if _is_stale("settle"):
        return 0
    with reporting_failure(config_path, "settle"):
        config = load_config(config_path)
        publish.name_run(config, f"settle {_local(config, clock.now())}")
        refused = look_for_data(str(config.path))
        publish.refusals(config, refused)
        with publish.handing_on(config):
            outcome = catch_up(config, refused)
        outcome += resettle(config)
        publish.steps(config, outcome.runs)
        publish.steps(config, study(config, (run.key.delivery_day for run in outcome.runs)).runs)
        raise_if_any(outcome.failures, refused)
        if refused:
            raise SourceError("\n".join(refused))
        return sum(run.key.step == "settle" for run in outcome.runs)


@flow(name="flexbid-guard", flow_run_name="guard")
def guard_gates(config_path: str) -> None:
    """Alert and bid, if orders are overdue and no run is at work on them."""
    if _is_stale("guard"):
        return
    with reporting_failure(config_path, "guard"):
        config, now = load_config(config_path), clock.now()
        bids = [each for each in owed(config, now) if each.duty.step == "bid"]
    for each in bids:
        if (why := each.trouble(now)) and (each.attempts.unfinished or is_trading(config, now)):
            if not each.is_done:
                events.emit(events.about(config, events.OVERDUE, each.duty, why))
            events.emit(events.about(config, events.RETRIED, each.duty, why))
            do(config_path, "bid", each.duty.auction or "", each.duty.day)


def do(config_path: str, step: str, auction: str, day: date) -> None:
    """Run the flow for a duty."""
    if step == "dispatch":
        dispatch_assets(config_path)
    else:
        {"bid": bid_auction, "clear": clear_auction}[step](config_path, auction, day)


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


def _is_stale(step: str) -> bool:
    if stale := is_stale(step, flow_run.tags, flow_run.scheduled_start_time):
        get_run_logger().info("This run is too late, and a later one does its work.")
    return stale


def _local(config: Config, instant: datetime) -> str:
    return f"{instant.astimezone(config.market.timezone):%Y-%m-%d %H:%M}"


def _auction(
    config: Config, name: str, day: date | None, moment: Callable[[Auction], datetime]
) -> Auction | None:
    """With no day given, the one that this run was scheduled for, however late it starts."""
    if name not in AUCTIONS:
        raise ConfigError(f"There is no auction {name!r}. Choose from: {', '.join(AUCTIONS)}.")
    rehearsal = os.environ.get(clock.CLOCK_VARIABLE)
    scheduled = clock.now() if rehearsal else flow_run.scheduled_start_time
    # Prefect's own type of date would give the same inputs another fingerprint.
    scheduled = datetime.fromtimestamp(scheduled.timestamp(), UTC)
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
    look = BRIEF_LOOK  # A slow service gets longer only while something that is needed is missing.
    while True:
        now = clock.now()
        refused = look_for_data(str(config.path), max(min(now + look, deadline), now + BRIEF_LOOK))
        look = min(2 * look, _LONGEST_LOOK)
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
    with publish.handing_on(config):
        outcome = trade_batch(replace(batch, refused=refused))
    publish.steps(config, outcome.runs)
    publish.auction(config, auction, cleared=not issue)
    raise_if_any(outcome.failures, refused)
