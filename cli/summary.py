"""What `run` and `backfill` end with: the comparison, and what a reader must know about it."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from cli.terminal import Format, say, show
from flexbid.config.file import warehouse_folder

_MOST_REASONS = 5
_OWN_SUMS = """
SELECT strategy, count(*) AS days, sum(cost_eur) AS cost_eur, sum(grid_eur) AS grid_eur,
    sum(absolute_imbalance_mwh) AS absolute_imbalance_mwh, sum(pending_periods) AS pending_periods,
    count(*) FILTER (degraded) AS degraded_days
FROM daily_results WHERE delivery_day BETWEEN $1 AND $2 AND strategy IN $3
GROUP BY strategy ORDER BY list_position($3, strategy)
"""
_SESSIONS = """
SELECT strategy, count(*) AS ev_sessions, count(*) FILTER (attainable) AS attainable,
    count(*) FILTER (attainable AND departure_mwh < target_mwh - 1e-6) AS missed_targets
FROM ev_sessions WHERE delivery_day BETWEEN $1 AND $2 AND strategy IN $3
GROUP BY strategy ORDER BY list_position($3, strategy)
"""


def show_comparison(config: Path, first: date, last: date, strategies: Sequence[str]) -> None:
    from warehouse.query import query_rows
    from warehouse.summary import read_standing

    root, chosen = warehouse_folder(config), (first, last, list(strategies))
    names, rows = query_rows(root, _OWN_SUMS, chosen)
    own = {name: [row[number] for row in rows] for number, name in enumerate(names)}
    traded = own["strategy"]
    standing = read_standing(root, first, last, traded or strategies)
    table: dict[str, list[Any]] = {"strategy": traded, "days": own["days"]}
    table["cost_eur"] = _rounded(own["cost_eur"], 2)
    if any(own["grid_eur"]):
        table["grid_eur"] = _rounded(own["grid_eur"], 2)
    if standing.is_seller:
        table["net_revenue_eur"] = [eur and -eur for eur in table["cost_eur"]]
    # Saving and capture need the yardsticks, which may not have been run.
    if "passive" in standing.totals:
        table["saving_eur"] = _rounded([standing.saving_eur(name) for name in traded], 2)
    if standing.saving_eur("perfect") is not None:
        captures = _rounded([standing.capture(name) for name in traded], 3)
        table["capture"] = ["none" if share is None else share for share in captures]
    table["absolute_imbalance_mwh"] = _rounded(own["absolute_imbalance_mwh"], 2)
    table |= {name: own[name] for name in ("pending_periods", "degraded_days")}
    show(list(table), zip(*table.values(), strict=True), Format.TABLE)

    names, rows = query_rows(root, _SESSIONS, chosen)
    if rows:
        print()
        show(names, rows, Format.TABLE)

    for warning in standing.warnings:
        say(f"Warning: {warning}")
    if len(set(zip(own["days"], own["pending_periods"], strict=True))) > 1:
        shared = min((each.periods for each in standing.totals.values()), default=0)
        say(
            "The strategies have settled different periods, so their costs do not compare. "
            f"A saving counts only the {shared:,} periods that all have settled."
        )
    for note in standing.notes:
        say(note)


def say_reasons(config: Path, first: date, last: date, strategies: Sequence[str]) -> None:
    from warehouse.summary import degraded_reasons, pending_reasons

    for state, read in (("degraded", degraded_reasons), ("pending", pending_reasons)):
        reasons = read(warehouse_folder(config), first, last, strategies)
        if reasons:
            say(f"Why days are {state}:")
        for reason in reasons[:_MOST_REASONS]:
            when = f"{reason.days} days, such as" if reason.days > 1 else "1 day,"
            say(f"  {when} {reason.first}: {reason.text}")
        if others := reasons[_MOST_REASONS:]:
            say(f"  {len(others)} more: see `flexbid status --from {first} --to {last}`.")


def _rounded(values: Sequence[float | None], decimals: int) -> list[float | None]:
    return [None if value is None else round(value, decimals) for value in values]
