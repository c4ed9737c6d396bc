"""Write `format-1.tar.xz`: a working folder as release 81aba4d leaves it, and what its views show.

Run it with that release first on the path: `PYTHONPATH=CHECKOUT python write_fixture.py OUT`.
"""

import os
import sys
import tarfile
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from flexbid.demo.synthetic import synthetic_market
from flows import live, server, trading
from warehouse.database import connect
from warehouse.views import VIEWS

SIMULATED, LIVE, CLEARED = (date(2026, 5, day) for day in (11, 12, 13))
FILES = {
    "buses.csv": "bus,load_mw,load_mvar\nsub,0,0\nmid,0.2,0.05\nend,0.1,0.02\n",
    "lines.csv": "from_bus,to_bus,r_ohm,x_ohm\nsub,mid,2,1\nmid,end,3,2\n",
    "sessions.csv": "vehicle,arrival,departure,arrival_kwh,target_kwh\n"
    + "".join(
        f"day,{day}T08:00+02,{day}T17:00+02,10,40\n"
        f"night,{day}T19:00+02,{day + timedelta(1)}T07:00+02,15,55\n"
        for day in pd.date_range(SIMULATED, periods=4).date
    ),
    "flexbid.toml": """\
portfolio = { max_import_mw = 3, max_export_mw = 3, retail_eur_mwh = 140 }
forecast = { error_days = 7 }
dispatch = { enabled = true }
strategies.stochastic = { paths = 20, price_scenarios = 2, demand_scenarios = 2 }
feeder = { buses = "buses.csv", lines = "lines.csv", base_kv = 11 }
tariffs.flat = { kind = "fixed", buy_eur_mwh = 150, sell_eur_mwh = 40 }
tariffs.spot = { kind = "dynamic", buy_eur_mwh = 30 }
local_trading = { tariff = "flat" }
tariff_groups = { groups = 1 }
islanding = [{ start = 2026-05-12T18:00:00+02:00, end = 2026-05-12T20:00:00+02:00 }]
sites = [
  { name = "farm", bus = "end", tariff = "flat" },
  { name = "depot", bus = "mid", tariff = "spot", max_import_mw = 0.8 },
]

[market]
preset = "omie"
settlement = [{ from = 2026-01-01, period_minutes = 60 }]
day_ahead = [{ from = 2026-01-01, period_minutes = 60 }]

[[assets]]
name = "homes"
kind = "load"
site = "farm"
actual = "load"
scale = 0.05

[[assets]]
name = "battery"
kind = "battery"
site = "farm"
max_power_mw = 0.2
capacity_mwh = 0.4
initial_mwh = 0.2
wear_eur_mwh = 3
inverter_mva = 0.25

[[assets]]
name = "gas"
kind = "generator"
site = "depot"
min_power_mw = 0.1
max_power_mw = 0.3
cost_eur_mwh = 70

[[assets]]
name = "vans"
kind = "ev_fleet"
site = "depot"
max_charge_mw = 0.011
capacity_mwh = 0.06
sessions = "sessions.csv"

[[sources]]
path = "market.csv"
unit = "EUR/MWh"
columns = { day_ahead_eur_mwh = "price.day_ahead" }

[[sources]]
path = "market.csv"
unit = "EUR/MWh"
known_at = "D+1 08:00"
columns = { long_eur_mwh = "price.imbalance_long", short_eur_mwh = "price.imbalance_short" }

[[sources]]
path = "market.csv"
unit = "MW"
known_at = "end"
columns = { load_actual_mw = "load" }
""",
}


def trade(folder):
    config, clock = str(folder / "flexbid.toml"), folder.parent / "clock"
    os.environ["FLEXBID_CLOCK_FILE"] = str(clock)
    market = synthetic_market(SIMULATED - timedelta(16), CLEARED + timedelta(1))
    columns = ["day_ahead_eur_mwh", "long_eur_mwh", "short_eur_mwh", "load_actual_mw"]
    market = market[columns].resample("h").mean().round(3)

    def at(day, time):
        clock.write_text(f"{day}T{time}+02:00")
        market.to_csv(folder / "market.csv", date_format="%Y-%m-%dT%H:%MZ")

    at(SIMULATED, "11:00")
    trading.backfill(SIMULATED, SIMULATED, config, ["stochastic", "passive"], workers=1)
    for eve, day in ((SIMULATED, LIVE), (LIVE, CLEARED)):
        for hour in range(2 * (eve == LIVE)):
            at(eve, f"{hour:02}:00")
            live.dispatch_assets(config)
        for time in ("11:30", "14:00"):
            at(eve, time)
            trading.run_day(day, config)
    at(CLEARED, "09:00")
    live.settle_days(config)
    market.loc[f"{LIVE}T10:00Z", "load_actual_mw"] += 1  # So that `corrections` has a row.
    at(CLEARED, "10:00")
    live.settle_days(config)


def main(out):
    with tempfile.TemporaryDirectory() as scratch, server.prefect_api():
        folder = Path(scratch) / "desk"
        (folder / "views").mkdir(parents=True)
        for name, text in FILES.items():
            (folder / name).write_text(text)
        trade(folder)
        with connect(folder / "data") as connection:
            for view in VIEWS:
                connection.table(view.name).write_parquet(f"{folder}/views/{view.name}.parquet")
        # The database file holds absolute paths, and any command makes it again.
        for path in ("data/warehouse.duckdb", "data/views.sha256"):
            (folder / path).unlink()
        with tarfile.open(out, "w:xz") as archive:
            archive.add(folder, "desk")


if __name__ == "__main__":
    main(sys.argv[1])
