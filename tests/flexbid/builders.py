"""Small markets, histories and problems for the library's tests."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexbid.assets.battery import Battery, Charge
from flexbid.assets.shiftable import Due, Shiftable
from flexbid.grid import Grid
from flexbid.history import History
from flexbid.market.calendar import Market, MarketSettings
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon
from flexbid.planning.model import Problem
from flexbid.scenarios.sets import Scenarios

MADRID = ZoneInfo("Europe/Madrid")
EXACT = SolverSettings(mip_gap=0)
NAN = np.nan
# An ordinary day on which every market is hourly.
DAY = date(2024, 9, 10)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=MADRID)


def floats(*values):
    return np.array(values, float)


def omie(**keys):
    return Market(MarketSettings.model_validate({"preset": "omie"} | keys))


def europe(zone, **keys):
    return Market(MarketSettings.model_validate({"preset": "europe", "zone": zone} | keys))


def periods(size, minutes=60):
    """From local midnight of `DAY`."""
    return Grid(utc("2024-09-09 22:00"), minutes, size)


def horizon(size, minutes=60):
    return Horizon.of(periods(size, minutes), MADRID)


def rows(series, grid, values, known_at, published_at=None):
    columns = {
        "series": series,
        "period_start": grid.starts,
        "period_minutes": grid.minutes,
        "value": np.broadcast_to(np.asarray(values, float), grid.size),
        "published_at": (published_at or known_at).astimezone(UTC),
        "known_at": known_at.astimezone(UTC),
    }
    return pd.DataFrame(columns)


def history(*parts):
    return History(pd.concat(parts, ignore_index=True))


def battery(**keys):
    defaults = {"name": "battery", "kind": "battery", "max_power_mw": 1, "capacity_mwh": 1}
    return Battery.model_validate(defaults | keys)


def shiftable(**keys):
    defaults = {"name": "heaters", "kind": "shiftable", "max_power_mw": 1, "daily_energy_mwh": 1}
    return Shiftable.model_validate(defaults | keys)


def start(asset, state):
    """A number stands for a battery's charge, or for the energy that is due."""
    if isinstance(state, int | float):
        return Charge(state) if isinstance(asset, Battery) else Due(state)
    return state


def problem(states, prices, *, minutes=60, position=0, headroom=(-99, 99), imbalance=None):
    """`states` maps each asset to its state; `prices` is one path, or `Scenarios`."""
    if not isinstance(prices, Scenarios):
        prices = Scenarios.certain(periods(len(prices), minutes), floats(*prices))
    span, zeros = Horizon.of(prices.grid, MADRID), np.zeros(prices.grid.size)
    return Problem(
        units=tuple(
            compile_unit(asset, span, start(asset, state)) for asset, state in states.items()
        ),
        prices=prices,
        demand_mw=imbalance.demand.mean if imbalance else zeros,
        position_mw=zeros + position,
        headroom_mw=(zeros + headroom[0], zeros + headroom[1]),
        imbalance=imbalance,
    )
