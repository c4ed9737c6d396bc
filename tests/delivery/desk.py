"""An hourly market whose days are all alike, so that results can be worked out by hand."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from uuid import uuid4

import numpy as np
import pandas as pd

from flexbid import load_config
from flows import accounts
from flows.batch import Batch, work_through
from tests.workspace import ZONE, Workspace, local

DAY = date(2026, 6, 9)
EVE, NEXT = DAY - timedelta(1), DAY + timedelta(1)
POINT = "deterministic"
WIDE = "portfolio = { max_import_mw = 9, max_export_mw = 9 }\n"
TOWN = '{ name = "town", kind = "load", actual = "load" }'
CARS = 'kind = "ev_fleet", max_charge_mw = 0.01, capacity_mwh = 0.08, sessions = "sessions.csv"'
HEADER = "vehicle,arrival,departure,arrival_kwh,target_kwh"

_MARKET = """
forecast = {{ error_days = 7 }}
operations = {{ strategy = "deterministic" }}
strategies.stochastic = {{ paths = 40, price_scenarios = 3, demand_scenarios = 3 }}

[market]
preset = "omie"
intraday_auctions = {auctions}
imbalance_long_pct = 50
imbalance_short_pct = 150
settlement = [{{ from = 2026-01-01, period_minutes = 60 }}]
day_ahead = [{{ from = 2026-01-01, period_minutes = 60, quantity_tick_mw = 0.001 }}]
intraday_3 = [{{ from = 2026-01-01, period_minutes = 60, quantity_tick_mw = 0.001 }}]

[[sources]]
path = "market.csv"
unit = "EUR/MWh"
columns = {{ price = ["price.day_ahead", "price.intraday_3"] }}

[[sources]]
path = "market.csv"
unit = "MW"
known_at = "end"
columns = {{ load = "load", sun = "sun", power = "power" }}

[[sources]]
path = "market.csv"
unit = "%"
known_at = "end"
columns = {{ charge = "charge" }}

[[sources]]
path = "market.csv"
unit = "share"
known_at = "{outages_known}"
columns = {{ ready = "ready" }}
"""


def hours(base, changes=None):
    return np.array([(changes or {}).get(hour, base) for hour in range(24)], float)


def market(prices=None):
    """A load of 1 MW, a meter at zero, and by default a price of 100 + the hour."""
    index = pd.date_range(local(DAY - timedelta(9)), local(DAY + timedelta(6)), freq="h")[:-1]
    hour = index.tz_convert(ZONE).hour
    price = (100.0 + np.arange(24) if prices is None else prices)[hour]
    columns = {"price": price, "load": 1.0, "sun": 1.0 * ((hour >= 10) & (hour < 16))}
    return pd.DataFrame(
        columns | {"power": 0.0, "charge": np.nan, "ready": 1.0}, index.rename("time")
    )


def during(day, first=0, end=24):
    """The rows of these hours, for `table.loc`."""
    return slice(local(day, f"{first:02}:00"), local(day, f"{end - 1:02}:00"))


def stay(vehicle, arrival, departure, arrival_kwh, target_kwh, *more):
    """Times are a day and an hour."""
    cells = (vehicle, arrival, departure, arrival_kwh, target_kwh, *more)
    return ",".join(f"{c[0]}T{c[1]:02}:00+02" if isinstance(c, tuple) else str(c) for c in cells)


@dataclass(frozen=True)
class Desk(Workspace):
    set_clock: Callable

    @classmethod
    def of(cls, folder, set_clock, toml, table, sessions, auctions="[]", outages_known="D-2 12:00"):
        folder.mkdir()
        desk = cls(folder, set_clock)
        desk.config.write_text(
            toml + _MARKET.format(auctions=auctions, outages_known=outages_known)
        )
        desk.write_market(market() if table is None else table)
        desk.book(*sessions or [HEADER])
        return desk

    def write_market(self, table):
        table.to_csv(self.folder / "market.csv", date_format="%Y-%m-%dT%H:%MZ")

    def book(self, *lines):
        (self.folder / "sessions.csv").write_text("\n".join([*lines, ""]))

    def simulate(self, first=DAY, last=None, strategy=POINT):
        days = tuple(pd.date_range(first, last or first).date)
        self._work(days, (strategy,))
        return self

    def at(self, day, time, delivery_day=DAY, *issue, strategy=POINT):
        """A live run at this local time."""
        self.set_clock(local(day, time))
        self._work((delivery_day,), (strategy,), simulate=False, trade_live=True, issue=issue)
        return self

    def trade(self, day=DAY):
        eve = day - timedelta(1)
        return self.at(eve, "11:30", day, "day_ahead").at(eve, "14:00", day)

    def dispatch(self, count, day=DAY):
        for hour in range(count):
            self.at(day, f"{hour:02}:00", day, "dispatch")
        return self

    def settle(self, day=NEXT, time="09:00"):
        """The hourly run."""
        self.set_clock(local(day, time))
        self.ingest()
        config = load_config(self.config)
        assert not (accounts.catch_up(config) + accounts.resettle(config)).failures
        return self

    def reprice(self, *days):
        return accounts.reprice(load_config(self.config), set(days), ())

    def column(self, view, name, asset, day=DAY, where="true"):
        sql = f"SELECT {name} FROM {view} WHERE asset = ? AND delivery_day = ? AND {where}"
        return np.array(self.rows(f"{sql} ORDER BY period_start", asset, day), float).ravel()

    def delivered(self, asset, day=DAY, name="power_mw"):
        return self.column("deliveries", name, asset, day)

    def planned(self, asset, day=DAY, name="power_mw", auction="day_ahead"):
        return self.column("plans", name, asset, day, f"auction = '{auction}'")

    def said(self, step, day=DAY):
        """The notes of a step, which is degraded exactly when it has any."""
        sql = "SELECT status, fallbacks FROM current_runs WHERE step = ? AND delivery_day = ?"
        status, notes = self.rows(f"{sql} ORDER BY auction DESC", step, day)[0]
        assert (status == "degraded") == bool(notes)
        return notes or ""

    def _work(self, days, strategies, **options):
        assert not self.ingest().refused
        batch = Batch(
            str(self.config), uuid4().hex, days, (days[0], days[-1]), strategies, **options
        )
        assert not work_through(batch).failures
