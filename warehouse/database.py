"""Creating a warehouse, querying it, and keeping `warehouse.duckdb` right for outside tools."""

import glob
import logging
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

import duckdb

from flexbid.errors import WarehouseError
from schemas.tables import TABLES
from warehouse.layout import Layout, replace_file
from warehouse.views import VIEWS, View, views_for

_SEED = "empty"  # A view needs at least one file to take its columns from.
_OFFLINE: dict[str, str | bool | int | float | list[str]] = {"autoinstall_known_extensions": False}

logger = logging.getLogger("flexbid")


def open_warehouse(root: Path) -> Layout:
    """Create whatever is missing, and point the database file's views at this folder."""
    layout = Layout(root)
    exists = layout.check_format()
    if exists and _is_ready(layout):
        return layout
    with layout.lock("setup"):
        if not layout.check_format():
            layout.upgrade()
        for table in TABLES:
            if not layout.file(table, _SEED).exists():
                from warehouse.files import seed  # Arrow and pandera take a second to import.

                seed(layout, table, _SEED)
        if not _is_ready(layout):
            _refresh_database(layout)
    return layout


def connect(root: Path, for_query: str | None = None) -> duckdb.DuckDBPyConnection:
    """An in-memory database with the views. It locks nothing, and times print in UTC.

    Each view opens its files when it is made, so a single query gets only those that it needs.
    """
    if not Layout(root).check_format():
        raise WarehouseError(f"There is no warehouse at {root} yet. Run `flexbid ingest` first.")
    layout = open_warehouse(root)
    connection = duckdb.connect(config=_OFFLINE)
    connection.execute("SET TimeZone = 'UTC'")
    try:
        connection.execute(_statements(layout, views_for(for_query) if for_query else VIEWS))
    except duckdb.Error as error:
        raise WarehouseError(f"{root} cannot be read: {error}") from None
    return connection


def _statements(layout: Layout, views: Sequence[View] = VIEWS) -> str:
    root = glob.escape(str(layout.root)).replace("'", "''")
    scans = {
        table.name: f"read_parquet('{root}/{table.name}/*.parquet', hive_partitioning = false)"
        for table in TABLES
    }
    return ";\n".join(view.statement(scans) for view in views)


def _marker(layout: Layout) -> tuple[Path, str]:
    """Which views the database file holds, kept beside it because a user may have it locked."""
    return layout.root / "views.sha256", sha256(_statements(layout).encode()).hexdigest()


def _is_ready(layout: Layout) -> bool:
    marker, checksum = _marker(layout)
    needed = [layout.database, marker, *(layout.file(table, _SEED) for table in TABLES)]
    return all(path.exists() for path in needed) and marker.read_text() == checksum


def _refresh_database(layout: Layout) -> None:
    def write_views(path: Path) -> None:
        with duckdb.connect(path, config=_OFFLINE) as connection:
            connection.execute(f"BEGIN; {_statements(layout)}; COMMIT")

    try:
        if layout.database.exists():
            write_views(layout.database)  # In place, to keep the user's own tables and views.
        else:
            replace_file(layout.database, write_views)
    except duckdb.Error as error:
        logger.warning("The views in %s are out of date: %s", layout.database, error)
        return
    marker, checksum = _marker(layout)
    replace_file(marker, lambda draft: draft.write_text(checksum))
