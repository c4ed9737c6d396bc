"""The kept replies of one feed, and the record of what has been asked.

A reply waits in `new/` until its values are stored, and then moves to its month's folder. So a
crash loses nothing, and a run lists only what is new.

There is no lock, so a stopped process holds up no other. A reply never changes under its name,
and a note that is lost, damaged or overtaken costs only a repeated download or reading.
"""

import json
import os
import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

from pydantic import TypeAdapter

from flexbid.errors import SourceError

T = TypeVar("T")

# Replies that an earlier release kept have no checksum.
_NAME = re.compile(r"([\d-]{10})_([\d-]{10})_(\d+)_(?:([0-9a-f]{12})_)?\w+\.\w+")
_adapter: Any = cache(TypeAdapter)


class DayState(NamedTuple):
    asked_s: int
    """When the day was last asked for, on the product's clock."""
    minutes: int = 0
    """How much of it has been received, summed over the feed's series."""
    revision: int = 0
    digest: str = ""
    reply: str = ""
    """The name of the kept reply that brought it."""
    misses: int = 0
    """How often it was asked for in vain, long after it was due."""


def days_from(first: date, last: date) -> list[date]:
    return [first + timedelta(n) for n in range((last - first).days + 1)]


def checksum(content: bytes) -> str:
    return sha256(content).hexdigest()[:12]


@dataclass(frozen=True)
class Kept:
    """A reply, in a file named `<first day>_<last day>_<arrival>_<checksum>_<its own name>`."""

    path: Path
    days: tuple[date, date]
    arrival: int
    checksum: str | None

    @classmethod
    def at(cls, path: Path) -> "Kept | None":
        """None for any other file, such as a copy that someone has left there."""
        with suppress(ValueError):
            if name := _NAME.fullmatch(path.name):
                days = date.fromisoformat(name[1]), date.fromisoformat(name[2])
                return cls(path, days, int(name[3]), name[4])
        return None

    @property
    def home(self) -> Path:
        """Where it stays once it is stored."""
        return self.path.parent.parent / self.path.name[:7] / self.path.name

    def read(self) -> bytes:
        """A damaged reply is set aside, which makes its days due again."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:  # Another process has just stored it.
            content = self.home.read_bytes()
        if self.checksum not in (None, checksum(content)):
            self._move(self.path.parent.parent / "refused" / self.path.name)
            raise SourceError(
                f"{self.path}: it has changed since it was downloaded, so it is moved to refused/. "
                "Run `flexbid ingest` to fetch its days again."
            )
        return content

    def shelve(self) -> None:
        self._move(self.home)

    def _move(self, target: Path) -> None:
        target.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            self.path.replace(target)


@dataclass(frozen=True)
class Shelf:
    folder: Path

    def days(self, wanted: Collection[date] | None = None) -> dict[date, DayState]:
        """A day whose reply is gone counts as never received, as it may not have been stored."""
        noted = self.noted()
        if wanted is not None:
            noted = {day: noted[day] for day in wanted if day in noted}
        gone = {name for name in {s.reply for s in noted.values()} if name and not self._has(name)}
        return {
            day: DayState(0, revision=state.revision) if state.reply in gone else state
            for day, state in noted.items()
        }

    def note_days(self, states: Mapping[date, DayState]) -> None:
        self.note("days", {str(day): state for day, state in (self.noted() | {**states}).items()})

    def recall(self, name: str, kind: type[T]) -> T | None:
        """A note, or None if it is missing or damaged."""
        try:
            value: T = _adapter(kind).validate_json((self.folder / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return value

    def note(self, name: str, value: object) -> None:
        _write(self.folder / f"{name}.json", json.dumps(value).encode())

    def keep(self, content: bytes, name: str, first: date, last: date) -> str:
        """Return the name that it is kept under."""
        arrival = max(time.time_ns(), (self.recall("arrival", int) or 0) + 1)
        self.note("arrival", arrival)
        name = f"{first}_{last}_{arrival}_{checksum(content)}_{name}"
        _write(self.folder / "new" / name, content)
        return name

    def keep_refused(self, content: bytes, name: str) -> None:
        _write(self.folder / "refused" / f"{checksum(content)}_{name}", content)

    def replies(self, stored_too: bool = False) -> list[Kept]:
        """In their order of arrival."""
        paths = list(self.folder.glob("new/*"))
        if stored_too:
            paths += self.folder.glob("????-??/*")
        return sorted(filter(None, map(Kept.at, paths)), key=lambda kept: kept.arrival)

    def is_latest(self, states: Mapping[date, DayState]) -> bool:
        """Whether these describe the last reply for each day, which an outdated note does not."""
        latest = {
            day: kept.path.name
            for kept in self.replies(stored_too=True)
            for day in states
            if kept.days[0] <= day <= kept.days[1]
        }
        return all(latest.get(day) == state.reply for day, state in states.items())

    def noted(self) -> dict[date, DayState]:
        noted = self.recall("days", dict[date, DayState])
        if noted is None:  # The replies still show how far back the feed goes.
            return {kept.days[0]: DayState(0) for kept in self.replies(stored_too=True)}
        return noted

    def _has(self, name: str) -> bool:
        # In the order in which a reply moves.
        return any((self.folder / place / name).exists() for place in ("new", name[:7]))


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, and on disk before any note that relies on it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid4().hex}")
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
