"""What each output is owed: the live decisions of which it has no final record.

Nothing is queued, so nothing is lost between a decision's commit and its sending.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from flexbid.config.model import Config
from flexbid.errors import WarehouseError
from flexbid.market.names import AUCTIONS, DAY_AHEAD
from flexbid.outputs.message import Heading
from flexbid.outputs.settings import Content, OutputSettings
from schemas.tables import OUTPUT_ATTEMPTS, RUNS
from warehouse import files, journal
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run
from warehouse.message_rows import Row, dispatched_period, message_rows

_CONTENTS: dict[str, Content] = {"bid": "orders", "reschedule": "plans", "dispatch": "setpoints"}
_DAYS_BACK, _DAYS_AHEAD = 7, 9  # Orders are issued up to a week before their gate.
_VERSIONS_PER_AUCTION = 1000


class Owed(NamedTuple):
    run: Run
    heading: Heading
    failures: list[Row]
    """Its attempts so far."""
    lapsed: Literal["superseded", "expired"] | None
    """Why, if it is too late for it."""


class Outbox:
    """The recent days, as they stand at `now`."""

    def __init__(self, config: Config, now: datetime) -> None:
        self._config, self._layout, self._now = config, Layout(config.warehouse), now
        self.today = config.market.day_of(now)
        self._ledgers: dict[str, Ledger] = {}
        days = [self.today + timedelta(n) for n in range(-_DAYS_BACK, _DAYS_AHEAD + 1)]
        runs, month = {}, month_of(self.today + timedelta(1))
        for each in sorted(set(map(month_of, days))):
            # Damage to a month that is over must not hold up tomorrow's orders.
            with suppress(WarehouseError) if each < month else nullcontext():
                runs[each] = files.read(self._layout, RUNS, each)
        attempts = pa.concat_tables(
            journal.entries(self._layout, OUTPUT_ATTEMPTS, *month) for month in runs.items()
        )
        firsts = attempts.group_by(["output", "content"]).aggregate([("attempted_at", "min")])
        self._since: dict[tuple[str, str], datetime] = {
            (row["output"], row["content"]): row["attempted_at_min"] for row in firsts.to_pylist()
        }
        is_recent = pc.field("delivery_day") >= days[0]
        self._attempts: list[Row] = attempts.filter(is_recent).to_pylist()
        decisions = pa.concat_tables(runs.values()).filter(
            is_recent
            & (pc.field("mode") == "live")
            & (pc.field("strategy") == config.operations.strategy)
            & pc.field("step").isin(list(_CONTENTS) if config.portfolio.flexible else ["bid"])
            & pc.field("status").isin(["ok", "degraded"])
        )
        self._subjects: dict[tuple[object, ...], list[Run]] = defaultdict(list)
        for run in sorted(map(Run.from_row, decisions.to_pylist()), key=_version):
            step, day, auction, *_ = run.key
            self._subjects[_CONTENTS[step], day, step == "bid" and auction].append(run)

    def new_to(self, output: OutputSettings) -> list[Content]:
        """What it has no record of. The first record says from when it is owed that."""
        return [c for c in dict.fromkeys(output.deliver) if (output.name, c) not in self._since]

    def owed(self, output: OutputSettings) -> Iterator[Owed]:
        tried: dict[str, list[Row]] = defaultdict(list)
        for row in self._attempts:
            if row["output"] == output.name:
                tried[row["decision_id"]].append(row)
        for (content, *_), runs in self._subjects.items():
            if content not in output.deliver:
                continue
            since = self._since.get((output.name, str(content)), self._now)
            for run, successor in zip(runs, [*runs[1:], None], strict=True):
                rows = tried[run.run_id]
                if any(row["outcome"] != "failed" for row in rows):
                    continue
                if not rows and self._is_history(run, successor, since):
                    continue
                heading = self._heading(run)
                if successor and successor.finished_at < heading.valid_until:
                    yield Owed(run, heading, rows, "superseded")
                else:
                    is_late = self._now >= heading.valid_until
                    yield Owed(run, heading, rows, "expired" if is_late else None)

    def lost(self, output: OutputSettings) -> list[Row]:
        """Its last word on each subject of the days that are not over, where that never arrived."""
        own = [row for row in self._attempts if row["output"] == output.name]
        latest = {runs[-1].run_id for runs in self._subjects.values()}
        latest -= {row["decision_id"] for row in own if row["outcome"] == "sent"}
        return [
            row
            for row in own
            if row["outcome"] in ("abandoned", "expired")
            and row["decision_id"] in latest
            and row["delivery_day"] >= self.today
        ]

    def rows(self, run: Run) -> list[Row]:
        day = run.key.delivery_day
        return message_rows(self._ledger(day), run, self._config.market.settlement_grid(day).start)

    def record(self, rows: Sequence[Mapping[str, Any]]) -> None:
        days = sorted({row["delivery_day"] for row in rows})
        for day in days:
            own = [row for row in rows if row["delivery_day"] == day]
            journal.append(self._ledger(day), OUTPUT_ATTEMPTS, day, own)
        for day in days:
            self._ledger(day).commit()

    def _is_history(self, run: Run, successor: Run | None, since: datetime) -> bool:
        """Whether it had lapsed before the output was added. This reads no rows, as it recurs."""
        if successor and successor.finished_at <= since:
            return True
        if run.key.step == "dispatch":
            return self._period_end(run) <= since
        # A bid from after its gate only records what the exchange reported.
        return self._valid_until(run) <= max(since, run.finished_at)

    def _heading(self, run: Run) -> Heading:
        return Heading(
            portfolio=self._config.portfolio.settings.name,
            strategy=self._config.operations.strategy,
            content=_CONTENTS[run.key.step],
            delivery_day=run.key.delivery_day,
            auction=run.key.auction,
            version=_version(run),
            run_id=run.run_id,
            decided_at=run.finished_at,
            valid_until=self._valid_until(run),
            fallbacks=run.fallbacks,
        )

    def _valid_until(self, run: Run) -> datetime:
        (step, day, name, *_), market = run.key, self._config.market
        if step == "dispatch":
            try:
                return dispatched_period(self._ledger(day), run)[1]
            except WarehouseError:  # Sending them fails with this too, and spares the orders.
                return self._period_end(run)
        if step == "reschedule":
            return market.settlement_grid(day).end
        auction = market.auction(name or DAY_AHEAD, day)
        return auction.gate if auction else run.finished_at

    def _period_end(self, run: Run) -> datetime:
        """Of the period that it began in: its own, or the next if it began just as that ended."""
        grid = self._config.market.settlement_grid(run.key.delivery_day)
        return grid.part(grid.index(run.started_at), 1).end

    def _ledger(self, day: date) -> Ledger:
        month = month_of(day)
        if month not in self._ledgers:
            self._ledgers[month] = Ledger(self._layout, month)
        return self._ledgers[month]


def _version(run: Run) -> int:
    """A later auction's plan replaces an earlier one's, however often that was made again."""
    rank = AUCTIONS.index(run.key.auction or DAY_AHEAD) if run.key.step == "reschedule" else 0
    return rank * _VERSIONS_PER_AUCTION + run.version
