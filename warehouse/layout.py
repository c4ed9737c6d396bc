"""Where things are in a warehouse folder, and its format version."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flexbid.errors import WarehouseError
from schemas.tables import Table

FORMAT_VERSION = 2
_LOCK_TIMEOUT_S = 600


@dataclass(frozen=True)
class Layout:
    root: Path

    @property
    def stamp(self) -> Path:
        return self.root / "format.json"

    @property
    def database(self) -> Path:
        return self.root / "warehouse.duckdb"

    def file(self, table: Table, part: str) -> Path:
        return self.root / table.name / f"{part}.parquet"

    def check_format(self) -> bool:
        """Whether the warehouse exists. One that this release cannot read is refused untouched."""
        return self._version() > 0

    def upgrade(self) -> None:
        """Mark the folder as of this format, before anything is written that only it can read.

        Format 2 only adds tables, so this one rename is the whole migration from format 1.
        """
        if self._version() < FORMAT_VERSION:
            with self.lock("format"):
                stamp = json.dumps({"format_version": FORMAT_VERSION})
                replace_file(self.stamp, lambda draft: draft.write_text(stamp + "\n"))

    def _version(self) -> int:
        try:
            version: int = json.loads(self.stamp.read_text())["format_version"]
            newer = version > FORMAT_VERSION
        except (FileNotFoundError, NotADirectoryError):
            return 0
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise WarehouseError(
                f"{self.stamp} cannot be read ({error}). Restore it from a backup."
            ) from None
        if newer:
            raise WarehouseError(
                f"{self.root} has format version {version}, and this Flexbid reads up to "
                f"{FORMAT_VERSION}. Upgrade Flexbid. Nothing was changed."
            )
        return version

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Exclude other writers. Readers need no lock, and a killed process leaves none."""
        from filelock import FileLock, Timeout  # It imports asyncio, which queries can do without.

        try:
            with FileLock(self.root / "locks" / f"{name}.lock", timeout=_LOCK_TIMEOUT_S):
                yield
        except Timeout:
            raise WarehouseError(
                f"Another process has been writing {name} in {self.root} for {_LOCK_TIMEOUT_S} s. "
                "Wait for it or stop it, then run the command again."
            ) from None
        except OSError as error:
            raise WarehouseError(
                f"Cannot write to {self.root}: {error.strerror or error}. What was stored is "
                "intact. Free some space or correct the permissions, then run the command again."
            ) from None


def month_of(day: date) -> str:
    return f"{day.year:04}-{day.month:02}"


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Put a new version in place whole, or not at all. The caller holds the file's lock."""
    draft = path.with_name(f".{path.name}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.unlink(missing_ok=True)
        write(draft)
        _sync(draft)
        draft.replace(path)
        _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
