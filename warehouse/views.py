"""The SQL views over the Parquet files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from schemas import tables
from schemas.tables import Table

NO_OUTPUT = ("failed", "missed")
"""A run with such a status replaces nothing."""
JOURNAL = "journal"
"""The step that commits attempts and devices' answers. It is no part of a day, nor of `runs`."""


@dataclass(frozen=True)
class View:
    name: str
    about: str
    query: str
    """`{table}` stands for that table's files. It may use the views listed before it."""

    def statement(self, scans: Mapping[str, str]) -> str:
        return f"CREATE OR REPLACE VIEW {self.name} AS {self.query.format_map(scans)}"


def _current(table: Table, about: str, where: str = "true", rows: str = "") -> tuple[View, View]:
    """A table's current rows, and all its versions."""
    rows = rows or f"{{{table.name}}}"
    return (
        View(
            table.name,
            about,
            f"""SELECT * EXCLUDE (run_id), run_id FROM {rows}
            WHERE run_id IN (SELECT run_id FROM current_runs) AND {where}""",
        ),
        View(
            f"{table.name}_versions",
            f"Every version of `{table.name}` in both modes.",
            f"""SELECT t.* EXCLUDE (run_id), run_id, version, is_current, finished_at AS recorded_at
            FROM {rows} t JOIN runs USING (run_id) WHERE {where}""",
        ),
    )


def _final(
    table: Table, name: str, about: str, *key: str, delivered: Table | None = None
) -> tuple[View, ...]:
    """A table that each auction's plan adds to, and the last word on each period."""
    place = ", ".join(["strategy", "period_start", *key])
    last = f"SELECT * FROM {table.name} QUALIFY auction = max(auction) OVER (PARTITION BY {place})"
    planned = _current(table, f"{about}, after each auction.")
    if delivered is None:
        return *planned, View(name, f"{about}, under the final plan.", last)
    cells = ", ".join(
        f"if(d.run_id IS NULL, p.{c}, d.{c}) AS {c}" if c in delivered.columns else f"p.{c}"
        for c in (*table.columns[1:], "run_id")
    )
    return (
        *planned,
        *_current(delivered, f"{about}, in each period whose delivery is known."),
        View(
            name,
            f"{about}: as delivered, and under the final plan where that is not known.",
            f"""SELECT {cells}, d.run_id IS NOT NULL AS is_delivered
            FROM ({last}) p FULL JOIN {delivered.name} d USING ({place})""",
        ),
    )


def _levels(name: str, about: str, *measures: str, also: tuple[str, ...] = ()) -> View:
    """`schedules` with a column for each level, for the assets that have the first."""
    columns = ", ".join(f"any_value(level) FILTER (measure = '{m}') AS {m}" for m in measures)
    return View(
        name,
        f"{about} As delivered, and as expected under its orders where `basis` says so.",
        f"""SELECT strategy, mode, delivery_day, asset, period_start, period_minutes, basis,
            power_mw, {", ".join((*also, *measures))}
        FROM schedules JOIN (
            SELECT run_id, asset, period_start, {columns} FROM {{plan_levels}} GROUP BY ALL
        ) USING (run_id, asset, period_start) WHERE {measures[0]} IS NOT NULL""",
    )


_DELIVERIES = """(SELECT * REPLACE (if(power_mw IS NULL, NULL, operating_eur) AS operating_eur)
    FROM {deliveries})"""
# Stored tables gain no columns. A period with no meter has no charge, and a bill has the rest.
_SETTLEMENT = """(SELECT s.*, if(n.run_id IS NULL, 0, n.grid_eur) AS grid_eur
    FROM {settlement} s LEFT JOIN (
        SELECT run_id, period_start,
            if(count(grid_eur) = count(*), sum(grid_eur), NULL) AS grid_eur
        FROM {network_charges} GROUP BY ALL
    ) n ON s.run_id = n.run_id AND s.period_start = n.period_start)"""
_BILLS = """(SELECT *,
    round(bill_eur + rebate_eur - tariff_eur - operating_eur, 2) + 0.0 AS grid_eur
    FROM {member_bills})"""
