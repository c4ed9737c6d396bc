"""The queries behind the report. Only one strategy is read period by period."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd

from flexbid.errors import FlexbidError, WarehouseError
from flexbid.market.names import DAY_AHEAD, DAY_AHEAD_PRICE
from flexbid.reporting.data import DayDetail, Report
from flexbid.settings import suggest
from flexbid.strategy import DEFAULT_STRATEGY, MAIN_STRATEGIES
from warehouse.database import connect
from warehouse.studies import STUDIES, read_study
from warehouse.summary import read_standing

SYNTHETIC_PORTFOLIO = "synthetic-demo"
CURVE_DAYS = 31
"""Bid curves outweigh all else, so a page has them for this many days round its opening one."""

_IN_RANGE = "delivery_day BETWEEN $first AND $last"
_TRADED = f"""SELECT DISTINCT strategy, delivery_day, mode FROM current_runs
    WHERE strategy IS NOT NULL AND {_IN_RANGE}"""
_CHOSEN = f"""CREATE TEMP TABLE chosen AS
    SELECT * EXCLUDE (run_id), count(*) FILTER (status = 'settled') OVER (
        PARTITION BY period_start, period_minutes) = len($strategies) AS compared
    FROM settlement WHERE {_IN_RANGE} AND strategy IN $strategies"""
_COVERAGE = f"""SELECT strategy, live_days, simulated_days,
        coalesce(settled, 0) AS settled_periods, coalesce(pending, 0) AS pending_periods,
        (SELECT count(DISTINCT period_start) FROM chosen WHERE status = 'pending')
            AS any_pending_periods
    FROM (
        SELECT strategy, count(*) FILTER (mode = 'live') AS live_days,
            count(*) FILTER (mode = 'simulated') AS simulated_days
        FROM ({_TRADED}) WHERE strategy IN $strategies GROUP BY strategy
    ) LEFT JOIN (
        SELECT strategy, count(*) FILTER (status = 'settled') AS settled,
            count(*) FILTER (status = 'pending') AS pending
        FROM chosen GROUP BY strategy
    ) USING (strategy)"""
_DAILY = """SELECT strategy, delivery_day, count(*) AS periods, sum(total_eur) AS total_eur,
        sum(day_ahead_eur) AS day_ahead_eur, sum(intraday_eur) AS intraday_eur,
        sum(imbalance_eur) AS imbalance_eur, sum(abs(imbalance_mwh)) AS absolute_mwh,
        sum(operating_eur) AS operating_eur, sum(retail_eur) AS retail_eur,
        sum(grid_eur) AS grid_eur, sum(total_eur + operating_eur + grid_eur) AS cost_eur
    FROM chosen WHERE compared GROUP BY ALL ORDER BY ALL"""
_OPERATING = f"""SELECT strategy, asset, sum(operating_eur) AS operating_eur
    FROM asset_results SEMI JOIN (FROM chosen WHERE compared) USING (strategy, period_start)
    WHERE {_IN_RANGE} AND operating_eur <> 0 GROUP BY ALL ORDER BY ALL"""
_NETWORK = f"""SELECT site, network_tariff, strategy, max(month_peak_mw) AS peak_mw,
        sum(COLUMNS('^(import|export|peak|grid)_(mwh|eur)$'))
    FROM network_charges SEMI JOIN (FROM chosen WHERE compared) USING (strategy, period_start)
    WHERE {_IN_RANGE} GROUP BY site, network_tariff, strategy
    ORDER BY site, network_tariff, list_position($strategies, strategy)"""
_COMPARED_ASSETS = f"""FROM asset_results
    SEMI JOIN (FROM chosen WHERE compared) USING (strategy, period_start) WHERE {_IN_RANGE}"""
_ASSET_COSTS = f"""SELECT strategy, asset,
        if(count(cost_eur) = count(*), sum(cost_eur), NULL) AS cost_eur
    FROM (
        SELECT a.strategy, asset,
            if(energy_mwh = 0, 0, energy_mwh * price_eur_mwh) + operating_eur AS cost_eur
        FROM ({_COMPARED_ASSETS}) a ASOF LEFT JOIN (
            FROM trades WHERE auction = '{DAY_AHEAD}' AND {_IN_RANGE}
        ) t ON (a.strategy = t.strategy AND a.delivery_day = t.delivery_day
            AND a.period_start >= t.period_start)
    ) GROUP BY ALL ORDER BY ALL"""
# Live, a cap shows in the plant's own meter, and the curtailment has only an estimate beside it.
_ASSET_USE = f"""WITH withheld AS (
        SELECT strategy, asset, period_start, abs(gain_mwh) AS withheld_mwh FROM plan_parts
        SEMI JOIN (FROM current_runs WHERE step = 'deliver') USING (run_id)
        WHERE part = 'withheld' AND {_IN_RANGE}
    ), kinds AS (
        SELECT strategy, delivery_day, name AS asset, settings ->> 'kind' AS kind,
            coalesce((settings ->> 'discharge_efficiency')::DOUBLE, 1) * (
                (settings ->> 'capacity_mwh')::DOUBLE
                - coalesce((settings ->> 'min_mwh')::DOUBLE, 0)
            ) AS cycle_mwh
        FROM terms WHERE terms.kind = 'asset' AND {_IN_RANGE}
    )
    SELECT strategy, asset, kind, count(DISTINCT delivery_day) AS days,
        sum(greatest(-energy_mwh, 0)) AS discharged_mwh,
        sum(greatest(-energy_mwh, 0) / nullif(cycle_mwh, 0)) AS cycles,
        sum(energy_mwh + coalesce(withheld_mwh, 0)) AS curtailed_mwh
    FROM ({_COMPARED_ASSETS}) JOIN kinds USING (strategy, delivery_day, asset)
    LEFT JOIN withheld USING (strategy, asset, period_start)
    WHERE kind IN ('battery', 'curtailment')
    GROUP BY strategy, asset, kind ORDER BY asset, list_position($strategies, strategy)"""
_SESSIONS = """SELECT strategy, count(*) AS sessions,
        count(*) FILTER (NOT attainable) AS unattainable, count(*) FILTER (missed) AS missed,
        coalesce(sum(target_mwh - departure_mwh) FILTER (missed), 0) AS short_mwh
    FROM (SELECT *, attainable AND departure_mwh < target_mwh - 1e-6 AS missed FROM ev_sessions)
    SEMI JOIN (FROM chosen WHERE compared) USING (strategy, delivery_day)
    GROUP BY strategy ORDER BY list_position($strategies, strategy)"""
_COMFORT = f"""SELECT asset, strategy, sum(power_mw * hours) AS energy_mwh,
        weighted_avg(COLUMNS(['indoor_c', 'dissatisfied_pct']), hours),
        weighted_avg(indoor_c - thermostat_c, hours) AS warmer_k,
        min(indoor_c) AS lowest_c, max(indoor_c) AS highest_c,
        sum(abs(outside_band_k) * hours) AS outside_kh, sum(discomfort_eur) AS discomfort_eur
    FROM (SELECT *, period_minutes / 60 AS hours FROM building_results WHERE {_IN_RANGE})
    SEMI JOIN (FROM chosen WHERE compared) USING (strategy, period_start)
    GROUP BY asset, strategy ORDER BY asset, list_position($strategies, strategy)"""
_HEAT = f"""SELECT asset, strategy, sum(COLUMNS('_mw$') * period_minutes / 60)
    FROM heat_plant_results SEMI JOIN (FROM chosen WHERE compared) USING (strategy, period_start)
    WHERE {_IN_RANGE} GROUP BY asset, strategy
    ORDER BY asset, list_position($strategies, strategy)"""
_BILLS = f"""SELECT site, sum(bill_eur) AS bill_eur, sum(alone_eur) AS alone_eur FROM member_bills
    WHERE {_IN_RANGE} AND strategy = $strategy AND bill_eur IS NOT NULL
    GROUP BY site ORDER BY abs(sum(bill_eur)) DESC, site"""
_IMBALANCE = "SELECT strategy, {} FROM chosen WHERE compared GROUP BY strategy".format(
    ", ".join(
        f"quantile_cont(imbalance_mwh * 60 / period_minutes, {p / 100}) AS p{p:02}_mw"
        for p in (1, 25, 50, 75, 99)
    )
)
_SCORES = f"""SELECT *, mae / nullif(baseline_mae, 0) AS ratio FROM (
        SELECT series, auction, sum(hours) AS hours,
            weighted_avg(COLUMNS(['mae', 'baseline_mae', 'crps', 'coverage_80', 'coverage_90']),
                hours)
        FROM forecast_scores WHERE {_IN_RANGE} GROUP BY series, auction
    ) ORDER BY series = 'net_demand', auction, series"""
_RELIABILITY = f"""SELECT series, substr(level, 2)::INT AS percentile, share_below FROM (
        UNPIVOT (
            SELECT series,
                weighted_avg((outcome <= COLUMNS('^p[0-9][0-9]$'))::DOUBLE, period_minutes)
            FROM (
                SELECT * FROM forecast_bands JOIN (
                    SELECT series, period_start, period_minutes, value AS outcome
                    FROM series_latest WHERE series LIKE 'price.%'
                ) USING (series, period_start, period_minutes) WHERE {_IN_RANGE}
            ) GROUP BY series
        ) ON COLUMNS(* EXCLUDE (series)) INTO NAME level VALUE share_below
    ) ORDER BY ALL"""
# A failed step is never current, so it is shown for as long as no later attempt follows it.
_DEGRADED = f"""SELECT delivery_day, fallbacks AS reason,
        string_agg(DISTINCT coalesce(strategy, '(all)'), ', '
            ORDER BY coalesce(strategy, '(all)')) AS strategies,
        string_agg(DISTINCT name, ', ' ORDER BY name) AS steps
    FROM (
        SELECT *, concat_ws(' ', step, auction, CASE WHEN NOT is_current THEN status END) AS name
        FROM (
            FROM current_runs UNION ALL BY NAME (
                FROM runs QUALIFY status IN ('failed', 'missed') AND version = max(version) OVER (
                    PARTITION BY step, strategy, delivery_day, auction, mode))
        )
    ) WHERE fallbacks IS NOT NULL AND {_IN_RANGE} AND (strategy IS NULL OR strategy IN $strategies)
    GROUP BY delivery_day, fallbacks ORDER BY ALL"""

_OWN = f"WHERE {_IN_RANGE} AND strategy = $strategy ORDER BY period_start"
_DAY = {
    "price_bands": f"""FROM forecast_bands WHERE {_IN_RANGE}
        AND auction = '{DAY_AHEAD}' AND series = '{DAY_AHEAD_PRICE}' ORDER BY period_start""",
    "prices": f"""SELECT period_start, period_minutes, value,
            timezone($timezone, period_start)::DATE AS delivery_day
        FROM series_latest WHERE series = '{DAY_AHEAD_PRICE}' AND {_IN_RANGE}
        ORDER BY period_start""",
    "bids": f"FROM (FROM bids WHERE delivery_day IN $curve_days) {_OWN}",
    "trades": f"FROM (FROM trades WHERE delivery_day IN $curve_days) {_OWN}",
    "blocks": """WITH own AS (
            FROM block_bids WHERE delivery_day IN $curve_days AND strategy = $strategy
        ), heads AS (
            SELECT DISTINCT delivery_day, strategy, block, price_eur_mwh AS limit_eur_mwh FROM own
        ), periods AS (
            SELECT delivery_day, period_minutes, unnest(generate_series(min(period_start),
                max(period_start), to_minutes(period_minutes))) AS period_start
            FROM own GROUP BY delivery_day, period_minutes
        )
        SELECT delivery_day, block, period_start, periods.period_minutes, limit_eur_mwh,
            coalesce(if(side = 'buy', quantity_mw, -quantity_mw), 0) AS power_mw,
            CASE accepted WHEN true THEN 'Accepted' WHEN false THEN 'Not accepted'
                ELSE 'No result yet' END AS outcome,
            max(surplus_eur) OVER (PARTITION BY delivery_day) - surplus_eur AS behind_eur
        FROM heads JOIN periods USING (delivery_day)
        LEFT JOIN block_results USING (delivery_day, strategy, block)
        LEFT JOIN own USING (delivery_day, block, period_start) ORDER BY period_start""",
    "schedules": f"FROM schedules {_OWN}",
    "buildings": f"FROM building_results {_OWN}",
    "heat_plants": f"FROM heat_plant_results {_OWN}",
    "settlement": f"""SELECT delivery_day, period_start, period_minutes, status,
            day_ahead_mwh * 60 / period_minutes AS day_ahead_mw,
            (day_ahead_mwh + intraday_mwh) * 60 / period_minutes AS position_mw,
            metered_mwh * 60 / period_minutes AS metered_mw,
            imbalance_mwh * 60 / period_minutes AS imbalance_mw
        FROM settlement {_OWN}""",
    "buses": f"""SELECT delivery_day, strategy, period_start, period_minutes, min(pu) AS lowest_pu,
            arg_min(bus, pu) AS lowest_bus, max(pu) AS highest_pu,
            bool_and(ac_voltage_pu IS NOT NULL) AS checked,
            min(price_eur_mwh) AS cheapest_eur_mwh, max(price_eur_mwh) AS dearest_eur_mwh
        FROM (SELECT *, coalesce(ac_voltage_pu, voltage_pu) AS pu FROM bus_results)
        WHERE {_IN_RANGE} AND strategy IN $strategies
        GROUP BY delivery_day, strategy, period_start, period_minutes
        ORDER BY list_position($strategies, strategy), period_start""",
    "coordination": f"""FROM coordination_steps
        WHERE {_IN_RANGE} AND strategy = $strategy ORDER BY iteration""",
}


def read_report(
    root: Path,
    portfolio: str,
    timezone: str,
    *,
    first: date | None = None,
    last: date | None = None,
    compare: Sequence[str] = (),
    day: date | None = None,
    strategy: str | None = None,
) -> Report:
    """Left out, the range is all that was traded and the day is the last fully settled one."""
    if first and last and first > last:
        raise FlexbidError(f"--from {first} is after --to {last}. Swap them.")
    values: dict[str, object] = {"first": first or date.min, "last": last or date.max}
    with connect(root) as connection:

        def frame(sql: str) -> pd.DataFrame:
            used = {name: value for name, value in values.items() if f"${name}" in sql}
            try:
                return connection.execute(sql, used).df()
            except duckdb.Error as error:
                raise WarehouseError(f"{root} cannot be read: {error}") from None

        traded = frame(_TRADED)
        if traded.empty:
            raise FlexbidError(
                f"Nothing was traded from {first or 'the start'} to {last or 'the end'}. "
                "Choose another range, or run `flexbid backfill` first."
            )
        strategies = _strategies(set(traded["strategy"]), compare, strategy)
        values |= {"strategies": list(strategies), "timezone": timezone}
        frame(_CHOSEN)
        daily = frame(_DAILY)
        strategy = strategy or _usual(strategies)
        whole = frame(
            """SELECT strategy, delivery_day FROM chosen
            GROUP BY ALL HAVING bool_and(status = 'settled')"""
        )
        own_days = _days(traded, [strategy])
        day = day or max(_days(whole, [strategy]) or own_days)
        if day not in own_days:
            raise FlexbidError(
                f"{strategy!r} did not trade {day} within the report's range. "
                f"Choose a --day that it traded, from {min(own_days)} to {max(own_days)}."
            )
        curve_days = _nearest(own_days, day, CURVE_DAYS)
        values |= {"strategy": strategy, "curve_days": curve_days}
        tables = {name: frame(sql) for name, sql in _DAY.items()}
        details = _details(tables, strategy, own_days, curve_days)
        days = _days(traded, strategies)
        return Report(
            portfolio=portfolio,
            timezone=timezone,
            synthetic=portfolio == SYNTHETIC_PORTFOLIO,
            first=min(days),
            last=max(days),
            strategies=strategies,
            coverage=frame(_COVERAGE),
            daily=daily,
            operating=frame(_OPERATING),
            sessions=frame(_SESSIONS),
            bills=frame(_BILLS),
            imbalance=frame(_IMBALANCE),
            scores=frame(_SCORES),
            reliability=frame(_RELIABILITY),
            degraded=frame(_DEGRADED),
            detail=details[day],
            standing=read_standing(root, min(days), max(days), strategies),
            asset_costs=frame(_ASSET_COSTS),
            asset_use=frame(_ASSET_USE),
            network_charges=frame(_NETWORK),
            comfort=frame(_COMFORT),
            heat_balance=frame(_HEAT),
            studies={name: read_study(name, frame) for name in STUDIES},
            days=tuple(details.values()),
        )


def _nearest(days: set[date], centre: date, count: int) -> list[date]:
    return sorted(days, key=lambda day: (abs(day - centre), day))[:count]


def _details(
    tables: dict[str, pd.DataFrame], strategy: str, days: set[date], curve_days: list[date]
) -> dict[date, DayDetail]:
    places = {name: rows.groupby("delivery_day").indices for name, rows in tables.items()}
    return {
        day: DayDetail(
            day,
            strategy,
            **{
                name: rows.take(list(places[name].get(pd.Timestamp(day), ())))
                for name, rows in tables.items()
            },
            has_bids=day in curve_days,
        )
        for day in sorted(days)
    }


def _days(rows: pd.DataFrame, strategies: Sequence[str]) -> set[date]:
    return {day.date() for day in rows["delivery_day"][rows["strategy"].isin(strategies)]}


def _strategies(traded: set[str], compare: Sequence[str], shown: str | None) -> tuple[str, ...]:
    """The main strategies in their usual order, then the others, and `perfect` last."""
    for name in [*compare, *([shown] if shown else [])]:
        if name not in traded:
            raise FlexbidError(f"{name!r} traded nothing in this range. {suggest(name, traded)}")
    names = set(compare) or traded
    usual = dict.fromkeys([*MAIN_STRATEGIES, *sorted(names)])
    return tuple(sorted((name for name in usual if name in names), key=lambda n: n == "perfect"))


def _usual(strategies: Sequence[str]) -> str:
    if DEFAULT_STRATEGY in strategies:
        return DEFAULT_STRATEGY
    return next((name for name in strategies if name not in ("passive", "perfect")), strategies[0])
