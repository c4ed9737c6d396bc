"""Holding the stored accounts against each other, in SQL that shares no code with the steps."""

from pathlib import Path

from schemas.tables import SERIES
from warehouse.manifest import Entry
from warehouse.query import query_rows

_DAY = "delivery_day, strategy, mode"
_CURRENT = f"""
WITH paid AS (FROM settlement_versions WHERE is_current),
charged AS (FROM network_charges_versions WHERE is_current),
traded AS (FROM trades_versions WHERE is_current),
used AS (FROM asset_results_versions WHERE is_current),
days AS (
    SELECT {_DAY}, sum(COLUMNS('^(day_ahead|intraday|metered|total|grid)_'))
    FROM paid GROUP BY ALL HAVING bool_and(status = 'settled')
)"""

# Each query gives the days that break its rule.
_RULES = {
    "its settlement does not have each period once": f"""
        SELECT {_DAY} FROM paid GROUP BY ALL
        HAVING count(*) <> count(DISTINCT period_start)
            OR sum(period_minutes) NOT BETWEEN 23 * 60 AND 25 * 60""",
    "a period's imbalance is not what was bought less what was metered": f"""
        SELECT {_DAY} FROM paid
        WHERE abs(day_ahead_mwh + intraday_mwh - metered_mwh - imbalance_mwh) > 1e-5""",
    "a period's payments do not add up": f"""
        SELECT {_DAY} FROM paid
        WHERE abs(day_ahead_eur + intraday_eur + imbalance_eur - total_eur) > 0.005
            OR abs(imbalance_eur + imbalance_mwh * imbalance_price_eur_mwh) > 0.005""",
    "its trades are not what its orders give at the stored prices": f"""
        SELECT {_DAY} FROM (
            SELECT {_DAY}, auction, period_start, t.power_mw, coalesce(sum(CASE
                WHEN is_block THEN if(side = 'buy', quantity_mw, -quantity_mw)
                WHEN side = 'buy' AND t.price_eur_mwh <= b.price_eur_mwh + 1e-9 THEN quantity_mw
                WHEN side = 'sell' AND t.price_eur_mwh >= b.price_eur_mwh - 1e-9 THEN -quantity_mw
            END), 0) AS executed_mw
            FROM traded t JOIN (
                SELECT *, false AS is_block FROM bids_versions WHERE is_current
                UNION ALL BY NAME
                SELECT *, true AS is_block FROM block_bids_versions SEMI JOIN (
                    FROM block_results_versions WHERE is_current AND accepted
                ) USING ({_DAY}, auction, block) WHERE is_current
            ) b
                USING ({_DAY}, auction, period_start)
            WHERE NOT matched GROUP BY ALL
        ) WHERE abs(power_mw - executed_mw) > 1e-5""",
    "its settlement does not match its trades": f"""
        SELECT {_DAY} FROM days LEFT JOIN (
            SELECT {_DAY}, sum(power_mw * period_minutes / 60) AS mwh,
                sum(power_mw * period_minutes / 60 * price_eur_mwh) AS eur
            FROM traded GROUP BY ALL
        ) USING ({_DAY})
        WHERE abs(day_ahead_mwh + intraday_mwh - coalesce(mwh, 0)) > 1e-4
            OR abs(day_ahead_eur + intraday_eur - coalesce(eur, 0)) > 0.005""",
    "its metered energy is not the sum of its assets'": f"""
        SELECT {_DAY} FROM days
        JOIN (SELECT {_DAY}, sum(energy_mwh) AS mwh FROM used GROUP BY ALL) USING ({_DAY})
        WHERE abs(metered_mwh - mwh) > 1e-4""",
    "an asset is not settled on what it delivered": f"""
        SELECT {_DAY} FROM used JOIN (FROM deliveries_versions WHERE is_current) d
            USING ({_DAY}, asset, period_start)
        WHERE abs(energy_mwh - power_mw * d.period_minutes / 60) > 1e-6""",
    "a period's network charges do not add up": f"""
        SELECT {_DAY} FROM charged
        WHERE abs(import_eur + export_eur + peak_eur - grid_eur) > 0.005""",
    "its network charges are not those of its terms' tariffs": f"""
        SELECT {_DAY} FROM (
            SELECT {_DAY}, name AS network_tariff FROM terms_versions
            WHERE is_current AND kind = 'network_tariff'
        ) SEMI JOIN days USING ({_DAY}) ANTI JOIN charged USING ({_DAY}, network_tariff)""",
    "a bill does not pass on its site's network charges": f"""
        SELECT {_DAY} FROM (FROM member_bills_versions WHERE is_current) LEFT JOIN (
            SELECT {_DAY}, site, sum(grid_eur) AS due_eur FROM charged GROUP BY ALL
        ) USING ({_DAY}, site)
        WHERE abs(grid_eur - coalesce(due_eur, 0)) > 0.0051""",
    "its net margin does not bear its network charges": f"""
        SELECT {_DAY} FROM days JOIN (
            SELECT {_DAY}, grid_eur AS borne_eur FROM aggregator_margin_versions WHERE is_current
        ) USING ({_DAY})
        WHERE abs(grid_eur - borne_eur) > 0.0051""",
    "its bills less the margin are not what the market was paid": f"""
        SELECT {_DAY} FROM days JOIN (
            SELECT {_DAY}, sum(bill_eur) AS billed_eur FROM member_bills_versions
            WHERE is_current GROUP BY ALL
        ) USING ({_DAY}) JOIN (
            SELECT {_DAY}, margin_eur FROM aggregator_margin_versions WHERE is_current
        ) USING ({_DAY})
        WHERE abs(billed_eur - margin_eur - total_eur) > 0.0101""",
}


def audit(root: Path, months: list[str]) -> tuple[int, list[str]]:
    """The number of fully settled days in these months, and each day's contradictions."""
    if not months:
        return 0, []

    def only(entry: Entry) -> bool:
        return entry.part in months and entry.table != SERIES.name

    broken = " UNION ".join(
        f"SELECT *, {number} AS rule FROM ({query})" for number, query in enumerate(_RULES.values())
    )
    [(count,)] = query_rows(root, f"{_CURRENT} SELECT count(*) FROM days", only=only)[1]
    _, rows = query_rows(root, f"{_CURRENT} {broken} ORDER BY ALL", only=only)
    rules = list(_RULES)
    return count, [f"{day} {name} {mode}: {rules[rule]}." for day, name, mode, rule in rows]
