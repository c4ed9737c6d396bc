"""Print every figure, or those of the named benchmarks: `python -m benchmarks speed money`."""

import os
import sys
from importlib import import_module

from benchmarks.microgrid import PARTS

BENCHMARKS = (
    "money",
    "carry_over",
    "portfolios",
    "blocks",
    "charges",
    "chp",
    "homes",
    "forecasts",
    "speed",
    "scaling",
    "ingest",
    "local_trading",
    "microgrid",
    "ten_units",
    "feeder",
    "coordination",
)
NAMES = (*BENCHMARKS, *(f"microgrid.{part}" for part in PARTS))

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for name in sys.argv[1:] or BENCHMARKS:
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from: {', '.join(NAMES)}.")
    import_module(f"benchmarks.{name}").main()
