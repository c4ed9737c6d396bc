"""`flexbid status`: the days, the gaps and the next gates, with an exit code for a monitor."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from datetime import date, datetime, timedelta
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cli.loading import load_and_warn
from cli.options import ConfigPath, day_option
from cli.terminal import Format, say, show
from flexbid import clock
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import FlexbidError

if TYPE_CHECKING:
    from flexbid.config.model import Config
    from flexbid.config.readiness import Gap
    from warehouse.status import DayState

_WINDOW = timedelta(days=7)
_MOST_GAPS = 20


class Health(IntEnum):
    """The exit codes that Nagios and its relatives expect."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


Problem = tuple[Health, str]


def status(
    first: Annotated[
        date | None, day_option("--from", "By default, a week before the last.")
    ] = None,
    last: Annotated[date | None, day_option("--to", "By default, the last day traded.")] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Show the days, gaps and next gates. Exit 0 ok, 1 warning, 2 critical, 3 unknown."""
    problems: list[Problem] = []
    try:
        loaded, now = load_and_warn(config), clock.now()
        problems += _damage(loaded)
        is_damaged = any(level == Health.CRITICAL for level, _ in problems)
        problems += _overdue(loaded, now)
        with suppress(FlexbidError) if is_damaged else nullcontext():  # The damage is the cause.
            problems += _report(loaded, first, last, now)
            if loaded.outputs or loaded.devices:
                from flows.outputs import outstanding

                problems += [(Health(level), text) for level, text in outstanding(loaded)]
    except (FlexbidError, OSError) as error:
        say(str(error))
        if not problems:
            raise typer.Exit(Health.UNKNOWN) from None
        problems.append((Health.CRITICAL, str(error)))
    health = max((level for level, _ in problems), default=Health.OK)
    print(f"\n{health.name}")
    for level, text in sorted(problems, key=lambda problem: -problem[0]):
        print(f"  {level.name.lower()}: {text}")
    raise typer.Exit(health)


def _damage(config: "Config") -> Iterator[Problem]:
    from warehouse.inspection import inspect
    from warehouse.layout import Layout

    found = inspect(Layout(config.warehouse), thorough=False)
    yield from ((Health.CRITICAL, text) for text in found.damage.values())
    for path in found.foreign:
        yield Health.WARNING, f"{path} is not the warehouse's, and nothing reads it. Move it out."


def _overdue(config: "Config", now: datetime) -> Iterator[Problem]:
    """While there is still time to act."""
    from warehouse.duties import START_S, is_trading, owed

    for each in owed(config, now):
        duty = each.duty
        if each.is_done or not (each.attempts.is_begun or is_trading(config, now)):
            continue
        until = _local(config, duty.until)
        if why := each.trouble(now):
            level = Health.CRITICAL if duty.step == "bid" else Health.WARNING
            remedy = f" Run `flexbid run --day {duty.day}` before {until}." * bool(duty.auction)
            yield level, f"the {duty} is overdue: {why}.{remedy}"
        elif duty.step == "bid" and (now - duty.due).total_seconds() > 2 * START_S:
            yield Health.WARNING, f"the {duty} is still under way, and its gate is at {until}"


def _report(
    config: "Config", first: date | None, last: date | None, now: datetime
) -> list[Problem]:
    from warehouse.duties import DORMANT
    from warehouse.status import day_states, traded_span

    today = config.market.day_of(now)
    last_traded, first_live, last_live = traded_span(config.warehouse)
    trading_since = first_live if last_live and today - last_live < DORMANT else None
    last = last or (
        max(today + timedelta(1), last_live or today) if trading_since else last_traded or today
    )
    first = first or last - _WINDOW
    if last < first:
        raise FlexbidError(f"The range ends on {last}, before it starts on {first}. Swap the days.")
    states = day_states(config.warehouse, first, last)
    print(f"Days from {first} to {last}")
    columns = [
        "day",
        "strategy",
        "mode",
        "state",
        "bid",
        "cleared",
        "pending_periods",
        "total_eur",
        "why",
    ]
    show(columns, map(_row, states), Format.TABLE)

    gaps = _gaps(config, now, max(first, min((state.day for state in states), default=first)), last)
    print(f"\nGaps in the series: {len(gaps) or 'none'}")
    if gaps:
        rows = [(gap.series, _local(config, gap.start), _local(config, gap.end)) for gap in gaps]
        show(["series", "from", "to"], rows[-_MOST_GAPS:], Format.TABLE)

    print(f"\nNext gates, in {config.market.timezone}")
    coming = [
        a for n in range(3) for a in config.market.auctions(today + timedelta(n)) if a.gate > now
    ]
    gates = [
        (a.name, a.day, _local(config, a.decision_time), _local(config, a.gate)) for a in coming
    ]
    show(
        ["auction", "day", "decision", "gate"],
        sorted(gates, key=lambda row: row[3])[:4],
        Format.TABLE,
    )

    problems = [problem for state in states for problem in _problems(config, state, today)]
    if trading_since:
        problems += _gates_without_orders(config, states, max(first, trading_since), last, now)
    return problems


def _row(state: "DayState") -> tuple[object, ...]:
    stages = {
        "failed": state.failure,
        "settled": state.pending_periods == 0,
        "pending": state.total_eur is not None,
        "cleared": state.cleared,
        "bid": state.bid,
    }
    words = [next((name for name, reached in stages.items() if reached), "missed")]
    words += ["degraded"] * bool(state.fallbacks)
    missed = [f"missed {auction}" for auction in state.missed]
    why = "; ".join(filter(None, [state.failure, *missed, state.fallbacks, *state.awaited]))
    auctions = (" ".join(names) for names in (state.bid, state.cleared))
    total_eur = None if state.total_eur is None else round(state.total_eur, 2)
    return (
        state.day,
        state.strategy,
        state.mode,
        ", ".join(words),
        *auctions,
        state.pending_periods,
        total_eur,
        why,
    )


def _problems(config: "Config", state: "DayState", today: date) -> Iterator[Problem]:
    name = f"{state.day} {state.strategy}"
    if state.failure:
        yield Health.CRITICAL, f"{name} failed: {state.failure}"
    if state.mode == "live" and state.fallbacks and state.day >= today:
        yield Health.WARNING, f"{name} is degraded: {state.fallbacks}"
    if state.pending_periods and (today - state.day).days > config.operations.pending_days:
        yield Health.WARNING, f"{name} still has {state.pending_periods} pending periods"


def _gates_without_orders(
    config: "Config", states: list["DayState"], first: date, last: date, now: datetime
) -> Iterator[Problem]:
    """Going by the calendar, since a scheduler that is down records nothing."""
    name = config.operations.strategy
    bid = {
        (s.day, auction)
        for s in states
        if (s.strategy, s.mode) == (name, "live")
        for auction in s.bid
    }
    for offset in range((last - first).days + 1):
        auctions = config.market.auctions(first + timedelta(offset))
        for auction in auctions if config.strategy(name).trades_intraday else auctions[:1]:
            if auction.gate <= now and (auction.day, auction.name) not in bid:
                # Once the day is over, nothing can be done about it any more.
                level = Health.CRITICAL if now < auction.grid.end else Health.WARNING
                yield level, f"no {name} orders were issued for {auction.name} of {auction.day}"


def _gaps(config: "Config", now: datetime, first: date, last: date) -> list["Gap"]:
    from flexbid.config.readiness import find_gaps
    from flexbid.grid import Grid
    from warehouse.layout import Layout
    from warehouse.series import SeriesStore

    span = Grid.of_days(first, last, 60, config.market.timezone)
    history = SeriesStore(Layout(config.warehouse)).history(
        config.used_series(), span.start, span.end
    )
    gaps = find_gaps(config, history.as_of(now + timedelta(seconds=1)), first, last)
    return sorted(gaps, key=lambda gap: (gap.end, gap.series))


def _local(config: "Config", instant: datetime) -> str:
    return f"{instant.astimezone(config.market.timezone):%Y-%m-%d %H:%M %Z}"