_MARGIN = """(SELECT *, round(margin_eur - operating_eur - net_margin_eur, 2) + 0.0 AS grid_eur
    FROM {aggregator_margin})"""

_SUMS = ", ".join(
    f"sum({name}) FILTER (status = 'settled') AS {name}"
    for name in tables.SETTLEMENT.optional
    if not name.endswith("_eur_mwh")
)

VIEWS = (
    View("ingests", "Each file that was read, and what it changed.", "SELECT * FROM {ingests}"),
    View(
        "series_versions",
        "Every value ever stored. A NULL value is the publisher's statement that there is none.",
        """SELECT s.* EXCLUDE (run_id), run_id, file, retracted
        FROM {series} s JOIN ingests USING (run_id)""",
    ),
    View(
        "series",
        "The current version of each vintage of each value.",
        """SELECT series, period_start, period_minutes, value, unit, vintage, published_at,
            known_at, recorded_at, source
        FROM series_versions WHERE NOT retracted
        QUALIFY value IS NOT NULL AND row_number() OVER (
            PARTITION BY series, period_start, vintage ORDER BY recorded_at DESC) = 1""",
    ),
    View(
        "series_latest",
        "`series` with only the last vintage of each period.",
        """SELECT * FROM series QUALIFY row_number() OVER (
            PARTITION BY series, period_start ORDER BY published_at DESC, recorded_at DESC) = 1""",
    ),
    View(
        "runs",
        "Every step ever done. `status` is `ok`, `degraded` (see `fallbacks`), `waiting` for data, "
        "`withdrawn` from the configuration, `missed` (its gate), or `failed`.",
        f"""SELECT step, strategy, delivery_day, auction,
            * EXCLUDE (step, strategy, delivery_day, auction),
            coalesce(version = max(version) FILTER (status NOT IN {NO_OUTPUT}) OVER (
                PARTITION BY step, strategy, delivery_day, auction, mode), false) AS is_current
        FROM {{runs}} WHERE step <> '{JOURNAL}'
        UNION ALL BY NAME
        SELECT 'ingest' AS step, run_id, 'ok' AS status, recorded_at AS started_at,
            recorded_at AS finished_at, md5(sha256 || settings) AS fingerprint,
            NOT retracted AS is_current
        FROM ingests""",
    ),
    View(
        "current_runs",
        "The steps behind the other views: the latest of each, and only the live ones of a day "
        "that was also simulated.",
        """SELECT * FROM runs WHERE is_current AND step <> 'ingest' AND status <> 'withdrawn'
        QUALIFY mode = min(mode) OVER (  -- 'live' sorts first
            PARTITION BY strategy, delivery_day, CASE WHEN strategy IS NULL THEN auction END)""",
    ),
    *_current(
        tables.FORECASTS,
        "Point forecasts at each decision time: the price, each asset's `actual` series before "
        "scaling, and the portfolio's `net_demand`.",
    ),
    *_current(tables.FORECAST_BANDS, "The spread of the price and net-demand forecasts."),
    *_current(tables.FORECAST_SCORES, "Their accuracy and calibration, by day and auction."),
    *_current(tables.ERROR_MODELS, "The AR(1) model of each forecast's error."),
    *_current(tables.SCENARIOS, "The reduced scenarios that each bid rests on."),
    *_current(tables.BIDS, "One row for each simple order."),
    *_current(
        tables.BLOCK_BIDS,
        "One row for each period that a block trades. An auction's blocks are one exclusive group, "
        "and each has one limit for all its periods.",
    ),
    *_current(tables.BLOCK_RESULTS, "What became of each block, once its auction has a result."),
    *_current(
        tables.TRADES,
        "The net of what executed, in each period that has a result.",
        where="price_eur_mwh IS NOT NULL AND power_mw IS NOT NULL",
    ),
    *_current(
        tables.PLANS,
        "Each flexible asset's plan for the day, after each auction. With a fleet, a reduction or "
        "dispatch, the rows with no auction repeat what was delivered.",
    ),
    View(
        "schedules",
        "What each flexible asset delivered, and its current plan for the periods still to come.",
        # Format 1 has no deliveries.
        """WITH final AS (
            SELECT arg_max(run_id, (step = 'deliver', decision_time, auction)) AS run_id
            FROM current_runs WHERE step IN ('reschedule', 'deliver')
            GROUP BY strategy, delivery_day
        )
        SELECT * FROM plans SEMI JOIN final USING (run_id) ANTI JOIN {deliveries} USING (run_id)
        UNION ALL BY NAME
        SELECT * EXCLUDE (issued_mw, expected_mw, retail_eur_mwh) REPLACE (
            coalesce(power_mw, if(basis = 'planned', issued_mw, expected_mw)) AS power_mw)
        FROM {deliveries} SEMI JOIN final USING (run_id) WHERE issued_mw IS NOT NULL""",
    ),
    *_current(
        tables.SETTLEMENT,
        "Every period of a traded day. `status` is `settled`, or `pending` with a NULL total "
        "while a reading or a price is missing.",
        rows=_SETTLEMENT,
    ),
    *_current(
        tables.NETWORK_CHARGES,
        "What each meter with a network tariff is charged. `site` is the portfolio's name for the "
        "meter of the assets that are in no site.",
    ),
    *_current(tables.SETPOINTS, "What rolling dispatch told each asset to do."),
    *_current(
        tables.REACTIVE_SETPOINTS,
        "The Mvar that each inverter is told, after each auction and, with none, by dispatch.",
    ),
    *_current(
        tables.DELIVERIES,
        "What each asset did in each period. The accounts read this alone. "
        "The power is NULL until it is known.",
        rows=_DELIVERIES,
    ),
    *_current(tables.BREACHES, "Each limit and promise that a delivery broke, by period."),
    *_current(tables.RESERVES, "The upward reserve that was required and held, by period."),
    *_current(tables.TERMS, "The assets, costs, sites, tariffs and bookings that each day keeps."),
    *_current(
        tables.PLAN_PARTS,
        "Each vehicle's share of its fleet's plan, set-points or delivery, and for a curtailment "
        "the output that was `expected`, `withheld` or `over cap`, and 1 if `stopped` with none.",
    ),
    *_current(
        tables.PLAN_LEVELS,
        "Temperatures, flows of heat and the like, in an asset's plans, set-points and delivery.",
    ),
    _levels(
        "building_results",
        "Each building's temperatures as the period ends, its heat and its discomfort.",
        *("indoor_c", "thermostat_c", "outdoor_c", "setpoint_c", "min_c", "max_c", "heat_mw"),
        *("outside_band_k", "dissatisfied_pct", "discomfort_eur"),
    ),
    _levels(
        "heat_plant_results",
        "Each heat plant's demand, what each unit gives, and the heat that is dumped or unserved.",
        *("heat_demand_mw", "chp_mw", "chp_heat_mw", "heat_pump_mw", "heat_pump_heat_mw"),
        *("boiler_heat_mw", "tank_heat_mw", "dumped_mw", "unserved_mw", "fuel_mw"),
        also=("stored_mwh", "operating_eur"),
    ),
    View(
        "output_caps",
        "The most that a plant may produce, after each auction and, with none, by dispatch.",
        """SELECT strategy, delivery_day, mode, auction, asset, period_start, period_minutes,
            if(part = 'stopped', 0, round(gain_mwh * 60 / period_minutes - power_mw, 6)) + 0.0
                AS cap_mw
        FROM (
            SELECT run_id, asset, period_start, period_minutes, power_mw FROM plans UNION ALL
            SELECT run_id, asset, period_start, period_minutes, power_mw FROM setpoints
        ) JOIN plan_parts USING (run_id, asset, period_start)
        WHERE part = 'stopped' OR (part = 'expected' AND power_mw > 1e-5)""",
    ),
    *_current(tables.EV_SESSIONS, "Each charging session, on the day that it ended."),
    *_current(tables.ASSET_RESULTS, "Each asset's energy, operating cost and retail revenue."),
    *_final(
        tables.BUS_PLANS,
        "bus_results",
        "Each bus's voltage and local price",
        "bus",
        delivered=tables.BUS_DELIVERIES,
    ),
    *_final(
        tables.FEEDER_PLANS,
        "feeder_results",
        "The whole feeder's load and losses",
        delivered=tables.FEEDER_DELIVERIES,
    ),
    *_final(tables.SITE_PLANS, "site_results", "Each site's incentive signal and answer", "site"),
    *_current(
        tables.MEMBER_BILLS,
        "Each member's bill for the day, in whole cents. `status` is `settled`, or `pending` with "
        "a NULL bill while any period of the day is.",
        rows=_BILLS,
    ),
    *_current(
        tables.AGGREGATOR_MARGIN,
        "What is left of the bills: `bills_eur` less `margin_eur` is the market's `total_eur`.",
        rows=_MARGIN,
    ),
    *_current(tables.LOCAL_TRADES, "A study: what the sites would trade among themselves."),
    *_current(tables.LOCAL_RESULTS, "What each site's day would cost with those trades."),
    *_current(tables.TARIFF_GROUPS, "A study: who would gain and lose under group tariffs."),
    *(
        view
        for table, about in (
            (tables.OUTAGE_TABLES["results"], "each outage, under each case."),
            (tables.OUTAGE_TABLES["sites"], "the same for each site that is cut off."),
            (
                tables.OUTAGE_TABLES["reserve"],
                "the reserve that was tried, and its cost for the day.",
            ),
            (tables.OUTAGE_TABLES["sharing"], "an outage's first period with no coordinator."),
            (tables.OUTAGE_TABLES["droop"], "how an island's sources share forecast errors."),
            (
                tables.OUTAGE_TABLES["restoration"],
                "the order of a black start, by power balance alone.",
            ),
            (tables.CONTRACTS, "each site under each contract, in whole cents."),
            (tables.POOLING, "each site's forecast error, and its share of the market's bill."),
            (tables.RETAIL_PRICES, "proposed prices, and their effect at the assumed elasticity."),
            (tables.STUDY_NOTES, "its settings, and what it left out or assumed."),
        )
        for view in _current(table, f"A study: {about}")
    ),
    *_current(tables.COORDINATION, "Each method's solve of the sites, `central` or `admm`."),
    *_current(tables.COORDINATION_STEPS, "Each iteration of ADMM."),
    *_current(tables.ISLANDING, "What each site would serve in the day's `[[islanding]]` windows."),
    *_current(
        tables.METERS, "The series that each asset was metered by at the day-ahead bid, if any."
    ),
    View(
        "output_attempts",
        "Each attempt to hand a live decision on. `outcome` is `sent`, `failed`, `abandoned` "
        "(failed for the last time), or unsent and `superseded` or `expired`. `added` marks from "
        "when an output is owed its `content`.",
        """SELECT a.* EXCLUDE (run_id, entry),
            if(outcome IN ('sent', 'failed', 'abandoned'), row_number() OVER (
                PARTITION BY output, decision_id ORDER BY r.version, entry), NULL) AS attempt
        FROM {output_attempts} a JOIN {runs} r USING (run_id)""",
    ),
    View(
        "device_log",
        "Each register read as a period began, or written for it. `outcome` is `read`, `written`, "
        "`dry_run` or `failed`.",
        """SELECT * EXCLUDE (run_id, entry, fingerprint)
        FROM {device_log} WHERE run_id IN (SELECT run_id FROM {runs})""",
    ),
    View(
        "bill_corrections",
        "Each change in a bill that had been settled.",
        """SELECT t.* EXCLUDE (run_id), run_id, finished_at AS recorded_at
        FROM {bill_corrections} t JOIN runs USING (run_id)""",
    ),
    View(
        "corrections",
        "What each new version of a day's settlement changed: payments, costs and bills.",
        """WITH periods AS (
            SELECT *, lag(total_eur) OVER earlier AS before_eur,
                lag(recorded_at) OVER earlier AS since,
                operating_eur - lag(operating_eur) OVER earlier AS operating_change_eur,
                retail_eur - lag(retail_eur) OVER earlier AS retail_change_eur,
                grid_eur - lag(grid_eur) OVER earlier AS grid_change_eur,
                total_eur + before_eur IS NOT NULL AS was_settled
            FROM settlement_versions
            WINDOW earlier AS (PARTITION BY strategy, mode, period_start ORDER BY version)
        ), days AS (
            SELECT strategy, mode, delivery_day, version, recorded_at, since, run_id,
                coalesce(sum(total_eur - before_eur), 0) AS correction_eur,
                count(*) FILTER (abs(total_eur - before_eur) > 1e-9) AS corrected_periods,
                coalesce(sum(total_eur) FILTER (before_eur IS NULL), 0) AS newly_settled_eur,
                sum(before_eur) AS previous_total_eur, sum(total_eur) AS total_eur,
                coalesce(sum(operating_change_eur) FILTER (was_settled), 0) AS operating_eur,
                coalesce(sum(retail_change_eur) FILTER (was_settled), 0) AS retail_eur,
                coalesce(sum(grid_change_eur) FILTER (was_settled), 0) AS grid_eur
            FROM periods WHERE since IS NOT NULL GROUP BY ALL
        )
        SELECT * EXCLUDE (since, run_id, operating_eur, retail_eur, grid_eur), CASE
            WHEN d.run_id IN (SELECT run_id FROM {repricings}) THEN 'repriced'
            WHEN d.mode = 'simulated' AND EXISTS (  -- Nothing was ingested in between.
                SELECT 1 FROM runs r JOIN runs own USING (step, strategy, mode, delivery_day)
                WHERE own.run_id = d.run_id AND r.version = d.version - 1
                    AND r.ingests_seen = own.ingests_seen
            ) OR EXISTS (
                SELECT 1 FROM runs r
                WHERE r.step IN ('bid', 'terms') AND r.version > 1 AND r.mode = 'simulated'
                    AND (r.strategy, r.mode, r.delivery_day) = (d.strategy, d.mode, d.delivery_day)
                    AND r.finished_at > d.since AND r.finished_at <= d.recorded_at
            ) THEN 'decisions' ELSE 'data' END AS cause,
            operating_eur AS operating_correction_eur, retail_eur AS retail_correction_eur,
            (SELECT round(coalesce(sum(b.correction_eur), 0), 2) FROM bill_corrections b
                WHERE b.settlement_id = d.run_id) AS bills_correction_eur,
            grid_eur AS grid_correction_eur
        FROM days d WHERE total_eur IS NOT NULL OR previous_total_eur IS NOT NULL""",
    ),
    View(
        "daily_results",
        "Each day's sums over its settled periods. `status` is `pending` while any period is.",
        f"""SELECT * EXCLUDE (grid_eur), total_eur + operating_eur + grid_eur AS cost_eur,
            retail_eur - cost_eur AS profit_eur, grid_eur
        FROM (
            SELECT strategy, mode, delivery_day, {_SUMS},
                sum(grid_eur) FILTER (status = 'settled') AS grid_eur,
                sum(abs(imbalance_mwh)) FILTER (status = 'settled') AS absolute_imbalance_mwh,
                count(*) FILTER (status = 'pending') AS pending_periods,
                min(status) AS status  -- 'pending' sorts first
            FROM settlement GROUP BY strategy, mode, delivery_day
        ) JOIN (
            SELECT strategy, delivery_day, bool_or(fallbacks IS NOT NULL) AS degraded
            FROM current_runs GROUP BY strategy, delivery_day
        ) USING (strategy, delivery_day)""",
    ),
)


def views_for(sql: str) -> tuple[View, ...]:
    """The views that a query names and those under them; all, if it may ask for the catalogue."""
    if re.search(
        r"(?i)\b(show|information_schema|pg_\w+|duckdb_\w+|sqlite_\w+|pragma\w*|query\w*|export)\b",
        sql,
    ):
        return VIEWS
    words, needed = set(re.findall(r"\w+", sql.lower())), []
    for view in reversed(VIEWS):
        if view.name in words:
            needed.append(view)
            words.update(re.findall(r"\w+", view.query))
    return tuple(reversed(needed)) or VIEWS
