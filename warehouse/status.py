"""Each day's state, for `flexbid status`."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from warehouse.query import query_rows
from warehouse.summary import awaited

_DAYS = """
WITH steps AS (
    SELECT *, version = max(version) OVER same_step AS is_latest,
        -- Live decisions freeze, so a failed second attempt is never made good by a third.
        mode = 'live' AND step IN ('bid', 'reschedule') AND bool_or(is_current) OVER same_step
            AND finished_at < max(finished_at) FILTER (is_current) OVER same_day AS is_overtaken
    FROM runs WHERE delivery_day BETWEEN $1 AND $2 AND strategy IS NOT NULL
    WINDOW same_step AS (PARTITION BY step, strategy, delivery_day, auction, mode),
        same_day AS (PARTITION BY strategy, delivery_day, mode)
), attempts AS (
    SELECT * FROM steps WHERE is_current OR (is_latest AND NOT is_overtaken)
), days AS (
    SELECT delivery_day, strategy, mode,
        list(auction ORDER BY auction)
            FILTER (step = 'bid' AND status IN ('ok', 'degraded')) AS bid,
        list(auction ORDER BY auction)
            FILTER (step = 'clear' AND status IN ('ok', 'degraded')) AS cleared,
        list(auction ORDER BY auction) FILTER (status = 'missed') AS missed,
        string_agg(DISTINCT fallbacks, '; ') FILTER (status = 'failed') AS failure,
        string_agg(DISTINCT fallbacks, '; ' ORDER BY fallbacks)
            FILTER (status = 'degraded') AS fallbacks
    FROM attempts GROUP BY ALL
)
SELECT delivery_day, strategy, mode, coalesce(bid, []), coalesce(cleared, []), coalesce(missed, []),
    failure, fallbacks, pending_periods, total_eur
FROM days LEFT JOIN (
    SELECT strategy, mode, delivery_day, count(*) FILTER (status = 'pending') AS pending_periods,
        sum(total_eur) AS total_eur
    FROM settlement_versions WHERE is_current AND delivery_day BETWEEN $1 AND $2 GROUP BY ALL
) USING (strategy, mode, delivery_day)
ORDER BY delivery_day, strategy, mode
"""


@dataclass(frozen=True)
class DayState:
    day: date
    strategy: str
    mode: str
    bid: list[str]
    cleared: list[str]
    missed: list[str]
    failure: str | None
    fallbacks: str | None
    pending_periods: int | None
    total_eur: float | None
    awaited: tuple[str, ...] = ()
    """What the pending periods lack."""


def day_states(root: Path, first: date, last: date) -> list[DayState]:
    lacking = awaited(root, first, last)
    states = (DayState(*row) for row in query_rows(root, _DAYS, (first, last))[1])
    return [replace(s, awaited=tuple(lacking.get((s.day, s.strategy, s.mode), ()))) for s in states]


def traded_span(root: Path) -> tuple[date | None, date | None, date | None]:
    """The last day with any step, and the first and last with live ones."""
    live = "FILTER (mode = 'live')"
    sql = f"SELECT max(delivery_day), min(delivery_day) {live}, max(delivery_day) {live} FROM runs"
    last, first_live, last_live = query_rows(root, sql)[1][0]
    return last, first_live, last_live
