"""What each strategy pays on the real cases, and how good the forecasts are."""

from pathlib import Path

from benchmarks.harness import backfill, report, scratch
from flexbid.strategy import PRESETS
from warehouse.query import query_rows

# January is warm-up.
_SCORED = "month(delivery_day) > 1"
_CVAR_WEIGHTS = {"cvar_50": 0.5, "cvar_90": 0.9}

_FORECASTS = f"""
SELECT series, auction, weighted_avg(mae, hours) AS mae,
    sum(mae * hours) FILTER (baseline_mae IS NOT NULL) / sum(baseline_mae * hours) AS of_baseline,
    weighted_avg(crps, hours) AS crps, weighted_avg(coverage_80, hours) AS coverage_80
FROM forecast_scores WHERE {_SCORED} AND auction IN ('day_ahead', 'intraday_1')
GROUP BY ALL ORDER BY ALL
"""
_STRATEGIES = f"""
WITH days AS (
    SELECT *, cume_dist() OVER (PARTITION BY strategy ORDER BY total_eur) > 0.95 AS is_worst
    FROM daily_results WHERE {_SCORED}
), totals AS (
    SELECT strategy, sum(total_eur) AS paid_eur, sum(absolute_imbalance_mwh) AS imbalance_mwh,
        sum(metered_mwh) AS consumed_mwh, avg(total_eur) AS mean_day_eur,
        avg(total_eur) FILTER (is_worst) AS worst_days_eur
    FROM days GROUP BY strategy
), yardsticks AS (
    SELECT max(paid_eur) FILTER (strategy = 'passive') AS passive_eur,
        max(paid_eur) FILTER (strategy = 'perfect') AS perfect_eur FROM totals
)
SELECT strategy, round(paid_eur) AS paid_eur,
    (passive_eur - paid_eur) / (passive_eur - perfect_eur) AS capture,
    round(imbalance_mwh) AS imbalance_mwh,
    round(100 * imbalance_mwh / consumed_mwh, 1) AS imbalance_pct,
    mean_day_eur, worst_days_eur
FROM totals, yardsticks ORDER BY paid_eur DESC
"""
_PAPER_GAINS = f"""
WITH paid AS (
    SELECT strategy, sum(total_eur) AS eur FROM daily_results WHERE {_SCORED} GROUP BY ALL
)
SELECT better, base, 100 * (1 - b.eur / a.eur) AS gain_pct, paper_pct FROM (VALUES
    ('paper_probabilistic', 'paper_deterministic', 1.7), ('paper_s2', 'paper_s1', 2.84),
    ('paper_s3', 'paper_s1', 4.06)) claims (better, base, paper_pct)
JOIN paid a ON a.strategy = base JOIN paid b ON b.strategy = better ORDER BY paper_pct
"""
_BAND = f"""
WITH band AS (
    SELECT period_start, arg_max(p05, auction) AS low_mw, arg_max(p95, auction) AS high_mw
    FROM forecast_bands WHERE series = 'net_demand' GROUP BY ALL
), planned AS (
    SELECT strategy, period_start, sum(power_mw) AS flexible_mw FROM schedules GROUP BY ALL
), periods AS (
    SELECT *, (day_ahead_mwh + intraday_mwh) * 60 / period_minutes - flexible_mw AS cover_mw,
        delivery_day IN (SELECT delivery_day FROM trades WHERE auction <> 'day_ahead') AS held
    FROM settlement JOIN planned USING (strategy, period_start) JOIN band USING (period_start)
    WHERE {_SCORED} AND strategy = 'stochastic'
)
SELECT held AS intraday_gave_a_result, count(*) AS periods,
    avg((cover_mw BETWEEN low_mw - 1e-3 AND high_mw + 1e-3)::INT) AS share_in_band,
    sum(intraday_mwh) AS net_intraday_mwh, sum(metered_mwh) AS consumed_mwh
FROM periods GROUP BY ALL ORDER BY ALL DESC
"""
_PENDING = (
    "SELECT strategy, sum(pending_periods) AS periods FROM daily_results GROUP BY ALL ORDER BY ALL"
)


def main() -> None:
    compare(2025, _CVAR_WEIGHTS)
    compare(2018, {})


def compare(year: int, cvar_weights: dict[str, float]) -> None:
    with scratch(f"es-{year}", reusable=True) as folder:
        with (folder / "flexbid.toml").open("a") as config:
            for name, weight in cvar_weights.items():
                config.write(f"\n[strategies.{name}]\ncvar_weight = {weight}\n")
        backfill(folder, f"{year}-01-01", f"{year}-12-31", *PRESETS, *cvar_weights)
        _report(folder, f"es-{year}")


def _report(folder: Path, case: str) -> None:
    for title, query in {
        "forecasts": _FORECASTS,
        "strategies": _STRATEGIES,
        "the paper's gains": _PAPER_GAINS,
        "the final position of stochastic": _BAND,
        "pending in the whole year": _PENDING,
    }.items():
        report(f"{case}: {title}", *query_rows(folder / "data", query))
