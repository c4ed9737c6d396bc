"""The reference year from an empty warehouse: time, memory and the yardsticks."""

from benchmarks.harness import backfill, report, scratch
from flexbid.strategy import MAIN_STRATEGIES
from warehouse.query import query_rows

YEAR = ("2025-01-01", "2025-12-31")
REFERENCE_EUR = {"passive": 1_401_247, "perfect": 1_205_466}


def main() -> None:
    with scratch("es-2025") as folder:
        usage = backfill(folder, *YEAR, "stochastic")
        report("A stochastic year", ["seconds", "peak_mb"], [(usage.seconds, usage.peak_mb)])
        backfill(folder, *YEAR, *MAIN_STRATEGIES)
        columns, rows = query_rows(
            folder / "data",
            """SELECT strategy, sum(total_eur) FILTER (delivery_day >= '2025-02-01') AS paid_eur,
                sum(pending_periods) AS pending_periods
            FROM daily_results GROUP BY strategy ORDER BY paid_eur DESC""",
        )
        rows = [(*row, REFERENCE_EUR.get(row[0])) for row in rows]
        report("February to December", [*columns, "reference_eur"], rows)


if __name__ == "__main__":
    main()
