"""Replacing the manifest, so that no writer can block or undo another, and no reader fails.

A writer makes a draft, deletes every other writer's, and only then reads the manifest. Of two
that overlap, one therefore loses its draft, cannot rename it, and starts again from the other's
commit. That holds for a process that hangs at any point, which a lock alone would wait for.
"""

import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from warehouse.layout import Layout, sync
from warehouse.manifest import Entry, Manifest, parse, read_manifest

PENDING = -1
"""For `added_us` or `retired_us`: the moment of this commit."""
GRACE_S = 3600.0
"""How long a query may run and still find the files that it began with."""

_DRAFT = "manifest-"
_LEAD_US, _MOST_LEAD_US, _SPARE_US = 20_000, 2_000_000, 5_000
_ABANDONED_S = 86_400

Change = Callable[[Manifest | None], Manifest | None]


def publish(layout: Layout, change: Change) -> bool:
    """Commit what `change` makes of the latest manifest, if anything. It may be called again."""
    with layout.turn("manifest"):
        while True:
            with _draft(layout) as (path, file):
                for other in layout.drafts.glob(f"{_DRAFT}*"):
                    if other != path:
                        other.unlink(missing_ok=True)
                if (changed := change(read_manifest(layout))) is None:
                    return False
                with suppress(FileNotFoundError):  # Another writer has deleted the draft.
                    manifest = _write(path, file, _without_deleted(layout, changed))
                    path.replace(layout.manifest)
                    break
            time.sleep(random.uniform(0, 0.1))
        sync(layout.root)
        with suppress(OSError), _draft(layout) as (path, file):  # The commit stands without it.
            if parse(layout.manifest).commit == manifest.commit:
                file.write(manifest.to_bytes())
                file.flush()
                sync(path)
                path.replace(layout.spare_manifest)
    _sweep(layout, manifest)
    time.sleep(min(max(manifest.committed_us - _now_us(), 0), _MOST_LEAD_US) / 1e6)
    return True


@contextmanager
def _draft(layout: Layout) -> Iterator[tuple[Path, BinaryIO]]:
    """Written through this one handle, since opening it again would bring a deleted one back."""
    layout.drafts.mkdir(parents=True, exist_ok=True)
    path = layout.drafts / f"{_DRAFT}{uuid4().hex}.draft"
    try:
        with path.open("xb") as file:
            yield path, file
    finally:
        path.unlink(missing_ok=True)


def _write(path: Path, file: BinaryIO, changed: Manifest) -> Manifest:
    """A commit is dated just after its rename, so a query that began later sees it throughout."""
    lead_us = _LEAD_US
    while True:
        began_us = _now_us()
        manifest = _dated(changed, max(began_us + lead_us, changed.committed_us + 1))
        file.seek(0)
        file.write(manifest.to_bytes())
        file.flush()
        sync(path)
        if _now_us() + _SPARE_US < manifest.committed_us or lead_us == _MOST_LEAD_US:
            return manifest
        lead_us = min(2 * max(lead_us, _now_us() - began_us), _MOST_LEAD_US)


def _dated(manifest: Manifest, time_us: int) -> Manifest:
    def dated(entry: Entry) -> Entry:
        if entry.added_us == PENDING:
            return entry._replace(added_us=time_us)
        return entry._replace(retired_us=time_us) if entry.retired_us == PENDING else entry

    return replace(manifest, entries=tuple(map(dated, manifest.entries)), committed_us=time_us)


def _without_deleted(layout: Layout, manifest: Manifest) -> Manifest:
    kept = (e for e in manifest.entries if not _is_due(e) or os.path.lexists(layout.root / e.path))
    return replace(manifest, entries=tuple(kept))


def _is_due(entry: Entry, graces: int = 1) -> bool:
    return 0 < entry.retired_us < _now_us() - graces * GRACE_S * 1e6


def _sweep(layout: Layout, manifest: Manifest) -> None:
    """Delete retired files, in two steps as an outside query may have just listed one.

    First a link takes the file's name. DuckDB's `**` leaves links out, but still opens them.
    """
    for entry in filter(_is_due, manifest.entries):
        path = layout.root / entry.path
        aside = layout.root / "retired" / entry.path.replace("/", "_")
        with suppress(OSError):
            if not path.is_symlink():
                _hide(entry, path, aside)
            elif path.lstat().st_mtime < time.time() - GRACE_S:
                path.unlink()
                aside.unlink()
    for draft in layout.drafts.glob("*.draft"):
        with suppress(OSError):
            if draft.stat().st_mtime < time.time() - _ABANDONED_S:
                draft.unlink()


def _hide(entry: Entry, path: Path, aside: Path) -> None:
    link = aside.with_name(f"{uuid4().hex}.draft")
    try:
        aside.parent.mkdir(exist_ok=True)
        if not aside.exists():
            aside.hardlink_to(path)
        link.symlink_to(os.path.relpath(aside, path.parent))
    except OSError:  # The file system has no links.
        if _is_due(entry, graces=2):
            path.unlink()
    else:
        link.replace(path)


def _now_us() -> int:
    """The real time, which is what an outside query goes by."""
    return time.time_ns() // 1000
