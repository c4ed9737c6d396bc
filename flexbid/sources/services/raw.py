"""The kept replies of one feed, and the record of what has been asked.

A reply waits in `new/` until its values are stored, and then moves to its month's folder. So a
crash loses nothing, and a run lists only what is new.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

_LOCK_TIMEOUT_S = 10  # It is held for one write, never during a request.


class DayState(NamedTuple):
    asked_s: int
    """When the day was last asked for, on the product's clock."""
    minutes: int = 0
    """How much of it has been received, summed over the feed's series."""
    revision: int = 0
    digest: str = ""


@dataclass(frozen=True)
class Kept:
    """A reply, in a file named `<first day>_<last day>_<order of arrival>_<its own name>`."""

    path: Path

    @property
    def days(self) -> tuple[date, date]:
        first, last, *_ = self.path.name.split("_")
        return date.fromisoformat(first), date.fromisoformat(last)

    @property
    def arrival(self) -> int:
        return int(self.path.name.split("_")[2])

    @property
    def home(self) -> Path:
        """Where it stays once it is stored."""
        return self.path.parent.parent / self.path.name[:7] / self.path.name

    def read(self) -> bytes:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:  # Another process has just stored it.
            return self.home.read_bytes()

    def shelve(self) -> None:
        self.home.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            self.path.replace(self.home)


@dataclass(frozen=True)
class Shelf:
    folder: Path

    def days(self) -> dict[date, DayState]:
        noted = self.recall("days") or {}
        return {date.fromisoformat(day): DayState(*state) for day, state in noted.items()}

    def note_days(self, states: Mapping[date, DayState]) -> None:
        with self._lock():
            noted = (self.recall("days") or {}) | {str(day): s for day, s in states.items()}
            _write(self.folder / "days.json", json.dumps(noted).encode())

    def recall(self, name: str) -> Any:
        """A note, or None. Losing one costs only a repeated download or reading."""
        try:
            return json.loads((self.folder / f"{name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def note(self, name: str, value: object) -> None:
        with self._lock():
            _write(self.folder / f"{name}.json", json.dumps(value).encode())

    def keep(self, content: bytes, name: str, first: date, last: date, is_news: bool) -> None:
        with self._lock():
            arrival = max(time.time_ns(), (self.recall("arrival") or 0) + 1)
            _write(self.folder / "arrival.json", str(arrival).encode())
            kept = Kept(self.folder / "new" / f"{first}_{last}_{arrival}_{name}")
            _write(kept.path if is_news else kept.home, content)

    def keep_refused(self, content: bytes, name: str) -> None:
        with self._lock():
            _write(self.folder / "refused" / f"{sha256(content).hexdigest()[:12]}_{name}", content)

    def replies(self, stored_too: bool = False) -> list[Kept]:
        """In their order of arrival."""
        paths = list(self.folder.glob("new/????-??-??_????-??-??_*"))
        if stored_too:
            paths += self.folder.glob("????-??/????-??-??_????-??-??_*")
        return sorted(map(Kept, paths), key=lambda kept: kept.arrival)

    @contextmanager
    def _lock(self) -> Iterator[None]:
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / ".lock", timeout=_LOCK_TIMEOUT_S):
            yield


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, and on disk before any note that relies on it."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(".draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
