"""Changing any number of tables at once. New rows go to new files, and small files are merged."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from flexbid import clock
from flexbid.errors import WarehouseError
from schemas.tables import FORECAST_BANDS, PERCENTILE_COLUMNS, SCENARIOS, Table
from warehouse import files
from warehouse.layout import Layout, sync
from warehouse.manifest import Entry, Manifest, checksum_of
from warehouse.migration import load, upgrade
from warehouse.publishing import PENDING, publish

T = TypeVar("T")
Notes = dict[str, Any]

_MOST_FILES = 6  # For each table and month.
_DRAWN = {FORECAST_BANDS: list(PERCENTILE_COLUMNS), SCENARIOS: ["value"]}


def transact(layout: Layout, turn: str, work: Callable[["Commit"], T]) -> T:
    """Commit what `work` writes. If what it relied on changes meanwhile, it is called again."""
    upgrade(layout)
    with layout.turn(turn):
        while True:
            commit = Commit(layout)
            try:
                result = work(commit)
                if commit.publish():
                    return result
            finally:
                commit.discard_drafts()


def take_note(layout: Layout, edit: Callable[[Notes, Manifest], object]) -> None:
    transact(layout, "notes", lambda commit: commit.note(edit))


class Commit:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.base = layout, load(layout)
        self.deadline: datetime | None = None
        """From then on, the work has to be done again."""
        self._parts: dict[tuple[str, str], list[Entry]] = {}
        self._drafts: dict[str, Path] = {}
        self._edits: list[Callable[[Notes, Manifest], object]] = []

    def files(self, table: Table, part: str) -> list[Entry]:
        """As they will be. The commit relies on nobody else changing them."""
        key = table.name, part
        return self._parts.setdefault(key, list(self.base.files(*key)))

    def read(self, table: Table, part: str) -> pa.Table:
        """As it was before this commit."""
        self.files(table, part)
        return files.read(self.layout, table, part, self.base)

    def append(self, table: Table, part: str, rows: pa.Table, reach: int = 0) -> None:
        if not len(rows):
            return
        from schemas.validation import validate  # Pandera takes a while to import.

        validate(table, rows)
        stored = self.files(table, part)
        first = _first_to_merge(stored, len(rows))
        try:
            earlier = [files.read_file(self.layout, each) for each in self._drafted(stored[first:])]
        except WarehouseError:  # A damaged file stays listed as it is, so that it can be put back.
            first, earlier = len(stored), []
        stored[first:] = [self._draft(table, part, pa.concat_tables([*earlier, rows]), reach)]

    def rewrite(self, table: Table, entry: Entry, rows: pa.Table) -> None:
        stored = self.files(table, entry.part)
        stored[stored.index(entry)] = self._draft(table, entry.part, rows, entry.reach)

    def clear(self, table: Table, part: str) -> None:
        self.files(table, part).clear()

    def note(self, edit: Callable[[Notes, Manifest], object]) -> None:
        """`edit` gets the latest notes to change, and the manifest that they are in."""
        self._edits.append(edit)

    def publish(self) -> bool:
        """False if the work has to be done again."""
        if not self._edits and all(new == self.base.files(*k) for k, new in self._parts.items()):
            return True
        is_valid = True

        def change(latest: Manifest | None) -> Manifest | None:
            nonlocal is_valid
            latest = latest or self.base
            is_valid = all(latest.files(*key) == self.base.files(*key) for key in self._parts)
            if not is_valid or (self.deadline and clock.now() >= self.deadline):
                is_valid = False
                return None
            self._place_drafts()
            return self._applied_to(latest)

        publish(self.layout, change)
        return is_valid

    def discard_drafts(self) -> None:
        for draft in self._drafts.values():
            draft.unlink(missing_ok=True)

    def _applied_to(self, latest: Manifest) -> Manifest | None:
        notes = dict(latest.notes)
        for edit in self._edits:
            edit(notes, latest)
        new = [entry for entries in self._parts.values() for entry in entries]
        old = [entry for key in self._parts for entry in latest.files(*key)]
        if new == old and notes == latest.notes:
            return None
        kept, replaced = {entry.path for entry in new}, set(old)
        entries = [entry for entry in latest.entries if entry not in replaced]
        entries += [entry._replace(retired_us=PENDING) for entry in old if entry.path not in kept]
        notes.pop("backup", None)  # Once written to, a backup is a warehouse of its own.
        return replace(latest, commit=latest.commit + 1, entries=(*entries, *new), notes=notes)

    def _draft(self, table: Table, part: str, rows: pa.Table, reach: int) -> Entry:
        name = uuid4().hex[:16]
        path, draft = f"{table.name}/{part}/{name}.parquet", self.layout.drafts / f"{name}.draft"
        self._drafts[path] = draft
        draft.parent.mkdir(exist_ok=True)
        # Drawn values never repeat, so a dictionary only costs time. Split by byte, they compress.
        drawn = _DRAWN.get(table, [])
        others = [name for name in table.columns if name not in drawn]
        pq.write_table(rows, draft, use_dictionary=others, use_byte_stream_split=drawn)
        sync(draft)
        state, checksum = draft.stat(), checksum_of(draft)
        days = ""
        if "delivery_day" in table.columns:
            days = "{min}/{max}".format_map(pc.min_max(rows["delivery_day"]).as_py())
        return Entry(
            path, len(rows), state.st_size, checksum, state.st_mtime_ns, reach, days, PENDING
        )

    def _drafted(self, entries: Sequence[Entry]) -> list[Entry]:
        """The same entries, with this commit's own files where they lie for now."""
        return [e._replace(path=str(self._drafts.get(e.path, e.path))) for e in entries]

    def _place_drafts(self) -> None:
        """Only now, and for good, since an outside query may list them at once."""
        folders = set()
        for entry in (entry for entries in self._parts.values() for entry in entries):
            if draft := self._drafts.get(entry.path):
                path = self.layout.root / entry.path
                folders |= {path.parent} if path.parent.exists() else set(path.parents[:2])
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.replace(path)
                del self._drafts[entry.path]
        for folder in folders:
            sync(folder)


def _first_to_merge(stored: Sequence[Entry], new_rows: int) -> int:
    """Merge the newest files, but leave one that is larger than all after it: it is rarely due."""
    start = max((n + 1 for n, entry in enumerate(stored) if entry.lost), default=0)
    if len(stored) - start < _MOST_FILES:
        return len(stored)
    rows = [entry.rows for entry in stored] + [new_rows]
    small = (n for n in range(start, len(stored)) if rows[n] <= sum(rows[n + 1 :]))
    return next(small, len(stored) - 1)
