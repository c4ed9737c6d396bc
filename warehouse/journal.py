"""Rows that record what was tried, and that no later step replaces."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any
from uuid import uuid4

import pyarrow as pa

from flexbid import clock
from flexbid.errors import WarehouseError
from schemas.arrow import arrow_schema
from schemas.tables import RUNS, Table
from warehouse import files
from warehouse.layout import Layout
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.migration import load
from warehouse.views import JOURNAL


def append(ledger: Ledger, table: Table, day: date, rows: Sequence[Mapping[str, Any]]) -> None:
    """For the ledger's next commit. The step has no strategy, so no day counts as traded by it."""
    names = {name for row in rows for name in row}
    columns = {name: [row.get(name) for row in rows] for name in names}
    now = clock.now()
    run = Run(StepKey(JOURNAL, day, None, None, "live"), "ok", uuid4().hex, now, now)
    ledger.record(run, {table: [columns | {"entry": list(range(len(rows)))}]})


def entries(layout: Layout, table: Table, month: str, runs: pa.Table | None = None) -> pa.Table:
    """The committed rows, oldest first. `runs` is the month's, if it has been read.

    A damaged file is left out: what it recorded is then tried again, and `status` names it.
    """
    runs = files.read(layout, RUNS, month) if runs is None else runs
    parts = [arrow_schema(table).empty_table()]
    for entry in load(layout).files(table.name, month):
        with suppress(WarehouseError):
            parts.append(files.read_file(layout, entry))
    return files.only_runs(pa.concat_tables(parts), runs["run_id"])
