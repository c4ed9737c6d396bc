"""What a CHP unit of 1 MW earns over its boiler alone, on Spain's prices of power and gas in 2025.

It has no tank and no commitment, and the demand always takes its heat.
"""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import backfill, report, scratch
from flexbid import load_config
from flexbid.assets.heat_plant.plant import HeatPlant
from flexbid.delivery.physics import Delivery
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME, History
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.optimization.blocks import compile_unit
from flexbid.plan import Horizon
from flexbid.planning.model import Problem
from flexbid.planning.schedule import plan_assets
from flexbid.scenarios.sets import Scenarios
from flexbid.sources.files import read_file
from warehouse.query import query_rows

EXPECTED_EUR = 245_027
_YEAR = date(2025, 2, 1), date(2025, 12, 31)
_TRADED = date(2025, 4, 1), date(2025, 5, 31)
_STRATEGIES = ("passive", "deterministic", "stochastic", "perfect")
_DEMAND_MW, _BOILER_EFFICIENCY = 2.0, 0.8
_PLANT = f"""
[[assets]]
name = "plant"
kind = "heat_plant"
base_load_mw = {_DEMAND_MW}
fuel_price = "gas"
chp = {{ max_power_mw = 1, fuel_efficiency = 0.35, heat_efficiency = 0.45 }}
boiler = {{ max_heat_mw = {_DEMAND_MW}, efficiency = {_BOILER_EFFICIENCY} }}

[[sources]]
path = "gas.csv"
known_at = "D-1 22:00"
columns = {{ "GDAES_D+1" = "gas" }}
"""
_COSTS = """SELECT strategy, sum(cost_eur), count(*) FILTER (status <> 'settled')
FROM daily_results GROUP BY strategy"""


def main() -> None:
    with scratch("es-2025") as folder:
        days = on_known_prices(folder)
        earned_eur = days["earned_eur"].sum()
        running = days["running_h"].sum() / days["hours"].sum()
        report(
            "A CHP unit on known hourly prices, February to December",
            ["earned_eur_mw", "expected_eur_mw", "off_by", "hours_running"],
            [(earned_eur, EXPECTED_EUR, f"{earned_eur / EXPECTED_EUR - 1:.3%}", f"{running:.1%}")],
        )
        backfill(folder, *_TRADED, *_STRATEGIES)
        same = days.loc[_TRADED[0] : _TRADED[1]].sum()
        costs = {name: rest for name, *rest in query_rows(folder / "data", _COSTS)[1]}
        rows = [("known prices", same["earned_eur"], 0)]
        rows += [(n, same["boiler_eur"] - costs[n][0], costs[n][1]) for n in _STRATEGIES]
        report(
            f"The same unit traded from {_TRADED[0]} to {_TRADED[1]}",
            ["strategy", "earned_eur_mw", "unsettled_days"],
            rows,
        )


def on_known_prices(folder: Path) -> pd.DataFrame:
    """By day. It first makes the plant the only asset of the case in `folder`."""
    path = folder / "flexbid.toml"
    text = re.sub(r"\[\[assets\]\]\n(?:.+\n)*\n", "", path.read_text())
    # A second auction would earn what known day-ahead prices cannot.
    path.write_text(re.sub(r"intraday_auctions = .*", "intraday_auctions = []", text) + _PLANT)
    config = load_config(path)
    (plant,), zone = config.portfolio.flexible, config.market.civil_timezone
    assert isinstance(plant, HeatPlant)
    rows = pd.concat(
        read_file(file.read_bytes(), file.name, source, config.market)
        for source in config.sources
        for file in folder.glob(source.label)
        if file.name in ("gas.csv", "marginalpdbc.zip")
    )
    known = History(rows.assign(known_at=rows["published_at"])).as_of(END_OF_TIME)
    days = {}
    for day in pd.date_range(*_YEAR).date:
        periods = config.market.settlement_grid(day)
        grid = Grid.between(periods.start, periods.end, 60)
        world, horizon = Delivery(config.portfolio, None, zone, grid, known), Horizon.of(grid, zone)
        prices, state = known.values(DAY_AHEAD_PRICE, grid), plant.state(world.context(plant))
        none_mw = np.zeros(grid.size)
        problem = Problem(
            (compile_unit(plant, horizon, state),),
            *(Scenarios.certain(grid, prices), none_mw, none_mw, (none_mw - 9, none_mw + 9), None),
        )
        done = world.carry_out(
            plan_assets(problem, {plant: state}, horizon, config.solver).plans
        ).done
        power_mw = done[plant.name].power_mw
        boiler_eur = known.values("gas", grid).sum() * _DEMAND_MW / _BOILER_EFFICIENCY
        cost_eur = world.costs_eur(done)[plant.name].sum() + prices @ power_mw
        days[day] = boiler_eur - cost_eur, boiler_eur, (power_mw < -0.5).sum(), grid.size
    columns = ["earned_eur", "boiler_eur", "running_h", "hours"]
    return pd.DataFrame.from_dict(days, "index", columns=columns)
