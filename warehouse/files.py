"""Rows as Arrow tables, and reading the Parquet files of one table and month."""

from collections.abc import Mapping
from functools import cache, lru_cache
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
_MANY = (np.ndarray, list)


def to_arrow(table: Table, *parts: Columns, shared: Columns | None = None) -> pa.Table:
    """The parts' rows in turn. NaN becomes NULL, and so does a column that is left out."""
    schema, sizes = arrow_schema(table), [_size(part, table) for part in parts]
    owner = pa.array(np.repeat(np.arange(len(parts)), sizes))
    columns = [
        _column([part.get(name, (shared or {}).get(name)) for part in parts], kind, sizes, owner)
        for name, kind in zip(schema.names, schema.types, strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _size(part: Columns, table: Table) -> int:
    return next((len(v) for n, v in part.items() if isinstance(v, _MANY) and n in table.columns), 1)


def _column(cells: list[Any], kind: pa.DataType, sizes: list[int], owner: pa.Array) -> pa.Array:
    """Each conversion has a fixed cost, so a column takes one however many assets fill it."""
    if not any(isinstance(cell, _MANY) for cell in cells):
        if all(cell is cells[0] for cell in cells):
            return pa.repeat(_scalar(cells[0], kind), len(owner))
        return pa.array(cells, kind, from_pandas=True).take(owner)
    are_alike = all(isinstance(cell, np.ndarray) and cell.dtype == cells[0].dtype for cell in cells)
    if are_alike and list(map(len, cells)) == sizes:
        return pa.array(np.concatenate(cells), kind, from_pandas=True)
    return pa.chunked_array(
        [
            pa.array(cell, kind, from_pandas=True)
            if isinstance(cell, _MANY)
            else pa.repeat(_scalar(cell, kind), size)
            for cell, size in zip(cells, sizes, strict=True)
        ]
    )


@lru_cache(maxsize=256, typed=True)
def _scalar(value: Any, kind: pa.DataType) -> pa.Scalar:
    return pa.scalar(value, kind, from_pandas=True)


@cache
def no_rows(table: Table) -> pa.Table:
    return arrow_schema(table).empty_table()


def read(
    layout: Layout, table: Table, part: str, manifest: Manifest | None = None, since: int = 0
) -> pa.Table:
    """The committed rows from number `since` on, by default as of now."""
    parts, first = [no_rows(table)], 0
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
    return where(rows, pc.is_in(rows["run_id"], run_ids))


def where(rows: pa.Table, wanted: pa.ChunkedArray) -> pa.Table:
    """Usually all are wanted, and a filter would copy them."""
    return rows if pc.all(wanted).as_py() else rows.filter(wanted)


def seed(table: Table, path: Path) -> None:
    """A file with the table's columns and no rows."""
    rows = arrow_schema(table).empty_table()
    try:
        is_right = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read().equals(rows)
    except (OSError, pa.ArrowException):
        is_right = False
    if not is_right:
        replace_file(path, lambda draft: pq.write_table(rows, draft))
