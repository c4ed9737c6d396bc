"""Rows as Arrow tables, and reading the Parquet files of one table and month."""

from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from flexbid.errors import WarehouseError
from schemas.arrow import arrow_schema
from schemas.tables import Table
from warehouse.layout import Layout, replace_file
from warehouse.manifest import REMEDY, Entry, Manifest
from warehouse.migration import load

Columns = Mapping[str, Any]
"""Arrays or lists of one length, and single values that hold for every row."""


def to_arrow(table: Table, columns: Columns) -> pa.Table:
    """NaN becomes NULL, and so does an optional column that is left out."""
    schema = arrow_schema(table)
    arrays = {
        name: pa.array(values, schema.field(name).type, from_pandas=True)
        for name, values in columns.items()
        if isinstance(values, np.ndarray | list) and name in schema.names
    }
    size = len(next(iter(arrays.values()))) if arrays else 1
    for field in schema:
        if field.name not in arrays:
            arrays[field.name] = pa.repeat(
                pa.scalar(columns.get(field.name), field.type, from_pandas=True), size
            )
    return pa.Table.from_arrays([arrays[name] for name in schema.names], schema=schema)


def read(
    layout: Layout, table: Table, part: str, manifest: Manifest | None = None, since: int = 0
) -> pa.Table:
    """The committed rows from number `since` on, by default as of now."""
    parts, first = [arrow_schema(table).empty_table()], 0
    for entry in (manifest or load(layout)).files(table.name, part):
        if not entry.lost and (not since or first + entry.rows > since):
            parts.append(read_file(layout, entry).slice(max(since - first, 0)))
        first += entry.rows
    return pa.concat_tables(parts)


def read_file(layout: Layout, entry: Entry) -> pa.Table:
    try:
        content = (layout.root / entry.path).read_bytes()
        fault = entry.mismatch(layout.root, len(content), sha256(content).hexdigest())
        if fault is None:
            return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        fault = entry.unreadable(layout.root, error)
    raise WarehouseError(f"{fault} {REMEDY}")


def only_runs(rows: pa.Table, run_ids: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["run_id"], run_ids))


def seed(table: Table, path: Path) -> None:
    """A file with the table's columns and no rows."""
    rows = arrow_schema(table).empty_table()
    try:
        is_right = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read().equals(rows)
    except (OSError, pa.ArrowException):
        is_right = False
    if not is_right:
        replace_file(path, lambda draft: pq.write_table(rows, draft))
