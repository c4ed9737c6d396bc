"""What the feeder demo is there to show."""

from pathlib import Path

from cli.terminal import Format, say, show
from flexbid.config.file import warehouse_folder
from warehouse.query import query_rows

_QUERIES = {
    "The lowest voltage on the feeder:": """
        SELECT strategy, printf('%.4f', min(ac_voltage_pu)) AS lowest_ac_voltage_pu,
            printf('%.4f', min(voltage_pu)) AS lowest_linear_voltage_pu
        FROM bus_results GROUP BY ALL ORDER BY ALL""",
    "The same days, solved centrally and by ADMM:": """
        SELECT strategy, delivery_day, c.objective_eur AS central_eur, a.objective_eur AS admm_eur,
            printf('%.4f', 1000 * a.mismatch_mw) AS mismatch_kw, a.iterations
        FROM coordination c JOIN coordination a USING (strategy, delivery_day, auction)
        WHERE c.method = 'central' AND a.method = 'admm' ORDER BY ALL""",
    "Load served while the grid is lost:": """
        SELECT strategy, arrangement, sum(critical_demand_mwh) AS critical_mwh,
            sum(critical_served_mwh) AS served_mwh, sum(non_critical_demand_mwh) AS other_mwh,
            sum(non_critical_served_mwh) AS other_served_mwh
        FROM islanding GROUP BY ALL ORDER BY ALL""",
}


def show_feeder_summary(config: Path) -> None:
    for title, query in _QUERIES.items():
        columns, rows = query_rows(warehouse_folder(config), query)
        if rows:
            say(title)
            show(columns, rows, Format.TABLE)
