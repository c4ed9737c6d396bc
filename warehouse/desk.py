"""What every step works on: one strategy on one delivery day."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from flexbid import clock
from flexbid.arrays import Floats
from flexbid.config import amendments
from flexbid.config.model import Config
from flexbid.config.terms import Terms
from flexbid.decisions.setup import Setup
from flexbid.delivery.record import Delivered
from flexbid.errors import WarehouseError
from flexbid.forecasting.forecast import MEMORY_DAYS
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME, History, Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import LATER_RESULTS_DAYS
from flexbid.market.names import AUCTIONS, DAY_AHEAD
from flexbid.market.orders import Orders
from flexbid.network.charges.meters import GridMeter
from flexbid.optimization.settings import SolveReport
from flexbid.plan import Plan, overlaid
from flexbid.strategy import Strategy
from schemas.tables import (
    BIDS,
    BLOCK_BIDS,
    DELIVERIES,
    PLAN_LEVELS,
    PLAN_PARTS,
    PLANS,
    REACTIVE_SETPOINTS,
    SETPOINTS,
    TERMS,
    Table,
)
from warehouse import rows
from warehouse.delivery_rows import to_delivered
from warehouse.files import Columns
from warehouse.fingerprint import fingerprint
from warehouse.lateness import called_late
from warehouse.ledger import Ledger, Run, StepKey, WrittenOffError
from warehouse.manifest import REMEDY

LIVE, SIMULATED = "live", "simulated"


@dataclass(frozen=True)
class Output:
    """What a step produced."""

    tables: Mapping[Table, Sequence[Columns]] = field(default_factory=dict)
    fallbacks: tuple[str, ...] = ()
    report: SolveReport | None = None
    status: str | None = None
    """Left out, it is `ok` or `degraded` according to the fallbacks."""


def history_span(config: Config, first: date, last: date) -> tuple[datetime, datetime]:
    """All that the steps of these days can read."""
    first -= timedelta(MEMORY_DAYS + config.forecast.error_days + 2)
    grid = Grid.of_days(first, last + timedelta(LATER_RESULTS_DAYS), 60, config.market.timezone)
    return grid.start, grid.end


class Desk:
    """Not a dataclass, as Prefect would search all through one for futures at every task."""

    def __init__(
        self,
        config: Config,
        history: History,
        ledger: Ledger,
        name: str,
        day: date,
        mode: str,
        *,
        renews: bool = False,
    ) -> None:
        self.config, self.ledger, self._history = config, ledger, history
        # The accounts of a strategy outlive its place in the configuration.
        self.name, self.strategy = name, config.strategies.get(name, Strategy())
        if mode == LIVE and self.strategy.day_ahead == "perfect":
            self.strategy = Strategy()
        self.day, self.mode, self.renews = day, mode, renews
        """With `renews`, the day takes its terms from the configuration, as it is being decided."""
        self.memo: dict[object, Any] = {}
        self._cautions: list[str] = []
        self.repricing = self.after_repricing = False
        self.grid = config.market.settlement_grid(day)
        auctions = config.market.auctions(day)
        self.auctions = auctions if self.strategy.trades_intraday else auctions[:1]
        if self.live:  # Orders once issued count, whatever the configuration says now.
            self.auctions = tuple(
                sorted({*self.auctions, *self.auctions_bid()}, key=lambda a: a.gate)
            )
        self.attempting = self.key("bid", auctions[0])
        """The step to blame for a failure."""

    @property
    def live(self) -> bool:
        return self.mode == LIVE

    @property
    def dispatches(self) -> bool:
        return self.config.dispatch.enabled and self.strategy.uses_forecasts

    @property
    def is_on_record(self) -> bool:
        return bool(self.done("terms", None) or self.done("settle", None))

    @property
    def has_hindsight(self) -> bool:
        """A day that is only accounted for goes by how it was traded."""
        if self.renews or not self.done("reschedule", self.auctions[0]):
            return self.strategy.day_ahead == "perfect"
        return not self.done("bid", self.auctions[0])

    def repriced(self) -> "Desk":
        """The same day on the configured terms."""
        desk = self.on(self.day)
        desk.terms = amendments.repriced(self.terms, self.configured_terms, clock.now())
        desk.repricing = True
        return desk

    def on(self, day: date, mode: str | None = None) -> "Desk":
        """The same book on another day, to read from. Live, the assets outlast their strategy."""
        ledger, name = self.ledger.of_day(day), self.name
        if self.live:
            books = (
                n
                for n in (name, *(n for n, _ in ledger.traded(day)))
                if ledger.current(StepKey("bid", day, DAY_AHEAD, n, LIVE))
            )
            name = next(books, name)
        return Desk(self.config, self._history, ledger, name, day, mode or self.mode)

    @contextmanager
    def going_on_without(self, days: str, *, deciding: bool = True) -> Iterator[None]:
        """Damage to an earlier day must not cost a gate. Accounts wait until it is written off."""
        try:
            yield
        except (WarehouseError, WrittenOffError) as error:
            if isinstance(error, WarehouseError) and not (self.live and deciding):
                raise
            cause = str(error).removesuffix(f" {REMEDY}").rstrip(".")
            self._cautions.append(f"{days} cannot be read ({cause}): assets start as configured")

    @cached_property
    def configured_terms(self) -> Terms:
        return Terms.of(self.config, self.grid, self.strategy)

    @cached_property
    def terms(self) -> Terms:
        run, current, now = self.done("terms", None), self.configured_terms, clock.now()
        if run is None or self.renews:
            with self.going_on_without(str(self.day - timedelta(1))):
                if self.live and (eve := self.on(self.day - timedelta(1))).done("terms", None):
                    return amendments.with_begun_stays(current, eve.terms, now).around(self.grid)
            return current
        kept = rows.to_terms(self.ledger.rows(TERMS, run))
        if not self.live:
            return kept
        is_over, settlement = now >= self.grid.end, self.done("settle", None)
        if not (is_over and settlement and settlement.status in ("ok", "degraded")):
            provided = self.config.provided_series
            kept = amendments.with_series(kept, current, provided, is_over=is_over)
        return amendments.with_bookings(kept, current, now, only_reports=is_over)

    @cached_property
    def setup(self) -> Setup:
        terms = self.terms
        agreed = replace(
            self.config.setup, portfolio=terms.portfolio, network=terms.network, meters=terms.meters
        )
        if not self.live:
            return agreed
        lowered = amendments.within_lowered_limits(terms, self.configured_terms)
        return replace(agreed, portfolio=lowered.portfolio, network=lowered.network, agreed=agreed)

    @property
    def meters(self) -> tuple[GridMeter, ...]:
        """Those at which the day pays network charges."""
        return () if self.lacks_terms else self.terms.meters

    @property
    def has_peak_charge(self) -> bool:
        return any(meter.tariff.peak_eur_mw_month for meter in self.meters)

    @property
    def lacks_terms(self) -> bool:
        """Whether format 1 saw the day out. It stored the meters and the costs, and no more."""
        is_over = not self.live or clock.now() >= self.grid.end
        return (
            is_over
            and not (self.renews or self.repricing)
            and not self.done("terms", None)
            and bool(self.done("settle", None))
        )

    def auctions_bid(self) -> list[Auction]:
        # An auction that was never bid need not even fit the settlement periods.
        keys = (StepKey("bid", self.day, name, self.name, self.mode) for name in AUCTIONS)
        names = (key.auction for key in keys if self.ledger.current(key))
        held = (self.config.market.auction(name, self.day) for name in names if name)
        return [auction for auction in held if auction and self.done("bid", auction)]

    def known_at(self, time: datetime) -> Known:
        return self._history.as_of(min(time, clock.just_after()) if self.live else time)

    def known_for_bid(self, auction: Auction) -> Known:
        """The view at the decision time, or a live run's latest if data came in after that."""
        latest = self.known_at(auction.gate)
        if self.live and latest.has_late_news(auction.decision_time):
            return latest
        return self.known_at(auction.decision_time)

    def outcome(self) -> Known:
        """Everything on record, for the accounts. No decision may use it."""
        return self.known_at(END_OF_TIME)

    def seen(self, known: Known) -> str:
        """A checksum of all the data that a decision with this view can rest on."""
        portfolio, market = self.terms.portfolio, self.config.market
        charges = (name for meter in self.terms.meters for name in meter.tariff.series.values())
        series = tuple(sorted({*self.config.used_series(), *portfolio.series, *charges}))
        start, _ = history_span(self.config, self.day, self.day)
        end = market.settlement_grid(self.day + timedelta(portfolio.memory_days > 0)).end
        key = ("seen", series, start, end)
        return known.memo(key, lambda: fingerprint(known.digest(series, start, end)))

    def orders(self, auction: Auction) -> Orders | None:
        if (run := self.done("bid", auction)) is None:
            return None
        simple, blocks = (self.ledger.rows(table, run) for table in (BIDS, BLOCK_BIDS))
        return rows.to_orders(simple, auction.grid, blocks)

    def plans(self, auctions: tuple[Auction, ...], time: datetime = END_OF_TIME) -> dict[str, Plan]:
        """The plans as they stood after the last of `auctions`, or at `time`."""
        runs = (self.done("reschedule", auction) for auction in reversed(auctions))
        made = next((run for run in runs if run and (run.decision_time or time) <= time), None)
        return self.read_plans(made) if made else {}

    def all_plans(self, time: datetime = END_OF_TIME) -> dict[str, Plan]:
        return self.plans(self._planned_auctions(), time)

    def setpoints(self) -> dict[str, Plan]:
        run = self.done("dispatch", None)
        return self.read_plans(run, SETPOINTS) if run else {}

    def orders_in_force(self, time: datetime = END_OF_TIME) -> dict[str, Plan]:
        """The set-points issued by `time`, and for other periods the plans as they stood."""
        if self.terms.unmanaged:
            return {}
        return overlaid(self.all_plans(time), self.setpoints(), self.grid.index(time) + 1)

    def reactive_in_force(self) -> dict[str, Floats]:
        """An inverter that was told nothing gives no reactive power."""
        found: dict[str, Floats] = {}
        runs = [
            *(self.done("reschedule", each) for each in self._planned_auctions()),
            self.done("dispatch", None),
        ]
        for run in filter(None, runs):
            for name, mvar in rows.to_reactive(
                self.ledger.rows(REACTIVE_SETPOINTS, run), self.grid
            ).items():
                found[name] = np.where(np.isnan(mvar), found.get(name, 0.0), mvar)
        return found

    def delivered(self) -> dict[str, Delivered]:
        """Empty until the day has a record of delivery."""
        if (run := self.done("deliver", None)) is None:
            return {}
        return to_delivered(
            *(self.ledger.rows(t, run) for t in (DELIVERIES, PLAN_PARTS, PLAN_LEVELS))
        )

    def read_plans(self, run: Run, table: Table = PLANS) -> dict[str, Plan]:
        if (run.run_id, table) not in self.memo:
            self.memo[run.run_id, table] = rows.to_plans(
                *(self.ledger.rows(each, run) for each in (table, PLAN_PARTS, PLAN_LEVELS))
            )
        return dict(self.memo[run.run_id, table])

    def _planned_auctions(self) -> tuple[Auction, ...]:
        """The record decides, as a day outlasts changes to the configuration."""
        names = (
            name
            for name in AUCTIONS
            if self.ledger.current(StepKey("reschedule", self.day, name, self.name, self.mode))
        )
        return tuple(
            sorted(
                filter(None, (self.config.market.auction(name, self.day) for name in names)),
                key=lambda a: a.gate,
            )
        )

    def key(self, step: str, auction: Auction | None) -> StepKey:
        strategy = None if step in ("forecast", "score") else self.name  # Strategies share these.
        return StepKey(step, self.day, auction.name if auction else None, strategy, self.mode)

    def done(self, step: str, auction: Auction | None) -> Run | None:
        run = self.ledger.current(self.key(step, auction))
        return run if run and run.status != "withdrawn" else None

    def perform(
        self,
        key: StepKey,
        inputs: str,
        work: Callable[[], Output],
        seen_until: datetime | None = None,
        gate: datetime | None = None,
    ) -> None:
        """Do a step and record it, unless it was last done on the same inputs."""
        self.attempting = self.attempting if key.step == "terms" else key
        if self.ledger.is_done(key, inputs):
            return
        started_at = clock.now()
        output = work()
        # Only the wording looks past the decision, once the work is done.
        stored, zone = self._history.as_of(END_OF_TIME), self.config.market.timezone
        worded = (called_late(note, stored, self.grid, zone) for note in output.fallbacks)
        cautions = (
            self._cautions if key.step in ("bid", "reschedule", "dispatch", "deliver") else ()
        )
        notes = "; ".join(dict.fromkeys([*worded, *cautions])) or None
        status = output.status or ("degraded" if notes else "ok")
        run = Run(key, status, inputs, started_at, clock.now(), seen_until, notes, output.report)
        self.ledger.record(replace(run, gate=gate), output.tables)
        if self.live and not self.repricing:  # New terms and their accounts appear together.
            self.ledger.commit()
