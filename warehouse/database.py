"""Creating a warehouse, querying it, and keeping `warehouse.duckdb` right for outside tools."""

import logging
import os
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path

import duckdb

from flexbid.errors import WarehouseError
from schemas.tables import TABLES
from warehouse import scans
from warehouse.layout import FORMAT_VERSION, Layout, replace_file
from warehouse.manifest import Manifest
from warehouse.migration import load, upgrade
from warehouse.views import VIEWS, View, views_for

_OFFLINE: dict[str, str | bool | int | float | list[str]] = {"autoinstall_known_extensions": False}

logger = logging.getLogger("flexbid")


def open_warehouse(root: Path) -> Layout:
    """For writing: create or migrate it, and point the database file's views at this folder."""
    layout = Layout(root)
    upgrade(layout)
    keep_database(layout)
    return layout


def connect(
    root: Path, for_query: str | None = None, only: scans.Only | None = None
) -> duckdb.DuckDBPyConnection:
    """An in-memory database with the views of one commit. It locks nothing, and times are UTC.

    Each view opens its files when it is made, so a single query gets only those that it needs.
    """
    layout = Layout(root)
    if not layout.check_format():
        raise WarehouseError(f"There is no warehouse at {root} yet. Run `flexbid ingest` first.")
    files = scans.Snapshot(root, load(layout), only)
    if os.access(root, os.W_OK):  # A folder that cannot be written can still be read.
        keep_database(layout)
    connection = duckdb.connect(config=_OFFLINE)
    connection.execute("SET TimeZone = 'UTC'")
    try:
        connection.execute(_statements(files, views_for(for_query) if for_query else VIEWS))
    except duckdb.Error as error:
        raise WarehouseError(f"{root} cannot be read: {error}") from None
    return connection


def keep_database(layout: Layout, *, anew: bool = False) -> None:
    if _is_ready(layout) and not anew:
        return
    from warehouse.files import seed  # Arrow takes a while to import.

    with layout.turn("setup"):
        if anew or not _is_ready(layout):
            for table in TABLES:
                seed(table, layout.root / table.name / scans.SEED)
            _refresh_database(layout)


def database_fault(layout: Layout) -> str | None:
    """What is wrong with the file for outside tools, unless one of them has it locked."""
    if (mark := _stored_mark(layout)) == _checksum(layout):
        return None
    cause = "cannot be opened" if mark is None else "holds other views than this warehouse needs"
    return f"{layout.database} {cause}. No run needs it, and `flexbid repair` mends it."


def can_open(layout: Layout) -> bool:
    return _stored_mark(layout) is not None


def _stored_mark(layout: Layout) -> str | None:
    marks = (
        "SELECT max(comment) FROM duckdb_views() WHERE view_name = 'runs' AND schema_name = 'main'"
    )
    try:
        with duckdb.connect(layout.database, read_only=True, config=_OFFLINE) as connection:
            return str(connection.execute(marks).fetchall()[0][0])
    except duckdb.Error as error:
        is_in_use = isinstance(error, duckdb.ConnectionException) or "set lock" in str(error)
        return _checksum(layout) if is_in_use else None


def _statements(files: Mapping[str, str], views: Iterable[View] = VIEWS) -> str:
    return ";\n".join(view.statement(files) for view in views)


def _outside_views(layout: Layout) -> str:
    """The others are made on empty tables first, which takes DuckDB a third of the time."""
    is_current = layout.version() == FORMAT_VERSION
    stored = scans.following(layout) if is_current else scans.of_format_1(layout)
    empty, names = (
        scans.Snapshot(layout.root, Manifest(), None),
        {n: f"flexbid_files.{n}" for n in stored},
    )

    def tables(rows: Mapping[str, str]) -> str:
        return ";".join(f"CREATE OR REPLACE VIEW {names[n]} AS FROM {rows[n]}" for n in names)

    parts = (
        "CREATE SCHEMA IF NOT EXISTS flexbid_files",
        tables(empty),
        _statements(names),
        tables(stored),
    )
    return ";\n".join(parts)


def _checksum(layout: Layout) -> str:
    return sha256(_outside_views(layout).encode()).hexdigest()


def _marker(layout: Layout) -> tuple[Path, bytes]:
    """Which views the database file holds, kept beside it because a user may have it locked."""
    sizes = [(layout.root / table.name / scans.SEED).stat().st_size for table in TABLES]
    return layout.root / "views.sha256", f"{_checksum(layout)} {sum(sizes)}".encode()


def _is_ready(layout: Layout) -> bool:
    try:
        marker, content = _marker(layout)
        return marker.read_bytes() == content and layout.database.exists()
    except OSError:
        return False


def _refresh_database(layout: Layout) -> None:
    def write_views(path: Path) -> None:
        mark = f"COMMENT ON VIEW runs IS '{_checksum(layout)}'"
        with duckdb.connect(path, config=_OFFLINE) as connection:
            connection.execute(f"BEGIN; {_outside_views(layout)}; {mark}; COMMIT")

    try:
        if layout.database.exists():
            write_views(layout.database)  # In place, to keep the user's own tables and views.
        else:
            replace_file(layout.database, write_views)
    except duckdb.Error as error:
        logger.warning("The views in %s are out of date: %s", layout.database, error)
        return
    marker, content = _marker(layout)
    replace_file(marker, lambda draft: draft.write_bytes(content))
