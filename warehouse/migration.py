"""From format 1, which had one file for each table and month, and no list of them.

Its files stay where they are, so writing their list is the whole migration.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from flexbid.errors import WarehouseError
from schemas import tables
from warehouse.layout import FORMAT_VERSION, Layout
from warehouse.manifest import Entry, Manifest, checksum_of, read_manifest
from warehouse.publishing import publish

ALL = "all"
"""The one part of `ingests`."""
_MONTH = "[0-9][0-9][0-9][0-9]-[0-9][0-9]"
_ALWAYS_WRITTEN = {
    "bid": tables.BIDS,
    "clear": tables.TRADES,
    "settle": tables.SETTLEMENT,
    "bill": tables.MEMBER_BILLS,
}
_STATE_FILES = ("watched.json", "settled_ingests")

logger = logging.getLogger("flexbid.ingest")


def load(layout: Layout) -> Manifest:
    """The latest list. A warehouse of format 1 is listed as it is, and not changed."""
    if manifest := read_manifest(layout):
        return manifest
    if later := next(layout.root.glob(f"{tables.INGESTS.name}/{ALL}/*.parquet"), None):
        if manifest := read_manifest(layout):  # Another process has just created it.
            return manifest
        raise WarehouseError(
            f"{layout.root} holds files such as {later.name}, but has lost format.json and "
            "manifest.json. Restore it from a backup."
        )
    return _listed(layout.root, _names(layout.root))


def upgrade(layout: Layout) -> None:
    """Create the warehouse, or bring it to this format. The stamp makes either count."""
    if layout.version() == FORMAT_VERSION:
        return

    def first(stored: Manifest | None) -> Manifest | None:
        if stored:
            return None
        listed = load(layout)
        for entry in listed.entries:  # The other files' rows count by these.
            if entry.table in (tables.RUNS.name, tables.INGESTS.name) and not entry.size:
                rest = "series/" if entry.part == ALL else f"every other {entry.part}.parquet"
                raise WarehouseError(
                    f"{layout.root / entry.path} is missing or damaged, so the warehouse was not "
                    f"migrated. Put it back, or give up its rows: move it and {rest} out."
                )
        entries = tuple(sealed(layout.root, entry) for entry in listed.entries)
        return Manifest(0, entries, {**listed.notes, "id": uuid4().hex})

    with layout.writing():
        publish(layout, first)
        layout.write_stamp()
        for name in _STATE_FILES:
            (layout.root / name).unlink(missing_ok=True)


def sealed(root: Path, entry: Entry) -> Entry:
    """With its checksum, which a file of format 1 gets as it is now."""
    if entry.sha256 or not entry.size:
        return entry
    path = root / entry.path
    return entry._replace(sha256=checksum_of(path), modified_ns=path.stat().st_mtime_ns)


def _names(root: Path) -> tuple[tuple[str, int], ...]:
    """With their times, which tell when to look again."""
    paths = [
        path for table in tables.TABLES for path in root.glob(f"{table.name}/{_MONTH}.parquet")
    ]
    paths += root.glob(f"{tables.INGESTS.name}/{ALL}.parquet")
    return tuple(sorted((p.relative_to(root).as_posix(), p.stat().st_mtime_ns) for p in paths))


@lru_cache(maxsize=1)
def _listed(root: Path, names: tuple[tuple[str, int], ...]) -> Manifest:
    if not names:
        return Manifest()
    import pyarrow as pa  # Queries on the current format need no Arrow.
    import pyarrow.parquet as pq

    found = {path: Entry(path) for path, _ in names}
    for path, entry in list(found.items()):
        with suppress(OSError, pa.ArrowException):  # Whoever reads it is told.
            rows = pq.read_metadata(root / path).num_rows
            found[path] = entry._replace(rows=rows, size=(root / path).stat().st_size)
            if entry.table == tables.RUNS.name:
                for needed in _needed(entry.part, pq.read_table(root / path).to_pylist()):
                    found.setdefault(needed, Entry(needed))
    for entry in list(found.values()):  # The list that committed its rows.
        is_series = entry.table in (tables.SERIES.name, tables.INGESTS.name)
        needed = f"{tables.INGESTS.name}/{ALL}" if is_series else f"{tables.RUNS.name}/{entry.part}"
        found.setdefault(f"{needed}.parquet", Entry(f"{needed}.parquet"))
    listed = Manifest(0, tuple(found.values()), _notes(root))
    ingests = listed.rows(tables.INGESTS.name, ALL)
    entries = (
        each._replace(
            reach=ingests
            if each.table == tables.SERIES.name
            else listed.rows(tables.RUNS.name, each.part)
        )
        for each in listed.entries
    )
    return replace(listed, entries=tuple(entries))


def _needed(month: str, runs: list[dict[str, Any]]) -> Iterator[str]:
    """Files that these runs must have written. If one has gone, it is listed as missing."""
    for step in {run["step"] for run in runs if run["status"] in ("ok", "degraded")}:
        if table := _ALWAYS_WRITTEN.get(step):
            yield f"{table.name}/{month}.parquet"


def _notes(root: Path) -> dict[str, Any]:
    notes: dict[str, Any] = {}
    with suppress(OSError, ValueError):  # Without it, every day is looked at once more.
        notes["settled_ingests"] = int((root / "settled_ingests").read_text())
    try:
        notes["watched"] = {
            series: [datetime.fromisoformat(time).isoformat() for time in (since, until)]
            for series, (since, until) in json.loads((root / "watched.json").read_text()).items()
        }
    except FileNotFoundError:
        pass
    except (OSError, ValueError, TypeError, AttributeError):
        logger.warning(
            "Warning: %s cannot be read, so what was overdue at the last look counts as on time.",
            root / "watched.json",
        )
    return notes
