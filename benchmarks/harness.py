"""Running the installed command on a scratch copy of a case, and printing results."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cli.terminal import Format, show

# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_mb: float
    """Of the largest single process."""


@contextmanager
def scratch(case: str | None = None, *, reusable: bool = False) -> Iterator[Path]:
    """An empty folder, or a writable copy of a case.

    A job that is not timed can be kept under FLEXBID_BENCHMARK_DIR, to resume or to query.
    """
    with tempfile.TemporaryDirectory(prefix="flexbid-benchmark-") as name:
        if reusable and (kept := os.environ.get("FLEXBID_BENCHMARK_DIR")):
            name = f"{kept}/{case}"
            Path(name).mkdir(parents=True, exist_ok=True)
        if case:
            cases = os.environ.get("FLEXBID_CASES")
            if not cases or not Path(cases, case).is_dir():
                sys.exit(f"Set FLEXBID_CASES to a folder that holds {case}; see docs/cases.md.")
            for file in Path(cases, case).iterdir():
                shutil.copyfile(file, Path(name, file.name))
        yield Path(name)


def flexbid(folder: Path, *arguments: object) -> Usage:
    """Time a command as a whole process, start-up included."""
    command = [Path(sys.executable).with_name("flexbid"), *map(str, arguments)]
    measured = [sys.executable, "-c", _MEASURE, *command]
    done = subprocess.run(measured, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def backfill(
    folder: Path, first: object, last: object, *strategies: str, **options: object
) -> Usage:
    flags = [part for name in strategies for part in ("--strategy", name)]
    flags += [part for name, value in options.items() for part in (f"--{name}", str(value))]
    return flexbid(folder, "backfill", "--from", first, "--to", last, *flags)


def report(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    show(columns, rows, Format.TABLE)
    sys.stdout.flush()
