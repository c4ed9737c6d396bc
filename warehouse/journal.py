"""Rows that record what was tried, and that no later step replaces."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.compute as pc

from flexbid import clock
from schemas.tables import RUNS, Table
from warehouse import files
from warehouse.layout import Layout
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.views import JOURNAL


def append(ledger: Ledger, table: Table, day: date, rows: Sequence[Mapping[str, Any]]) -> None:
    """For the ledger's next commit. The step has no strategy, so no day counts as traded by it."""
    names = {name for row in rows for name in row}
    columns = {name: [row.get(name) for row in rows] for name in names}
    now = clock.now()
    run = Run(StepKey(JOURNAL, day, None, None, "live"), "ok", uuid4().hex, now, now)
    ledger.record(run, {table: [columns | {"entry": list(range(len(rows)))}]})


def entries(layout: Layout, table: Table, month: str, runs: pa.Table | None = None) -> pa.Table:
    """The committed rows, oldest first. `runs` is the month's, if it has been read."""
    runs = files.read(layout, RUNS, month) if runs is None else runs
    rows = files.read(layout, table, month)
    return rows.filter(pc.is_in(rows["run_id"], runs["run_id"]))
