"""Where things are in a warehouse folder, its format version, and safe ways to write there."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from uuid import uuid4

from flexbid.errors import WarehouseError

FORMAT_VERSION = 2
_TURN_S, _STUCK_TURN_S = 2.0, 0.05
_stuck: set[Path] = set()


@dataclass(frozen=True)
class Layout:
    root: Path
    rebuilding: frozenset[str] = frozenset()
    """Damaged files to go on without, while their steps are done again."""

    @property
    def stamp(self) -> Path:
        return self.root / "format.json"

    @property
    def manifest(self) -> Path:
        return self.root / "manifest.json"

    @property
    def spare_manifest(self) -> Path:
        return self.root / "manifest.spare.json"

    @property
    def database(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def drafts(self) -> Path:
        return self.root / "drafts"

    def check_format(self) -> bool:
        """Whether the warehouse exists. One that this release cannot read is refused untouched."""
        return self.version() > 0 or self.manifest.exists()

    def write_stamp(self) -> None:
        stamp = json.dumps({"format_version": FORMAT_VERSION})
        replace_file(self.stamp, lambda draft: draft.write_text(stamp + "\n"))

    def version(self) -> int:
        try:
            version: int = json.loads(self.stamp.read_text())["format_version"]
            newer = version > FORMAT_VERSION
        except (FileNotFoundError, NotADirectoryError):
            return 0
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise WarehouseError(
                f"{self.stamp} cannot be read ({error}). Put it back, or run `flexbid repair`."
            ) from None
        if newer:
            raise NewerFormatError(
                f"{self.root} has format version {version}, and this Flexbid reads up to "
                f"{FORMAT_VERSION}. Upgrade Flexbid. Nothing was changed."
            )
        return version

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """Let another writer finish first, but only briefly: it may hang, and a gate will not wait.

        This only saves work. Commits are safe without it.
        """
        from filelock import FileLock, Timeout  # It imports asyncio, which queries can do without.

        path = self.root / "locks" / f"{name}.lock"
        with self.writing(), ExitStack() as stack:
            try:
                stack.enter_context(FileLock(path, _STUCK_TURN_S if path in _stuck else _TURN_S))
                _stuck.discard(path)
            except Timeout:
                _stuck.add(path)
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise WarehouseError(
                f"Cannot write to {self.root}: {error.strerror or error}. What was stored is "
                "intact. Free some space or correct the permissions, then run the command again."
            ) from None


class NewerFormatError(WarehouseError):
    """A later release wrote the warehouse."""


def month_of(day: date) -> str:
    return f"{day.year:04}-{day.month:02}"


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Put a new version in place whole, or not at all."""
    draft = path.with_name(f".{uuid4().hex}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        write(draft)
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
