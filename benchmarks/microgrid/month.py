"""A month of the 2025 case with the microgrid demo's assets added, and no rolling dispatch."""

import resource
import sys
from importlib.resources import files
from pathlib import Path

from benchmarks.harness import backfill, report, scratch
from warehouse.query import query_rows

_QUERIES = {
    "Accounts": """SELECT count(DISTINCT delivery_day) AS days, count(*) AS periods,
        count(*) FILTER (status = 'settled') AS settled, sum(total_eur) AS market_eur,
        sum(operating_eur) AS operating_eur FROM settlement""",
    "Solves": """SELECT step, solver_status, count(*) AS runs, max(solver_seconds) AS longest_s,
        100 * max(gap) AS largest_gap_percent FROM current_runs
        WHERE step IN ('bid', 'reschedule') GROUP BY ALL ORDER BY ALL""",
    "Sessions": """SELECT count(*) AS sessions, count(*) FILTER (attainable) AS attainable,
        count(*) FILTER (attainable AND departure_mwh < target_mwh - 1e-6) AS missed
        FROM ev_sessions""",
    "Fallbacks": """SELECT delivery_day, step, auction, fallbacks[:160] AS fallbacks
        FROM current_runs WHERE fallbacks IS NOT NULL ORDER BY ALL""",
}
# A plan that its checks refuse leaves its step with no solver status.
_FAULTS = """SELECT (SELECT count(*) FROM settlement WHERE status <> 'settled'
        AND period_start IN (SELECT period_start FROM series WHERE series = 'wind.actual')),
    (SELECT count(*) FROM current_runs WHERE step = 'reschedule' AND solver_status IS NULL)"""


def main(first: str = "2025-10-01", last: str = "2025-10-31") -> None:
    """October is quarter-hourly throughout, and has a day of 25 hours."""
    with scratch("es-2025") as folder:
        _add_demo_assets(folder / "flexbid.toml")
        earlier_s = _children_cpu_s()
        usage = backfill(folder, first, last, "stochastic")
        row = usage.seconds, _children_cpu_s() - earlier_s, usage.peak_mb
        report(f"{first} to {last}, as a whole process", ["wall_s", "cpu_s", "peak_mb"], [row])
        for title, query in _QUERIES.items():
            report(title, *query_rows(folder / "data", query))
        [(pending, refused)] = query_rows(folder / "data", _FAULTS)[1]
    print(f"\n{pending} periods with readings are pending, and {refused} plans were refused.")
    if pending or refused:
        sys.exit(1)


def _add_demo_assets(config: Path) -> None:
    """From the battery on: the case has its own load, PV, wind and shiftable demand."""
    demo = files("flexbid.demo").joinpath("microgrid.toml").read_text()
    added = demo[demo.index('[[assets]]\nname = "battery"') : demo.index("[[sources]]")]
    text = config.read_text().replace("[portfolio]", "[portfolio]\nretail_eur_mwh = 140")
    config.write_text(f"{text}\n{added}")


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
