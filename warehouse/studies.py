"""Each study's stored rows in short: the tables that its command prints and the report shows."""

from collections.abc import Callable

import pandas as pd

_OWN = "WHERE delivery_day BETWEEN $first AND $last AND strategy = $strategy"
_CLOCK = "strftime(timezone($timezone, outage_start), '%Y-%m-%d %H:%M')"
_CASES = "list_position(['networked', 'alone', 'foreseen', 'no reserve', 'reserve'], outage_case)"
_WORST = f"""outage_start = (SELECT outage_start FROM outages {_OWN} AND outage_case = 'networked'
    ORDER BY critical_unserved_mwh DESC, non_critical_unserved_mwh DESC, outage_start LIMIT 1)"""
_CONTRACTS = "['flat', 'own response', 'controlled', 'alone', 'pool share']"


def _notes(step: str) -> str:
    return f"""SELECT note, count(*) AS days FROM study_notes {_OWN} AND step = '{step}'
        GROUP BY note ORDER BY min(entry), note"""


STUDIES = {
    "outage": {
        "Outages": f"""SELECT outage_case, count(*) AS outages,
                count(*) FILTER (hours_survived >= hours) AS survived,
                min(hours_survived) AS least_hours, avg(hours_survived) AS mean_hours,
                avg(critical_unserved_mwh) AS mean_critical_unserved_mwh,
                max(critical_unserved_mwh) AS most_critical_unserved_mwh,
                avg(non_critical_unserved_mwh) AS mean_other_unserved_mwh,
                avg(outage_eur) AS mean_cost_eur
            FROM outages {_OWN} GROUP BY outage_case ORDER BY {_CASES}""",
        "Reserve": f"""SELECT avg(reserve_mw) AS reserve_mw, max(reserve_load_share) AS load_share,
                max(reserve_h) AS lasts_h, avg(reserve_eur) AS costs_eur_a_day,
                any_value(saved_mwh) AS saves_critical_mwh_an_outage
            FROM (FROM outage_reserve {_OWN}), (
                SELECT avg(critical_unserved_mwh) FILTER (outage_case = 'no reserve')
                    - avg(critical_unserved_mwh) FILTER (outage_case = 'reserve') AS saved_mwh
                FROM outages {_OWN}
            ) HAVING count(*) > 0""",
        "Droop": f"""SELECT asset AS source, count(*) AS periods,
                count(*) FILTER (saturated) AS saturated,
                max(abs(droop_mw - planned_mw)) AS most_moved_mw,
                max(abs(uncovered_mw)) AS most_uncovered_mw
            FROM outage_droop {_OWN} GROUP BY ALL ORDER BY ALL""",
        "Sharing with no coordinator, in the worst outage": f"""SELECT {_CLOCK} AS start, asset,
                role, shortage_mw, diffusion_mw, central_mw, iterations AS rounds, converged
            FROM outage_sharing {_OWN} AND {_WORST} AND (role = 'source' OR abs(central_mw) > 1e-6)
            ORDER BY role DESC, asset""",
        "Restoration, in the worst outage": f"""SELECT {_CLOCK} AS start, action, asset,
                switching_step AS step, priority, blocks, power_mw, headroom_mw
            FROM restoration {_OWN} AND {_WORST} ORDER BY entry""",
        "chart": f"""SELECT outage_case, {_CLOCK} AS start, critical_unserved_mwh, hours_survived
            FROM outages {_OWN} ORDER BY {_CASES}, outage_start""",
        "notes": _notes("study_outage"),
    },
    "contracts": {
        "Contracts": rf"""SELECT site, contract || if(in_force, ' (in force)', '') AS contract,
                tariff, round(sum(COLUMNS('(.*_eur)$')), 2) AS '\1'
            FROM contracts {_OWN} GROUP BY site, contracts.contract, in_force, tariff
            ORDER BY site, list_position({_CONTRACTS}, contracts.contract)""",
        "Pooling": f"""SELECT coalesce(site, 'All') AS site, sum(error_mwh) AS error_mwh,
                sum(imbalance_alone_eur) AS imbalance_alone_eur,
                sum(imbalance_pooled_eur) AS imbalance_pooled_eur,
                sum(imbalance_alone_eur - imbalance_pooled_eur) AS saved_eur,
                sum(market_eur) AS market_eur
            FROM pooling {_OWN} GROUP BY ROLLUP (pooling.site) HAVING count(*) > 0
            ORDER BY pooling.site NULLS LAST""",
        "notes": _notes("study_contracts"),
    },
    "retail-prices": {
        "Retail prices": f"""SELECT site, elasticity, min(proposed_eur_mwh) AS lowest_eur_mwh,
                max(proposed_eur_mwh) AS highest_eur_mwh, sum(normal_mwh) AS normal_mwh,
                sum(demand_mwh) AS demand_mwh,
                sum((proposed_eur_mwh - tariff_eur_mwh) * normal_mwh) AS normal_bill_change_eur,
                sum(normal_margin_eur) AS margin_now_eur, sum(proposed_margin_eur) AS margin_eur,
                sum(proposed_surplus_eur - normal_surplus_eur) AS consumer_surplus_change_eur
            FROM retail_prices {_OWN} GROUP BY ALL ORDER BY ALL""",
        "chart": f"""FROM retail_prices {_OWN}
            QUALIFY delivery_day = max(delivery_day) OVER () ORDER BY site, period_start""",
        "notes": _notes("study_retail_prices"),
    },
    "local-trading": {
        "Local trading": f"""SELECT site, method, sum(planned_alone_eur) AS alone_eur,
                sum(planned_eur) AS trading_eur, sum(planned_alone_eur - planned_eur) AS saved_eur,
                sum(utopia_eur) AS utopia_eur
            FROM local_results {_OWN} GROUP BY ALL ORDER BY ALL""",
        "notes": f"""SELECT fallbacks AS note, count(*) AS days FROM current_runs {_OWN}
            AND step = 'trade_locally' AND fallbacks IS NOT NULL GROUP BY ALL ORDER BY ALL""",
    },
    "tariff-groups": {
        "Tariff groups": f"""SELECT asset,
                string_agg(DISTINCT tariff_group, ', ' ORDER BY tariff_group) AS groups,
                sum(COLUMNS('scheduled_mwh$|gain_eur$'))
            FROM tariff_groups {_OWN} GROUP BY asset ORDER BY asset""",
        "notes": f"""SELECT fallbacks AS note, count(*) AS days FROM current_runs {_OWN}
            AND step = 'group_tariffs' AND fallbacks IS NOT NULL GROUP BY ALL ORDER BY ALL""",
    },
}
"""By study and title. `chart` and `notes` are no tables to show."""


def read_study(name: str, frame: Callable[[str], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Those that have rows. `frame` runs a query, and supplies its parameters."""
    found = {title: frame(sql) for title, sql in STUDIES[name].items()}
    return {title: rows for title, rows in found.items() if not rows.empty}
