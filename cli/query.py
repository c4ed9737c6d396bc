"""Commands that only read the warehouse."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from cli.options import ConfigPath
from cli.terminal import Format, show
from flexbid.config.file import DEFAULT_FILE, warehouse_folder

_COMPARISON = """
WITH chosen AS (
    SELECT * FROM daily_results WHERE delivery_day BETWEEN $1 AND $2 AND strategy IN $3
), totals AS (
    SELECT strategy, count(*) AS days, sum(cost_eur) AS paid_eur,
        sum(absolute_imbalance_mwh) AS imbalance_mwh, sum(pending_periods) AS pending_periods,
        count(*) FILTER (degraded) AS degraded_days
    FROM chosen GROUP BY strategy
), yardsticks AS (
    SELECT max(paid_eur) FILTER (strategy = 'passive') AS passive_eur,
        max(paid_eur) FILTER (strategy = 'perfect') AS perfect_eur
    FROM totals
)
SELECT strategy, days, round(paid_eur, 2) AS cost_eur,
    round(passive_eur - paid_eur, 2) AS saving_eur,
    round((passive_eur - paid_eur) / nullif(passive_eur - perfect_eur, 0), 3) AS capture,
    round(imbalance_mwh, 2) AS absolute_imbalance_mwh, pending_periods, degraded_days
FROM totals, yardsticks ORDER BY list_position($3, strategy)
"""
_SESSIONS = """
SELECT strategy, count(*) AS ev_sessions, count(*) FILTER (attainable) AS attainable,
    count(*) FILTER (attainable AND departure_mwh < target_mwh - 1e-6) AS missed_targets
FROM ev_sessions WHERE delivery_day BETWEEN $1 AND $2 AND strategy IN $3
GROUP BY strategy ORDER BY list_position($3, strategy)
"""


def sql(
    query: Annotated[str, typer.Argument(help='For example "SELECT * FROM daily_results".')],
    form: Annotated[Format, typer.Option("--format", "-f")] = Format.TABLE,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Query the warehouse."""
    from warehouse.query import query_rows

    show(*query_rows(warehouse_folder(config), query), form)


def show_comparison(config: Path, first: date, last: date, strategies: Sequence[str]) -> None:
    from warehouse.query import query_rows

    columns, rows = query_rows(
        warehouse_folder(config), _COMPARISON, (first, last, list(strategies))
    )
    # Saving and capture need the yardsticks, which may not have been run.
    kept = [
        number
        for number, name in enumerate(columns)
        if name not in ("saving_eur", "capture") or any(row[number] is not None for row in rows)
    ]
    show([columns[n] for n in kept], ([row[n] for n in kept] for row in rows), Format.TABLE)
    columns, rows = query_rows(warehouse_folder(config), _SESSIONS, (first, last, list(strategies)))
    if rows:
        print()
        show(columns, rows, Format.TABLE)
