"""What every step works on: one strategy on one delivery day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

from flexbid import clock
from flexbid.config.model import Config
from flexbid.decisions.situation import Situation
from flexbid.delivery.physics import Delivery
from flexbid.forecasting.forecast import MEMORY_DAYS
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME, History, Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import LATER_RESULTS_DAYS
from flexbid.market.names import AUCTIONS
from flexbid.market.orders import Orders
from flexbid.optimization.settings import SolveReport
from flexbid.plan import Plan
from flexbid.strategy import Strategy
from flexbid.studies.day import PlannedDay
from schemas.tables import (
    BIDS,
    PLAN_PARTS,
    PLANS,
    Table,
)
from warehouse import rows
from warehouse.files import Columns
from warehouse.fingerprint import fingerprint
from warehouse.ledger import Ledger, Run, StepKey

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
        self, config: Config, history: History, ledger: Ledger, name: str, day: date, mode: str
    ) -> None:
        self.config, self.ledger, self._history = config, ledger, history
        # The accounts of a strategy outlive its place in the configuration.
        self.name, self.strategy = name, config.strategies.get(name, Strategy())
        self.day, self.mode = day, mode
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
        series, (start, _) = (
            self.config.used_series(),
            history_span(self.config, self.day, self.day),
        )
        key = ("seen", series, start, self.grid.end)
        return known.memo(key, lambda: fingerprint(known.digest(series, start, self.grid.end)))

    def situation(self, auction: Auction, known: Known, *, cleared: bool = False) -> Situation:
        """The state of play before `auction`, or with its own orders too."""
        earlier = self.auctions[: self.auctions.index(auction)]
        held = {each: self.orders(each) for each in ((*earlier, auction) if cleared else earlier)}
        orders = {each: placed for each, placed in held.items() if placed is not None}
        bid = self.done("bid", auction) if cleared else None
        bid_time = bid.decision_time if bid else (None if cleared else known.time)
        plans = self.plans(earlier)
        return Situation(
            self.config.setup,
            self.strategy,
            auction,
            known,
            orders,
            plans,
            self.live,
            bid_time,
            self.before(known.time),
        )

    def world(self) -> Delivery:
        portfolio, zone = self.config.portfolio, self.config.market.timezone
        return Delivery(portfolio, zone, self.grid, self.outcome(), self.before(None), self.live)

    def inputs(self, situation: Situation) -> str:
        """The fingerprint of a decision."""
        config = self.config
        return fingerprint(
            (config.portfolio, config.forecast, config.solver, config.network, self.strategy),
            (self.auctions, self.grid, situation.orders, situation.plans, situation.before),
            [
                asset.own_data(self.grid, config.market.timezone)
                for asset in config.portfolio.flexible
            ],
            self.seen(situation.known),
        )

    def orders(self, auction: Auction) -> Orders | None:
        run = self.done("bid", auction)
        return rows.to_orders(self.ledger.rows(BIDS, run), auction.grid) if run else None

    def plans(self, auctions: tuple[Auction, ...]) -> dict[str, Plan]:
        """The plans as they stood after the last of `auctions`."""
        for auction in reversed(auctions):
            if run := self.done("reschedule", auction):
                return self.read_plans(run)
        return {}

    def read_plans(self, run: Run, table: Table = PLANS) -> dict[str, Plan]:
        ledger = self.ledger.of_day(run.key.delivery_day)
        return rows.to_plans(ledger.rows(table, run), ledger.rows(PLAN_PARTS, run))

    def final_plan(self, day: date, time: datetime | None = None) -> Run | None:
        """The step with a day's plans: as delivered, or as they stood at `time`."""
        runs = self.ledger.of_day(day).steps(day, self.name, self.mode)
        steps = (
            ("reschedule",)
            if time and self.strategy.day_ahead != "perfect"
            else ("reschedule", "deliver")
        )
        made = [
            (run.key.step == "deliver", run.decision_time, run.key.auction or "", run)
            for run in runs
            if run.key.step in steps and run.status != "withdrawn" and run.decision_time
            if run.decision_time <= (time or END_OF_TIME)
        ]
        return max(made, key=lambda each: each[:3])[3] if made else None

    def before(self, time: datetime | None) -> dict[str, Plan]:
        """The unbroken run of earlier days' plans, for the assets that remember any."""
        before: dict[str, Plan] = {}
        for back in range(1, self.config.portfolio.memory_days + 1):
            run = self.final_plan(self.day - timedelta(back), time)
            if run is None:
                break
            plans = self.read_plans(run)
            for asset in self.config.portfolio.flexible:
                if back <= asset.memory_days and asset.name in plans:
                    before[asset.name] = plans[asset.name].then(
                        before.get(asset.name, Plan.empty())
                    )
        return before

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
        self.attempting = key
        latest = self.ledger.latest(key)
        if latest and latest.fingerprint == inputs:
            return
        started_at = clock.now()
        output = work()
        notes = "; ".join(dict.fromkeys(output.fallbacks)) or None
        status = output.status or ("degraded" if notes else "ok")
        run = Run(key, status, inputs, started_at, clock.now(), seen_until, notes, output.report)
        self.ledger.record(replace(run, gate=gate), output.tables)
        if self.live:
            self.ledger.commit()


def planned_day(desk: Desk) -> PlannedDay | None:
    """None until there is a day-ahead plan."""
    run = desk.done("reschedule", desk.auctions[0])
    if run is None or run.decision_time is None:
        return None
    hindsight = desk.strategy.day_ahead == "perfect"
    known = desk.outcome() if hindsight else desk.known_at(run.decision_time)
    situation = desk.situation(desk.auctions[0], known, cleared=not hindsight)
    return PlannedDay(situation, desk.plans(desk.auctions))
