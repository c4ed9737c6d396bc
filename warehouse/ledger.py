"""The steps of one month of delivery days, and the rows that they wrote."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any, NamedTuple
from uuid import uuid4

import pyarrow as pa
import pyarrow.compute as pc

from flexbid import clock
from flexbid.config.terms import charge_series_of, series_of
from flexbid.errors import FlexbidError, WarehouseError
from flexbid.optimization.settings import SolveReport
from schemas.arrow import arrow_schema
from schemas.tables import MEMBER_BILLS, METERS, RUNS, SETTLEMENT, STEP_TABLES, TERMS, Table
from warehouse import files
from warehouse.changes import note_if_behind
from warehouse.commits import Commit, transact
from warehouse.files import Columns
from warehouse.layout import Layout, month_of
from warehouse.manifest import Entry, Manifest
from warehouse.migration import load
from warehouse.rebuilding import REBUILT_BY
from warehouse.views import NO_OUTPUT

_TOO_LATE = "the orders were ready only after the gate"


class WrittenOffError(FlexbidError):
    """A step needs rows that `flexbid repair` has written off."""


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

    def __init__(self, layout: Layout, month: str, ingests_seen: int | None = None) -> None:
        """`ingests_seen` is for steps that read series. Others are as good on any data."""
        self._layout, self._month, self._ingests_seen = layout, month, ingests_seen
        self.committed: list[Run] = []
        self._others: dict[str, Ledger] = {}
        self._pending: dict[str, tuple[Run, dict[Table, pa.Table]]] = {}
        self._forced: set[str] = set()
        self._runs_of: dict[Entry, list[Run]] = {}
        self._load(load(layout))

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

    def is_done(self, key: StepKey, fingerprint: str) -> bool:
        """Whether the step's last attempt was on these inputs, and is not to be repeated."""
        latest = self._latest.get(key)
        return bool(latest and latest.fingerprint == fingerprint and not self.is_void(latest))

    def is_void(self, run: Run) -> bool:
        """Whether it has to be done again, by request or for rows that were lost."""
        return run.run_id in self._forced or any(
            self._may_hold(entry, run)
            and (
                run.key.step in REBUILT_BY[entry.table]
                if entry.table in REBUILT_BY
                else run.key.mode == "simulated"
            )
            for entry in self._written_off
        )

    def force(self, wanted: Callable[[StepKey], bool]) -> None:
        self._forced |= {run.run_id for key, run in self._latest.items() if wanted(key)}

    def all_current(self) -> list[Run]:
        return list(self._current.values())

    def series_in_use(self) -> set[str]:
        """Those that the month's days read, which the configuration may have dropped since."""
        metered, terms = self._table(METERS)[0]["series"].drop_null(), self._table(TERMS)[0]
        assets = terms["settings"].filter(pc.equal(terms["kind"], "asset")).unique().to_pylist()
        tariffs = terms["settings"].filter(pc.equal(terms["kind"], "network_tariff")).unique()
        return {
            *metered.unique().to_pylist(),
            *(name for text in tariffs.to_pylist() for name in charge_series_of(text)),
            *(name for text in assets for name in series_of(text)),
        }

    def rows(self, table: Table, run: Run) -> pa.Table:
        """A run's rows of a table lie in one file, so only damage to that one stops it."""
        if run.run_id in self._pending:
            return self._pending[run.run_id][1].get(table) or files.no_rows(table)
        stored, unread = self._table(table)
        rows = stored.filter(pc.equal(stored["run_id"], run.run_id))
        for entry, error in unread.items() if not len(rows) else ():
            if not self._may_hold(entry, run):
                continue
            if error:
                raise error
            if table not in (
                SETTLEMENT,
                MEMBER_BILLS,
            ):  # A new one only compares itself with these.
                day = run.key.delivery_day
                raise WrittenOffError(
                    f"The {table.name} of {day} were written off with {entry.path}."
                )
        return rows

    def record(self, run: Run, outputs: Mapping[Table, Sequence[Columns]]) -> None:
        shared = run.key._asdict() | {"run_id": run.run_id}
        tables = {
            table: files.to_arrow(table, *parts, shared=shared)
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
        self._load(load(self._layout))
        for run, _ in self._pending.values():
            self._index(run)

    def commit(self) -> None:
        if self._pending:
            self.committed += transact(self._layout, self._month, self._write)
            self._pending = {}
            self._load(load(self._layout))

    def _write(self, commit: Commit) -> list[Run]:
        month = self._month
        commit.files(RUNS, month)
        self._load(commit.base)
        new = list(self._news(commit))
        reach = commit.base.rows(RUNS.name, month) + len(new)
        for table in STEP_TABLES:
            if parts := [tables[table] for _, tables in new if table in tables]:
                commit.append(table, month, pa.concat_tables(parts).combine_chunks(), reach)
        runs = [run for run, _ in new]
        rows = pa.Table.from_pylist([run.to_row() for run in runs], arrow_schema(RUNS))
        commit.append(RUNS, month, rows)
        if runs and self._ingests_seen is not None:
            note_if_behind(commit, self._ingests_seen)
        return runs

    def _news(self, commit: Commit) -> Iterator[tuple[Run, dict[Table, pa.Table]]]:
        seen = self._ingests_seen or 0
        for run, tables in self._pending.values():
            latest = self._latest.get(run.key)
            # Another process may have done the same step meanwhile.
            if latest and latest.status == run.status and self.is_done(run.key, run.fingerprint):
                continue
            if latest and latest.ingests_seen > seen:
                continue  # Or done it on newer data.
            if run.gate and clock.now() < run.gate:
                commit.deadline = min(run.gate, commit.deadline or run.gate)
            elif run.gate:
                if run.key in self._current:
                    continue  # The orders that stood at the gate stay.
                run, tables = replace(run, status="missed", fallbacks=_TOO_LATE), {}
            run = replace(run, version=latest.version + 1 if latest else 1, ingests_seen=seen)
            self._index(run)
            yield run, tables

    def _load(self, manifest: Manifest) -> None:
        self._stored: dict[Table, tuple[pa.Table, dict[Entry, WarehouseError | None]]] = {}
        self._current: dict[StepKey, Run] = {}
        self._latest: dict[StepKey, Run] = {}
        self._numbers: dict[str, int] = {}
        first, known = 0, self._runs_of
        self._runs_of = {}
        for entry in manifest.files(RUNS.name, self._month):
            if not entry.lost:
                runs = self._runs_of[entry] = known.get(entry) or self._read_runs(entry)
                for number, run in enumerate(runs, first):
                    self._numbers[run.run_id] = number
                    self._index(run)
            first += entry.rows
        self._written_off = [
            entry
            for table in STEP_TABLES
            for entry in manifest.files(table.name, self._month)
            if entry.lost or entry.path in self._layout.rebuilding
        ]

    def _read_runs(self, entry: Entry) -> list[Run]:
        rows = files.read_file(self._layout, entry).select([*StepKey._fields, *_OWN_COLUMNS])
        return [Run.from_row(row) for row in rows.to_pylist()]

    def _table(self, table: Table) -> tuple[pa.Table, dict[Entry, WarehouseError | None]]:
        """The rows that can be read, and the other files. Those written off have no error."""
        if table not in self._stored:
            parts = [files.no_rows(table)]
            unread: dict[Entry, WarehouseError | None] = {}
            for entry in load(self._layout).files(table.name, self._month):
                try:
                    if entry in self._written_off:
                        unread[entry] = None
                    else:
                        parts.append(files.read_file(self._layout, entry))
                except WarehouseError as error:
                    unread[entry] = error
            self._stored[table] = pa.concat_tables(parts), unread
        return self._stored[table]

    def _may_hold(self, entry: Entry, run: Run) -> bool:
        return self._numbers.get(run.run_id, entry.reach) < entry.reach

    def _index(self, run: Run) -> None:
        self._latest[run.key] = run
        if run.status not in NO_OUTPUT:
            self._current[run.key] = run
