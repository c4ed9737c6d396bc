"""Mending a warehouse's files. Nothing is deleted: what is in the way moves to `set-aside/`."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from flexbid.errors import WarehouseError
from schemas.tables import INGESTS, SERIES, TABLES
from warehouse.backup import copy_file
from warehouse.commits import Commit, transact
from warehouse.database import can_open, database_fault, keep_database
from warehouse.inspection import Inspection
from warehouse.layout import Layout, NewerFormatError, replace_file
from warehouse.manifest import Entry, parse, read_manifest
from warehouse.migration import upgrade

_SETTLED_S = 60  # A younger file may belong to a commit that is under way.


def mend_bookkeeping(layout: Layout) -> Iterator[str]:
    """The format's stamp, the manifest and its spare, and the database for outside tools."""
    with layout.writing():
        try:
            layout.version()
        except NewerFormatError:
            raise
        except WarehouseError:  # The manifest tells as much.
            set_aside(layout, layout.stamp)
            yield f"Wrote {layout.stamp} anew."
        try:
            read_manifest(layout)
        except WarehouseError as error:
            yield _restore_manifest(layout, error)
        upgrade(layout)
        if spare_fault(layout):
            replace_file(
                layout.spare_manifest, lambda d: d.write_bytes(layout.manifest.read_bytes())
            )
            yield f"Wrote {layout.spare_manifest} anew."
        if database_fault(layout):
            if not can_open(layout):
                set_aside(layout, layout.database)
            keep_database(layout, anew=True)
            yield f"Wrote the views in {layout.database} anew."


def spare_fault(layout: Layout) -> str | None:
    try:
        # A writer that is killed or under way leaves it one commit behind.
        if parse(layout.manifest).commit - parse(layout.spare_manifest).commit <= 1:
            return None
    except WarehouseError:
        if not layout.manifest.exists():
            return None
    return f"{layout.spare_manifest} is missing, damaged or old. The next commit writes it anew."


def _restore_manifest(layout: Layout, error: WarehouseError) -> str:
    try:
        spare = parse(layout.spare_manifest)
    except WarehouseError:
        cause = str(error).partition(" Put ")[0]
        raise WarehouseError(
            f"{cause} Its spare is no better, so restore the whole warehouse from a backup."
        ) from None
    set_aside(layout, layout.manifest, keep=True)
    replace_file(layout.manifest, lambda draft: draft.write_bytes(spare.to_bytes()))
    return f"Restored {layout.manifest} from its spare, at commit {spare.commit}."


def put_back(layout: Layout, entries: Collection[Entry], backup: Path) -> Iterator[str]:
    if not Layout(backup).check_format():
        raise WarehouseError(f"There is no warehouse at {backup}. Correct --from.")
    with layout.writing():
        for entry in entries:
            if entry.fault(backup, thorough=True) is None:
                set_aside(layout, layout.root / entry.path, keep=True)
                copy_file(entry, backup, layout.root)
                yield f"Put {entry.path} back from {backup}."


def write_off(layout: Layout, entries: Collection[Entry], *, lost: bool = True) -> None:
    """Go on without these files, or with them again. Each keeps its place in the manifest."""
    paths, by_name = {entry.path for entry in entries}, {table.name: table for table in TABLES}

    def mark(commit: Commit) -> None:
        for name, part in {(entry.table, entry.part) for entry in entries}:
            stored = commit.files(by_name[name], part)
            stored[:] = [e._replace(lost=lost) if e.path in paths else e for e in stored]

    transact(layout, "repair", mark)
    with layout.writing():
        for path in paths if lost else ():
            set_aside(layout, layout.root / path)
        if lost and {SERIES.name, INGESTS.name} & {entry.table for entry in entries}:
            for note in layout.root.glob("raw/*/*/read_with.json"):  # The kept replies can refill.
                note.unlink()


def clear_strays(layout: Layout, found: Inspection) -> Iterator[str]:
    with layout.writing():
        for path in found.strays:
            if path in found.foreign or path.lstat().st_ctime < time.time() - _SETTLED_S:
                yield f"Moved {path} to {set_aside(layout, path)}."


def set_aside(layout: Layout, path: Path, *, keep: bool = False) -> Path:
    """With `keep` it is copied, as the caller is about to replace it in one step."""
    aside = layout.root / "set-aside" / uuid4().hex[:8] / path.relative_to(layout.root)
    if path.exists() or path.is_symlink():
        aside.parent.mkdir(parents=True)
        with suppress(FileNotFoundError):
            aside.write_bytes(path.read_bytes()) if keep else path.rename(aside)
    return aside
