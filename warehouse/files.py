"""Reading and replacing the Parquet file of one table and month."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from flexbid.errors import WarehouseError
from schemas.tables import Table
from schemas.validation import arrow_schema, validate
from warehouse.layout import Layout, replace_file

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


def read(layout: Layout, table: Table, part: str) -> pa.Table:
    path = layout.file(table, part)
    try:
        # One descriptor throughout, as a writer may put a new file in place at any moment.
        with pq.ParquetFile(path) as file:
            return file.read(use_threads=False)
    except FileNotFoundError:
        return arrow_schema(table).empty_table()
    except (OSError, pa.ArrowException) as error:
        raise WarehouseError(
            f"{path} cannot be read ({error}). Restore it from a backup."
        ) from None


def only_runs(rows: pa.Table, run_ids: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["run_id"], run_ids))


def write(layout: Layout, table: Table, part: str, stored: pa.Table, new: pa.Table) -> None:
    """Replace the file with `stored` and `new`, once `new` has passed the table's checks."""
    validate(table, new)
    rows = pa.concat_tables([stored, new])
    replace_file(layout.file(table, part), lambda draft: pq.write_table(rows, draft))


def seed(layout: Layout, table: Table, part: str) -> None:
    rows = arrow_schema(table).empty_table()
    replace_file(layout.file(table, part), lambda draft: pq.write_table(rows, draft))
