"""Copying one commit of a warehouse to a folder, which is then a warehouse itself."""

import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from flexbid.errors import WarehouseError
from warehouse.database import keep_database
from warehouse.layout import Layout, replace_file
from warehouse.manifest import REMEDY, Entry, Manifest, checksum_of, parse
from warehouse.migration import load, sealed

_BEGUN = "backup.incomplete"


@dataclass(frozen=True)
class Backup:
    commit: int
    files: int
    copied_bytes: int


def back_up(layout: Layout, target: Path) -> Backup:
    """An earlier backup there gets only what is new, and stays whole until that is in place."""
    copy = Layout(target)
    with copy.writing():
        earlier = _earlier_backup(layout, copy)
        target.mkdir(parents=True, exist_ok=True)
        if earlier is None:
            (target / _BEGUN).touch()
        # Replies first: each one that this finds marked as stored is in the commit below.
        replies = _copy_replies(layout.root / "raw", target / "raw-next")
        manifest = load(layout)
        entries = [sealed(layout.root, e) for e in manifest.entries if not e.retired_us]
        wanted = [entry for entry in entries if not entry.lost]
        new = [e for e in wanted if not e.sha256 or e.fault(target, thorough=True)]
        for entry in new:
            copy_file(entry, layout.root, target)
        copied = replace(manifest, entries=tuple(entries), notes={**manifest.notes, "backup": True})
        for path in (copy.manifest, copy.spare_manifest):
            replace_file(path, lambda draft: draft.write_bytes(copied.to_bytes()))
        copy.write_stamp()
        shutil.rmtree(target / "raw", ignore_errors=True)
        if replies.exists():
            replies.rename(target / "raw")
        (target / _BEGUN).unlink(missing_ok=True)
        for name in {e.path for e in (earlier.entries if earlier else ())} - {
            e.path for e in entries
        }:
            (target / name).unlink(missing_ok=True)
    keep_database(copy)
    return Backup(manifest.commit, len(wanted), sum(entry.size for entry in new))


def copy_file(entry: Entry, source: Path, target: Path) -> None:
    """Only if it is the file that was committed."""

    def write(draft: Path) -> None:
        try:
            shutil.copy2(source / entry.path, draft)
            fault = entry.mismatch(source, draft.stat().st_size, checksum_of(draft))
        except FileNotFoundError as error:
            fault = entry.unreadable(source, error)
        if fault:
            raise WarehouseError(f"{fault} {REMEDY}")

    replace_file(target / entry.path, write)


def _earlier_backup(layout: Layout, copy: Layout) -> Manifest | None:
    own, target = layout.root.resolve(), copy.root.resolve()
    if target.is_relative_to(own):
        raise WarehouseError(f"{copy.root} lies in the warehouse. Name a folder outside it.")
    if not target.exists() or (target / _BEGUN).exists() or not any(target.iterdir()):
        return None
    with suppress(WarehouseError):
        earlier, latest = parse(copy.manifest), load(layout)
        is_ours = earlier.notes.get("id") in (None, latest.notes.get("id"))
        if earlier.notes.get("backup") and is_ours and earlier.commit <= latest.commit:
            return earlier
    raise WarehouseError(
        f"{copy.root} is neither empty nor a backup of this warehouse. Name another folder."
    )


def _copy_replies(source: Path, target: Path) -> Path:
    """What has been asked for goes first, so that it never speaks of a reply that is left out."""
    shutil.rmtree(target, ignore_errors=True)
    before = target.with_name("raw")
    for pattern in ("*.json", "new/*", "*"):
        for path in source.rglob(pattern):
            name = path.relative_to(source)
            if path.is_file() and not path.name.startswith(".") and not (target / name).exists():
                with suppress(FileNotFoundError):  # It has moved to where a later pattern looks.
                    _copy_or_link(path, before / name, target / name)
    return target


def _copy_or_link(path: Path, earlier: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        now, then = path.stat(), earlier.stat()
        if (now.st_size, now.st_mtime_ns) == (then.st_size, then.st_mtime_ns):
            target.hardlink_to(earlier)
            return
    replace_file(target, partial(shutil.copy2, path))
