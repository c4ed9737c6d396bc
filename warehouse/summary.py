"""The sums that strategies are compared on, and why days are degraded or pending."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flexbid.reporting.standing import Standing, Totals
from warehouse.query import query_rows

_CHOSEN = "delivery_day BETWEEN $1 AND $2 AND strategy IN $3"
HINDSIGHT_DAYS = """SELECT strategy, delivery_day FROM current_runs GROUP BY ALL
    HAVING bool_or(step = 'reschedule') AND NOT bool_or(step = 'bid')"""
"""The record decides, since any name can be given to a strategy with hindsight."""
_TOTALS = f"""SELECT strategy,
        strategy IN (SELECT strategy FROM ({HINDSIGHT_DAYS}) WHERE {_CHOSEN}), count(*),
        sum(total_eur + operating_eur + grid_eur), sum(abs(total_eur + operating_eur + grid_eur)),
        sum(abs(day_ahead_mwh + intraday_mwh)),
        sum(greatest(metered_mwh, 0)), sum(greatest(-metered_mwh, 0))
    FROM (
        FROM settlement WHERE {_CHOSEN} AND status = 'settled'
        QUALIFY count(*) OVER (PARTITION BY period_start, period_minutes) = len($3)
    ) GROUP BY strategy ORDER BY list_position($3, strategy)"""
_FALLBACKS = f"""SELECT DISTINCT delivery_day, unnest(string_split(fallbacks, '; '))
    FROM current_runs WHERE {_CHOSEN} AND fallbacks IS NOT NULL ORDER BY ALL"""
_PENDING = """SELECT DISTINCT delivery_day, strategy, mode, CASE
        WHEN metered_mwh IS NULL THEN 'no reading' || coalesce(' of ' || asset, '')
            || if(has_inputs, ', or of its weather, demand or prices', '')
        WHEN day_ahead_eur IS NULL THEN 'no day-ahead result'
        WHEN intraday_eur IS NULL THEN 'no intraday result'
        WHEN grid_eur IS NULL THEN 'no value of a network tariff''s series'
        WHEN imbalance_mwh > 0 THEN 'no price.imbalance_long'
        ELSE 'no price.imbalance_short' END
    FROM (
        FROM settlement_versions
        WHERE is_current AND status = 'pending' AND delivery_day BETWEEN $1 AND $2
            AND {which}
    ) LEFT JOIN (
        SELECT run_id, period_start, asset, asset IN (
                SELECT name FROM terms WHERE delivery_day BETWEEN $1 AND $2 AND kind = 'asset'
                    AND regexp_matches(settings, '"(temperature|heat_demand|[a-z]+_price)":')
            ) AS has_inputs
        FROM asset_results_versions
        WHERE energy_mwh IS NULL AND delivery_day BETWEEN $1 AND $2
    ) USING (run_id, period_start) ORDER BY ALL"""
# Counts, amounts and times differ from day to day. A digit within a name does not.
_FIGURE = re.compile(r"(?<![\w.-])-?\d[\d.,:-]*(?!\w)")


@dataclass(frozen=True)
class Reason:
    text: str
    """As worded on the first of its days."""
    first: date
    days: int


def read_standing(root: Path, first: date, last: date, strategies: Sequence[str]) -> Standing:
    _, rows = query_rows(root, _TOTALS, (first, last, list(strategies)))
    return Standing([Totals(*row) for row in rows])


def degraded_reasons(
    root: Path, first: date, last: date, strategies: Sequence[str]
) -> list[Reason]:
    return commonest(query_rows(root, _FALLBACKS, (first, last, list(strategies)))[1])


def pending_reasons(root: Path, first: date, last: date, strategies: Sequence[str]) -> list[Reason]:
    sql = _PENDING.format(which="strategy IN $3 AND run_id IN (SELECT run_id FROM current_runs)")
    _, rows = query_rows(root, sql, (first, last, list(strategies)))
    return commonest((day, why) for day, _, _, why in rows)


def awaited(root: Path, first: date, last: date) -> dict[tuple[date, str, str], list[str]]:
    """What the pending periods lack, by day, strategy and mode."""
    found = defaultdict(list)
    for day, strategy, mode, why in query_rows(root, _PENDING.format(which="true"), (first, last))[
        1
    ]:
        found[day, strategy, mode].append(why)
    return dict(found)


def commonest(notes: Iterable[tuple[date, str]]) -> list[Reason]:
    """Notes that differ only in their figures count as one reason."""
    kinds: dict[str, dict[date, str]] = defaultdict(dict)
    for day, text in notes:
        kinds[_FIGURE.sub("#", text)].setdefault(day, text)
    reasons = (Reason(days[min(days)], min(days), len(days)) for days in kinds.values())
    return sorted(reasons, key=lambda reason: (-reason.days, reason.first, reason.text))
