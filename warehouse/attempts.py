"""Which live steps a process is working on, and which were begun and not finished.

Each attempt keeps a file locked. The system lets go of it however the process ends, and only a
finished attempt removes it.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from warehouse.layout import Layout

_FORGOTTEN_S = 2 * 86_400


@dataclass(frozen=True)
class Attempts:
    running_s: float | None = None
    """How long the youngest one has been running, if any is."""
    unfinished: bool = False

    @property
    def is_begun(self) -> bool:
        return self.unfinished or self.running_s is not None


@contextmanager
def attempting(layout: Layout, name: str) -> Iterator[None]:
    path = layout.root / "running" / f"{name}.{uuid4().hex[:8]}"
    with ExitStack() as stack:
        with suppress(OSError):  # A full disk is for the step itself to report.
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{path.name}")
            fcntl.flock(stack.enter_context(draft.open("wb")), fcntl.LOCK_EX)
            draft.rename(path)
        yield
        with suppress(OSError):
            path.unlink(missing_ok=True)
            for other in path.parent.iterdir():
                is_old = other.stat().st_mtime < time.time() - _FORGOTTEN_S
                if is_old or (other.stem == name and not _is_held(other)):
                    other.unlink()


def attempts_at(layout: Layout, name: str) -> Attempts:
    ages_s, unfinished = [], False
    for path in (layout.root / "running").glob(f"{name}.*"):
        with suppress(FileNotFoundError):  # It has just finished.
            is_held, age_s = _is_held(path), time.time() - path.stat().st_mtime
            ages_s += [age_s] * is_held
            unfinished |= not is_held
    return Attempts(min(ages_s, default=None), unfinished)


def _is_held(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
