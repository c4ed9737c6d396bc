"""A battery, a PV farm and an aggregator in West Denmark, from February to December 2024."""

from pathlib import Path

from benchmarks.harness import flexbid, report, scratch
from warehouse.query import query_rows

_MONEY = """SELECT strategy, round(sum(day_ahead_eur)) AS day_ahead_eur,
    round(sum(cost_eur)) AS cost_eur, round(sum(absolute_imbalance_mwh), 1) AS imbalance_mwh,
    sum(pending_periods) AS pending_periods FROM daily_results GROUP BY ALL ORDER BY ALL"""
_SOLVES = """SELECT strategy, max(solver_seconds) AS longest_solve_s,
    count(DISTINCT delivery_day) FILTER (status = 'degraded') AS degraded_days
FROM current_runs WHERE strategy IS NOT NULL GROUP BY ALL ORDER BY ALL"""
_THROUGHPUT = """SELECT strategy, sum(abs(power_mw) * period_minutes / 60) AS throughput_mwh
FROM deliveries GROUP BY ALL ORDER BY ALL"""
_NEGATIVE = """WITH hours AS (
    SELECT period_start AS hour, value AS price FROM series WHERE series = 'price.day_ahead'
), bought AS (
    SELECT strategy, coalesce(sum(day_ahead_mwh) FILTER (day_ahead_mwh > 0), 0) AS bought_mwh
    FROM settlement GROUP BY ALL
)
SELECT strategy, -sum(power_mw * period_minutes / 60) FILTER (asset = 'farm') AS available_mwh,
    -sum(power_mw * period_minutes / 60) AS delivered_mwh, bought_mwh
FROM deliveries JOIN hours ON hour = date_trunc('hour', period_start) JOIN bought USING (strategy)
WHERE price < 0 GROUP BY ALL ORDER BY ALL"""
_FORECASTS = """SELECT series, weighted_avg(mae, hours) AS mae,
    sum(mae * hours) FILTER (baseline_mae IS NOT NULL) / sum(baseline_mae * hours) AS of_baseline,
    weighted_avg(coverage_80, hours) AS coverage_80
FROM forecast_scores GROUP BY ALL ORDER BY ALL"""


def main() -> None:
    battery()
    pv_farm()
    aggregator()


def battery() -> None:
    _trade("battery", "data-battery", ("stochastic", "perfect"), {"Throughput": _THROUGHPUT})


def pv_farm() -> None:
    strategies = ("passive", "stochastic", "perfect")
    _trade("pv-farm", "data-pv-farm", strategies, {"At negative prices": _NEGATIVE})


def aggregator() -> None:
    strategies = ("passive", "deterministic", "stochastic", "perfect")
    _trade("flexbid", "data", strategies, {"Forecasts": _FORECASTS})


def _trade(name: str, warehouse: str, strategies: tuple[str, ...], more: dict[str, str]) -> None:
    with scratch("dk1-2024", reusable=True) as folder:
        flags = [part for each in strategies for part in ("--strategy", each)]
        span = ("--from", "2024-02-01", "--to", "2024-12-31")
        flexbid(folder, "backfill", "-c", f"{name}.toml", *span, *flags)
        for title, sql in ({"Money": _MONEY, "Solves": _SOLVES} | more).items():
            report(f"{name}.toml: {title}", *query_rows(Path(folder, warehouse), sql))
