"""Small working folders to run flows and commands in. Flows need the `prefect` fixture."""

import shutil
from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from flexbid.demo.folder import MARKET_FILE
from flexbid.demo.synthetic import synthetic_market
from flows import trading
from tasks.ingest import ingest
from warehouse.query import query_frame, query_rows

ZONE = "Europe/Madrid"
DAY = date(2026, 5, 10)
EVE = DAY - timedelta(1)

HOURLY_MARKET = """
[market]
preset = "omie"
zone = "ES"
intraday_auctions = []
settlement = [{ from = 2026-01-01, period_minutes = 60 }]
day_ahead = [{ from = 2026-01-01, period_minutes = 60 }]
"""

_FEW_SCENARIOS = """
[strategies.stochastic]
paths = 40
price_scenarios = 3
demand_scenarios = 4
"""


def local(day, time="00:00"):
    """The instant at which Spanish clocks show `time` on `day`."""
    return pd.Timestamp(f"{day} {time}", tz=ZONE).tz_convert("UTC")


@dataclass(frozen=True)
class Workspace:
    folder: Path

    @classmethod
    def synthetic(cls, folder, first=DAY - timedelta(21), last=DAY + timedelta(1)):
        """The demo's portfolio with a short history and few scenarios."""
        folder.mkdir(parents=True, exist_ok=True)
        space = cls(folder)
        demo = files("flexbid.demo").joinpath("aggregator.toml").read_text()
        space.config.write_text(demo + _FEW_SCENARIOS)
        space.edit_config("[forecast]", "[forecast]\nerror_days = 7")
        space.write_market(synthetic_market(first, last))
        return space

    def copy(self, folder):
        """The same files in another folder, with the warehouse if there is one."""
        shutil.copytree(self.folder, folder, copy_function=shutil.copyfile)
        folder.chmod(0o755)  # The original may be read-only.
        return Workspace(folder)

    @property
    def config(self):
        return self.folder / "flexbid.toml"

    @property
    def warehouse(self):
        return self.folder / "data"

    def edit_config(self, old, new):
        text = self.config.read_text()
        assert old in text
        self.config.write_text(text.replace(old, new))

    def market(self):
        """The synthetic table by period start, to change and pass to `write_market`."""
        return pd.read_csv(self.folder / MARKET_FILE, index_col=0, parse_dates=True)

    def write_market(self, table):
        table.to_csv(self.folder / MARKET_FILE, date_format="%Y-%m-%dT%H:%M:%SZ")

    def ingest(self):
        """The step on its own, which needs no Prefect API."""
        return ingest.fn(str(self.config))

    def run(self, day=DAY, strategies=("stochastic",)):
        trading.run_day(day, str(self.config), strategies)

    def backfill(self, first=DAY, last=None, strategies=("stochastic",), **options):
        trading.backfill(first, last or first, str(self.config), strategies, **options)

    def rows(self, sql, *parameters):
        return query_rows(self.warehouse, sql, parameters)[1]

    def value(self, sql, *parameters):
        [(value,)] = self.rows(sql, *parameters)
        return value

    def frame(self, sql, *parameters):
        return query_frame(self.warehouse, sql, parameters)

    def day_rows(self, view, day=DAY, strategy="stochastic", where="true"):
        """A view's rows for one day, comparable between warehouses."""
        return self.rows(
            f"""SELECT * EXCLUDE (run_id) FROM {view}
            WHERE delivery_day = ? AND strategy = ? AND {where} ORDER BY ALL""",
            day,
            strategy,
        )

    def stored_rows(self):
        """The number of rows in each Parquet file, whether or not a view shows them."""
        return {
            str(path.relative_to(self.warehouse)): pq.read_metadata(path).num_rows
            for path in self.warehouse.rglob("*.parquet")
        }
