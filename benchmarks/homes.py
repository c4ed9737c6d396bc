"""500 homes with heat pumps in the Danish portfolio, with no foresight of the temperature."""

from benchmarks.harness import backfill, report, scratch
from warehouse.query import query_rows

_HOMES = """
[[assets]]
name = "heat-pumps"
kind = "building"
count = 500
resistance_k_per_kw = 6
capacity_kwh_per_k = 8
gains_kw = 0.5
max_power_kw = 2.5
cop = 3.8
supply_c = 45
temperature = "air"
{band}
[[sources]]
path = "weather.csv"
time_column = "unixtime"
stamp = "end"
known_at = "end + 1h"
unit = "C"
columns = {{ temp_mean_past1h = "air" }}
"""
# With no band to move in, the same strategy trades the same portfolio around thermostats.
_BANDS = {"thermostats": "min_c = 21\nmax_c = 21\n", "planned": "min_c = 20\nmax_c = 22\n"}
_RESULTS = """SELECT strategy, cost_eur, imbalance_mwh, pending, energy_mwh, homes_eur, indoor_c,
        lowest_c
    FROM (
        SELECT strategy, sum(cost_eur) AS cost_eur, sum(absolute_imbalance_mwh) AS imbalance_mwh,
            sum(pending_periods) AS pending
        FROM daily_results GROUP BY ALL
    ) JOIN (
        SELECT strategy, sum(power_mw * own.period_minutes / 60) AS energy_mwh,
            sum(power_mw * own.period_minutes / 60 * value) AS homes_eur,
            avg(indoor_c) AS indoor_c, min(indoor_c) AS lowest_c
        FROM building_results own
        ASOF JOIN (FROM series WHERE series = 'price.day_ahead') USING (period_start) GROUP BY ALL
    ) USING (strategy) ORDER BY strategy"""


def main() -> None:
    rows = []
    for control, band in _BANDS.items():
        with scratch("dk1-2024") as folder:
            path = folder / "flexbid.toml"
            text = path.read_text().replace("max_import_mw = 6.1", "max_import_mw = 7.35")
            path.write_text(text + _HOMES.format(band=band))
            others = ("passive",) if control == "thermostats" else ("perfect",)
            backfill(folder, "2024-01-01", "2024-04-30", "stochastic", *others)
            rows += [(control, *row) for row in query_rows(folder / "data", _RESULTS)[1]]
    columns = ["homes", "strategy", "cost_eur", "imbalance_mwh", "pending_periods", "homes_mwh"]
    columns += ["homes_at_day_ahead_eur", "mean_c", "lowest_c"]
    report("Heat pumps in dk1-2024, January to April", columns, rows)
