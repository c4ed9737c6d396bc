"""Generators, vehicles and dispatch. Run one part with `python -m benchmarks microgrid.month`."""

from importlib import import_module

PARTS = ("chance", "step", "commitment", "month")


def main() -> None:
    for part in PARTS:
        import_module(f"{__name__}.{part}").main()
