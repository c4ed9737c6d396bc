"""Running SQL on the views, with plain Python values as the result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from flexbid.config.file import DEFAULT_FILE, warehouse_folder
from flexbid.errors import FlexbidError
from warehouse.database import connect
from warehouse.guard import refuse_writes_to
from warehouse.scans import Only

if TYPE_CHECKING:
    import pandas as pd

Parameters = Sequence[object] | Mapping[str, object]


def query_rows(
    root: Path, sql: str, parameters: Parameters = (), only: Only | None = None
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and the rows."""
    with _answer(root, sql, parameters, only) as result:
        return [column[0] for column in result.description], result.fetchall()


def query(
    sql: str, parameters: Parameters = (), *, config: str | Path = DEFAULT_FILE
) -> "pd.DataFrame":
    """Run SQL on the views of the warehouse that `config` names. It locks and changes nothing.

    `parameters` fills `?` from a list, or `$name` from a dict. Instants are in UTC.
    """
    root = warehouse_folder(Path(config))
    refuse_writes_to(root, sql)
    return query_frame(root, sql, parameters)


def query_frame(root: Path, sql: str, parameters: Parameters = ()) -> "pd.DataFrame":
    with _answer(root, sql, parameters) as result:
        return result.df()


@contextmanager
def _answer(
    root: Path, sql: str, parameters: Parameters, only: Only | None = None
) -> Iterator[duckdb.DuckDBPyConnection]:
    """A query can also fail while its rows are fetched."""
    with connect(root, sql, only) as connection:
        try:
            if (result := connection.execute(sql, parameters)) is None:
                raise FlexbidError('The query is empty. Try "SHOW TABLES".')
            yield result
        except duckdb.Error as error:
            raise FlexbidError(f"The query failed. {error}") from None
