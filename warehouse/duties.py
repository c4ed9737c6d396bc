"""The live steps that the calendar asks for now, and whether anyone is seeing to them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

from flexbid.config.model import Config
from flexbid.errors import WarehouseError
from flexbid.market.calendar import Auction
from flexbid.market.names import DAY_AHEAD
from warehouse.attempts import Attempts, attempts_at
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run, StepKey

START_S = 60.0
"""How long a scheduler may take to start a run."""
RESULT_WAIT = timedelta(hours=2)
"""The hourly settlement run picks up a result that takes longer."""
DORMANT = timedelta(days=30)
"""With no live bid for this long, the desk is not trading."""

_DECIDING, _LAST_CHANCE = timedelta(minutes=2), timedelta(minutes=3)


@dataclass(frozen=True)
class Duty:
    step: Literal["bid", "clear", "dispatch"]
    day: date
    auction: str | None
    due: datetime
    hung_at: datetime
    """A run that has not done it by then is taken to hang."""
    until: datetime

    @classmethod
    def bid(cls, config: Config, auction: Auction) -> "Duty":
        margin = timedelta(minutes=config.operations.gate_margin_minutes)
        hung_at = min(auction.gate - margin + _DECIDING, auction.gate - _LAST_CHANCE)
        return cls("bid", auction.day, auction.name, auction.decision_time, hung_at, auction.gate)

    @classmethod
    def clear(cls, auction: Auction) -> "Duty":
        until = min(auction.result_time + RESULT_WAIT, auction.grid.start)
        return cls("clear", auction.day, auction.name, auction.result_time, until, until)

    @classmethod
    def dispatch(cls, config: Config, now: datetime) -> "Duty":
        day = config.market.day_of(now)
        grid = config.market.settlement_grid(day)
        period = grid.part(grid.index(now), 1)
        return cls("dispatch", day, None, period.start, period.start + 2 * _DECIDING, period.end)

    @property
    def name(self) -> str:
        return f"{self.step}-{self.auction or f'{self.due.timestamp():.0f}'}-{self.day}"

    def __str__(self) -> str:
        return (
            f"{self.step} of {self.day}"
            if not self.auction
            else f"{self.auction} {self.step} for {self.day}"
        )


@dataclass(frozen=True)
class Owed:
    duty: Duty
    is_done: bool
    """Whether its result is stored, perhaps from an earlier attempt."""
    attempts: Attempts

    def trouble(self, now: datetime, waited_s: float = 0) -> str | None:
        """Why it needs another run. None while one is at work, or may be about to start."""
        if self.attempts.running_s is not None:
            hangs = now >= self.duty.hung_at and self.attempts.running_s > START_S
            return "its run does not finish" if hangs and not self.is_done else None
        if self.attempts.unfinished:
            return "its run ended before it had finished"
        waited_s = max(waited_s, (now - self.duty.due).total_seconds())
        return "no run has started" if waited_s >= START_S else None


def owed(config: Config, now: datetime) -> list[Owed]:
    """Each duty that is due and can still be done, unless a run has seen it through."""
    layout, books = Layout(config.warehouse), _Books(config)
    found = (
        Owed(duty, is_done, attempts_at(layout, duty.name))
        for duty, is_done in _due(config, now, books)
    )
    return [each for each in found if not each.is_done or each.attempts.unfinished]


def is_trading(config: Config, now: datetime) -> bool:
    today, books = config.market.day_of(now), _Books(config)
    days = (today - timedelta(offset) for offset in range(-1, DORMANT.days))
    return any(books.tried(day) for day in days)


def _due(config: Config, now: datetime, books: "_Books") -> Iterator[tuple[Duty, bool]]:
    today, strategy = config.market.day_of(now), config.strategy(config.operations.strategy)
    for day in (today + timedelta(offset) for offset in range(3)):
        for auction in config.market.auctions(day)[: None if strategy.trades_intraday else 1]:
            bid, clear = Duty.bid(config, auction), Duty.clear(auction)
            if bid.due <= now < bid.until and (
                auction.is_day_ahead or books.done("bid", day, DAY_AHEAD)
            ):
                yield bid, bool(books.done("bid", day, auction.name))
            if clear.due <= now < clear.until and books.done("bid", day, auction.name):
                yield clear, bool(books.done("reschedule", day, auction.name))
    if config.dispatch.enabled and strategy.uses_forecasts and books.done("bid", today, DAY_AHEAD):
        duty, run = Duty.dispatch(config, now), books.done("dispatch", today, None)
        yield duty, bool(run and run.started_at >= duty.due)


class _Books:
    """What cannot be read counts as not done, so that the step is tried and names the cause."""

    def __init__(self, config: Config) -> None:
        self._layout, self._strategy = Layout(config.warehouse), config.operations.strategy
        self._ledgers: dict[str, Ledger] = {}

    def done(self, step: str, day: date, auction: str | None) -> Run | None:
        with suppress(WarehouseError):
            return self._ledger(day).current(StepKey(step, day, auction, self._strategy, "live"))
        return None

    def tried(self, day: date) -> bool:
        with suppress(WarehouseError):
            return any(mode == "live" for _, mode in self._ledger(day).traded(day))
        return True

    def _ledger(self, day: date) -> Ledger:
        if (month := month_of(day)) not in self._ledgers:
            self._ledgers[month] = Ledger(self._layout, month)
        return self._ledgers[month]
