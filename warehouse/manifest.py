"""The list of the files that count. Each commit replaces it, and no listed file ever changes."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any, NamedTuple

from flexbid.errors import WarehouseError
from schemas.tables import SERIES
from warehouse.layout import FORMAT_VERSION, Layout

_HEAD = re.compile(rb'\{"commit": (\d+), "sha256": "(\w{64})",\n')
REMEDY = "Put it back from a backup, or see `flexbid check`."


class Entry(NamedTuple):
    path: str
    """`table/part/name.parquet`, or `table/part.parquet` if format 1 wrote it."""
    rows: int = 0
    size: int = 0
    sha256: str = ""
    """Empty for a file of format 1 that could not be read when it was listed."""
    modified_ns: int = 0
    reach: int = 0
    """Only the first so many runs of its month, or for series so many ingests, have rows in it."""
    days: str = ""
    """The first and the last delivery day in it, as `first/last`, where that is known."""
    added_us: int = 0
    retired_us: int = 0
    """When another file took over its rows. It stays a while for queries that began before."""
    lost: bool = False
    """Written off by `flexbid repair`."""

    @property
    def table(self) -> str:
        return self.path.partition("/")[0]

    @property
    def part(self) -> str:
        return self.path.split("/")[1].removesuffix(".parquet")

    def may_have(self, first: date, last: date) -> bool:
        """Whether it can hold rows of these delivery days."""
        if not self.part[0].isdigit() or self.table == SERIES.name:
            return True
        earliest, _, latest = (self.days or f"{self.part}-01/{self.part}-31").partition("/")
        return earliest <= str(last) and str(first) <= latest

    def fault(self, root: Path, *, thorough: bool = False) -> str | None:
        """What is wrong with the file. Unless `thorough`, one that looks untouched is not read."""
        try:
            state = (root / self.path).stat()
            if (state.st_size, state.st_mtime_ns) == (self.size, self.modified_ns) and not thorough:
                return None
            if not self.sha256 and not _ends_like_parquet(root / self.path):
                return f"{root / self.path} is cut short, or no Parquet file."
            return self.mismatch(root, state.st_size, checksum_of(root / self.path))
        except OSError as error:
            return self.unreadable(root, error)

    def mismatch(self, root: Path, size: int, checksum: str) -> str | None:
        if not self.sha256 or checksum == self.sha256:
            return None
        sizes = f" ({size:,} bytes, not {self.size:,})" * (size != self.size)
        return f"{root / self.path} is not the file that was committed{sizes}."

    def unreadable(self, root: Path, error: Exception) -> str:
        if isinstance(error, FileNotFoundError):
            return f"{root / self.path} is missing."
        return f"{root / self.path} cannot be read ({getattr(error, 'strerror', None) or error})."


@dataclass(frozen=True)
class Manifest:
    commit: int = 0
    """Counts the commits. The list that a migration starts from is number 0."""
    entries: tuple[Entry, ...] = ()
    """Within a table and part, oldest rows first."""
    notes: Mapping[str, Any] = field(default_factory=dict)
    """Small state that has to change together with the files."""
    committed_us: int = 0

    @cached_property
    def _parts(self) -> dict[str, dict[str, list[Entry]]]:
        parts: dict[str, dict[str, list[Entry]]] = defaultdict(lambda: defaultdict(list))
        for entry in self.entries:
            if not entry.retired_us:
                parts[entry.table][entry.part].append(entry)
        return parts

    def parts(self, table: str) -> list[str]:
        return sorted(self._parts.get(table, ()))

    def files(self, table: str, part: str) -> list[Entry]:
        """Those written off are included, as they keep the place of their rows."""
        return self._parts.get(table, {}).get(part, [])

    def rows(self, table: str, part: str) -> int:
        return sum(entry.rows for entry in self.files(table, part))

    @property
    def current(self) -> list[Entry]:
        return [entry for entry in self.entries if not (entry.retired_us or entry.lost)]

    def to_bytes(self) -> bytes:
        files = ",\n".join(map(_line, self.entries))
        state = json.dumps({"committed_us": self.committed_us, "notes": self.notes})[1:-1]
        body = f'{state},\n"files": [\n{files}\n]}}\n'.encode()
        head = f'{{"commit": {self.commit}, "sha256": "{sha256(body).hexdigest()}",\n'
        return head.encode() + body


@lru_cache(maxsize=1 << 16)
def _line(entry: Entry) -> str:
    return json.dumps({name: value for name, value in entry._asdict().items() if value})


def read_manifest(layout: Layout) -> Manifest | None:
    """None until the warehouse has been created, or migrated from format 1."""
    # In this order, as a commit writes them in the other.
    is_stamped, spare = layout.version() == FORMAT_VERSION, _commit_of(layout.spare_manifest)
    if not (is_stamped or spare or layout.manifest.exists()):
        return None
    manifest = parse(layout.manifest)
    if manifest.commit < spare:
        raise WarehouseError(
            f"{layout.manifest} is an older version: it ends at commit {manifest.commit}, and the "
            f"warehouse has reached {spare}. Put the latest back, or run `flexbid repair`."
        )
    # After a migration that was killed, the old release may have written on.
    return manifest if is_stamped or manifest.commit else None


def parse(path: Path) -> Manifest:
    try:
        if manifest := _parsed(path.read_bytes()):
            return manifest
        cause = "is damaged"
    except FileNotFoundError:
        cause = "is missing"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    raise WarehouseError(f"{path} {cause}. Put it back, or run `flexbid repair`.")


@lru_cache(maxsize=2)
def _parsed(content: bytes) -> Manifest | None:
    head = _HEAD.match(content)
    if head is None or sha256(content[head.end() :]).hexdigest().encode() != head[2]:
        return None
    stored = json.loads(content)
    entries = tuple(Entry(**entry) for entry in stored["files"])
    return Manifest(stored["commit"], entries, stored["notes"], stored["committed_us"])


def _commit_of(path: Path) -> int:
    try:
        with path.open("rb") as file:
            head = _HEAD.match(file.readline(200))
    except OSError:
        return 0
    return int(head[1]) if head else 0


def faults(root: Path, entries: Iterable[Entry], *, thorough: bool = False) -> dict[Entry, str]:
    return {entry: fault for entry in entries if (fault := entry.fault(root, thorough=thorough))}


def _ends_like_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 4))
        return file.read() == b"PAR1"


def checksum_of(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
