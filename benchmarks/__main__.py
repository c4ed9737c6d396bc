"""Print every figure, or those of the named benchmarks: `python -m benchmarks speed money`."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

from benchmarks.microgrid import PARTS

TIMED = ("speed", "scaling", "local_trading", "microgrid.step", "microgrid.commitment")
"""These run first, and each by itself."""
OTHERS = (
    *("money", "carry_over", "blocks", "portfolios", "charges", "homes", "chp", "forecasts"),
    *("microgrid.chance", "microgrid.month", "ten_units", "feeder", "coordination"),
)


def run(name: str) -> bool:
    """In a process of its own, so that one that fails stops no other."""
    started = perf_counter()
    command = [sys.executable, "-c", f"from benchmarks.{name} import main; main()"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    state = "FAILED" if done.returncode else f"{perf_counter() - started:.0f} s"
    print(f"\n== {name} ({state})\n{done.stdout}", flush=True)
    return not done.returncode


def main(wanted: set[str]) -> None:
    if "microgrid" in wanted:
        wanted = wanted - {"microgrid"} | {f"microgrid.{part}" for part in PARTS}
    if unknown := wanted - {*TIMED, *OTHERS}:
        sys.exit(f"There is no {min(unknown)!r}. Choose from: {', '.join(TIMED + OTHERS)}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    commit = subprocess.getoutput("git describe --always --dirty")
    print(f"Commit {commit}, Python {platform.python_version()}, {os.cpu_count()} cores")
    passed = [run(name) for name in TIMED if name in wanted]
    with ThreadPoolExecutor(2) as pool:  # Days that depend on each other leave a core idle.
        passed += pool.map(run, (name for name in OTHERS if name in wanted))
    sys.exit(not all(passed))


main(set(sys.argv[1:]) or {*TIMED, *OTHERS})
