"""What a battery earns in 2025 at half charge each midnight, and with its charge left free."""

import re

from benchmarks.harness import backfill, report, scratch
from warehouse.query import query_rows

_BATTERY = """[[assets]]
name = "battery"
kind = "battery"
max_power_mw = 1
capacity_mwh = {hours}
initial_mwh = {half}
charge_efficiency = 0.92
discharge_efficiency = 0.92
carry_over = {free}

"""
_STRATEGIES = ("stochastic", "perfect")
_SAVED = """SELECT strategy, sum(passive.cost_eur - own.cost_eur) FROM daily_results own
JOIN (SELECT delivery_day, cost_eur FROM daily_results WHERE strategy = 'passive') passive
USING (delivery_day) GROUP BY strategy"""


def main() -> None:
    rows = []
    for hours in (2, 4):
        held, free = (_savings_eur(hours, free) for free in ("false", "true"))
        rows += [
            (hours, name, held[name], free[name], f"{1 - held[name] / free[name]:.1%}")
            for name in _STRATEGIES
        ]
    report(
        "One battery in place of the case's flexibility",
        ["hours", "strategy", "held_eur", "free_eur", "lost"],
        rows,
    )


def _savings_eur(hours: int, free: str) -> dict[str, float]:
    with scratch("es-2025") as folder:
        path, battery = (
            folder / "flexbid.toml",
            _BATTERY.format(hours=hours, half=hours / 2, free=free),
        )
        flexible = r'\[\[assets\]\]\nname = "[^"]*"\nkind = "(?:shiftable|battery)"\n(?:.+\n)*\n'
        text = re.sub(flexible, "", path.read_text())
        path.write_text(text.replace("[[assets]]", battery + "[[assets]]", 1))
        backfill(folder, "2025-02-01", "2025-12-31", "passive", *_STRATEGIES)
        return dict(query_rows(folder / "data", _SAVED)[1])
