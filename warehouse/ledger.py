"""The steps of one month of delivery days, and the rows that they wrote.

A step's rows count only once `runs` lists it, and that file is replaced last. So a commit
appears whole or not at all, however many tables it touches and wherever it is interrupted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any, NamedTuple
from uuid import uuid4

import pyarrow as pa
import pyarrow.compute as pc

from flexbid import clock
from flexbid.config.terms import series_of
from flexbid.optimization.settings import SolveReport
from schemas.tables import METERS, RUNS, STEP_TABLES, TERMS, Table
from schemas.validation import arrow_schema
from warehouse import files
from warehouse.files import Columns
from warehouse.layout import Layout, month_of
from warehouse.views import NO_OUTPUT

_TOO_LATE = "the orders were ready only after the gate"


class StepKey(NamedTuple):
    """A newer run with the same key replaces an older one."""

    step: str
    delivery_day: date
    auction: str | None
    strategy: str | None
    mode: str


@dataclass(frozen=True)
class Run:
    key: StepKey
    status: str
    fingerprint: str
    started_at: datetime
    finished_at: datetime
    decision_time: datetime | None = None
    fallbacks: str | None = None
    report: SolveReport | None = None
    run_id: str = field(default_factory=lambda: uuid4().hex)
    version: int = 0
    ingests_seen: int = 0
    gate: datetime | None = None
    """Committed at or after this, the run is recorded as missed and its rows are dropped."""

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "Run":
        key = StepKey(*(row[name] for name in StepKey._fields))
        return cls(key, **{name: row[name] for name in _OWN_COLUMNS})

    def to_row(self) -> dict[str, Any]:
        row = self.key._asdict() | {name: getattr(self, name) for name in _OWN_COLUMNS}
        if report := self.report:
            row |= {
                "solver_status": report.status,
                "solver_seconds": report.seconds,
                "objective_eur": report.objective_eur,
                "gap": report.gap,
                "gap_limit": report.settings.mip_gap,
                "time_limit_s": report.settings.time_limit_s,
            }
        return row


_OWN_COLUMNS = tuple(
    name for name in Run.__dataclass_fields__ if name not in ("key", "report", "gate")
)


class Ledger:
    """Reads its own writes at once; others see them after `commit`."""

    def __init__(self, layout: Layout, month: str, ingests_seen: int = 0) -> None:
        self._layout, self._month, self._ingests_seen = layout, month, ingests_seen
        self.committed: list[Run] = []
        self._others: dict[str, Ledger] = {}
        self._pending: dict[str, tuple[Run, dict[Table, pa.Table]]] = {}
        self._load()

    def of_day(self, day: date) -> "Ledger":
        """This ledger, or another month's to read from."""
        month = month_of(day)
        if month != self._month and month not in self._others:
            self._others[month] = Ledger(self._layout, month)
        return self._others.get(month, self)

    def current(self, key: StepKey) -> Run | None:
        """The run whose rows count."""
        return self._current.get(key)

    def latest(self, key: StepKey) -> Run | None:
        """The last attempt, even if it failed."""
        return self._latest.get(key)

    def steps(self, day: date, strategy: str | None, mode: str) -> list[Run]:
        return [
            run
            for key, run in self._current.items()
            if (key.delivery_day, key.strategy, key.mode) == (day, strategy, mode)
        ]

    def traded(self, day: date) -> list[tuple[str, str]]:
        """Each strategy and mode that has accounts for the day, or may yet have live ones."""
        keys = [key for key in self._current if key.step == "settle"]
        keys += [key for key in self._latest if key.mode == "live"]
        return sorted({(k.strategy, k.mode) for k in keys if k.strategy and k.delivery_day == day})

    def series_in_use(self) -> set[str]:
        """Those that the month's days read, which the configuration may have dropped since."""
        metered = files.read(self._layout, METERS, self._month)["series"].drop_null()
        terms = files.read(self._layout, TERMS, self._month)
        assets = terms["settings"].filter(pc.equal(terms["kind"], "asset")).unique().to_pylist()
        return {
            *metered.unique().to_pylist(),
            *(name for text in assets for name in series_of(text)),
        }

    def rows(self, table: Table, run: Run) -> pa.Table:
        if run.run_id in self._pending:
            return self._pending[run.run_id][1].get(table, arrow_schema(table).empty_table())
        if table not in self._stored:
            self._stored[table] = files.read(self._layout, table, self._month)
        stored = self._stored[table]
        return stored.filter(pc.equal(stored["run_id"], run.run_id))

    def record(self, run: Run, outputs: Mapping[Table, Sequence[Columns]]) -> None:
        shared = run.key._asdict() | {"run_id": run.run_id}
        tables = {
            table: pa.concat_tables(files.to_arrow(table, shared | dict(part)) for part in parts)
            for table, parts in outputs.items()
            if parts
        }
        self._pending[run.run_id] = (run, tables)
        self._index(run)

    def discard(self, day: date, strategy: str, mode: str) -> None:
        """Forget a day's uncommitted steps, so that it never mixes old steps with new ones."""
        self._pending = {
            run_id: (run, tables)
            for run_id, (run, tables) in self._pending.items()
            if (run.key.delivery_day, run.key.strategy, run.key.mode) != (day, strategy, mode)
        }
        self._load()
        for run, _ in self._pending.values():
            self._index(run)

    def commit(self) -> None:
        if not self._pending:
            return
        with self._layout.lock(self._month):
            stored_runs = self._load()
            pending, self._pending = self._pending, {}
            new = []
            for run, tables in pending.values():
                latest = self._latest.get(run.key)
                # Another process may have done the same step meanwhile.
                if latest and (latest.fingerprint, latest.status) == (run.fingerprint, run.status):
                    continue
                if latest and latest.ingests_seen > self._ingests_seen:
                    continue  # Or done it on newer data.
                if run.gate and clock.now() >= run.gate:
                    if run.key in self._current:
                        continue  # The orders that stood at the gate stay.
                    run, tables = replace(run, status="missed", fallbacks=_TOO_LATE), {}
                version = latest.version + 1 if latest else 1
                run = replace(run, version=version, ingests_seen=self._ingests_seen)
                self._index(run)
                new.append((run, tables))
            if new:
                self._write(stored_runs, new)
                self.committed += [run for run, _ in new]

    def _write(self, stored_runs: pa.Table, new: list[tuple[Run, dict[Table, pa.Table]]]) -> None:
        layout, month = self._layout, self._month
        layout.upgrade()
        for table in STEP_TABLES:
            if parts := [tables[table] for _, tables in new if table in tables]:
                # Rows of runs that never committed are dropped on the way.
                kept = files.only_runs(files.read(layout, table, month), stored_runs["run_id"])
                files.write(layout, table, month, kept, pa.concat_tables(parts).combine_chunks())
        rows = pa.Table.from_pylist([run.to_row() for run, _ in new], arrow_schema(RUNS))
        files.write(layout, RUNS, month, stored_runs, rows)

    def _load(self) -> pa.Table:
        runs = files.read(self._layout, RUNS, self._month)
        self._stored: dict[Table, pa.Table] = {}
        self._current: dict[StepKey, Run] = {}
        self._latest: dict[StepKey, Run] = {}
        for row in runs.select([*StepKey._fields, *_OWN_COLUMNS]).to_pylist():
            self._index(Run.from_row(row))
        return runs

    def _index(self, run: Run) -> None:
        self._latest[run.key] = run
        if run.status not in NO_OUTPUT:
            self._current[run.key] = run
