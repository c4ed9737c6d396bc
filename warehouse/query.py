"""Running SQL on the views, with plain Python values as the result."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from flexbid.errors import FlexbidError
from warehouse.database import connect
from warehouse.scans import Only

if TYPE_CHECKING:
    import pandas as pd

Parameters = Sequence[object] | Mapping[str, object]


def query_rows(
    root: Path, sql: str, parameters: Parameters = (), only: Only | None = None
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and the rows."""
    with connect(root, sql, only) as connection:
        try:
            result = connection.execute(sql, parameters)
            if result is None:
                raise FlexbidError('The query is empty. Try "SHOW TABLES".')
            return [column[0] for column in result.description], result.fetchall()
        except duckdb.Error as error:
            raise FlexbidError(f"The query failed. {error}") from None


def query_frame(root: Path, sql: str, parameters: Parameters = ()) -> "pd.DataFrame":
    with connect(root, sql) as connection:
        try:
            return connection.execute(sql, parameters).df()
        except duckdb.Error as error:
            raise FlexbidError(f"The query failed. {error}") from None
