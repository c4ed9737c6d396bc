"""A seeded, made-up power system with the features that matter to a bidder.

It has quarter-hours, a solar dip that turns prices negative on sunny weekends, and forecast errors
that persist for hours. No figure in it is real.
"""

from datetime import date
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from flexbid.arrays import Floats
from flexbid.grid import Grid

_ZONE = ZoneInfo("Europe/Madrid")
_MINUTES = 15
_SUPPLY_GW = (-8, 0, 4, 9, 14, 20, 32)
_SUPPLY_EUR_MWH = (-25, -4, 4, 45, 85, 115, 190)


def synthetic_market(first: date, last: date, seed: int = 1) -> pd.DataFrame:
    """Prices in EUR/MWh, and the system's and the portfolio's powers in MW, by period start."""
    grid = Grid.of_days(first, last, _MINUTES, _ZONE)
    random = np.random.default_rng(seed)

    drift = partial(_drift, random, grid)
    hour = grid.clock_minutes(_ZONE) / 60 + grid.hours / 2
    weekend = grid.starts.tz_convert(_ZONE).day_of_week.to_numpy() >= 5
    daylight = np.sin(np.pi * (hour - 7.5) / 13).clip(min=0) * (hour > 7.5)
    peaks = _bump(hour, 11, 3.2) * 0.27 + _bump(hour, 21, 2.2) * 0.33 - _bump(hour, 4, 2.5) * 0.08
    load = (0.68 + peaks) * np.where(weekend, 0.88, 1) * (1 + drift(0.02, 72))
    sun = daylight**1.3 * (0.8 + drift(0.13, 30)).clip(0.25, 1)
    wind = 1 / (1 + np.exp(1.0 - drift(0.9, 36)))

    columns: dict[str, Floats] = {}
    surprise_gw = np.zeros(grid.size)
    for name, expected, error, capacity_mw, system_gw in (
        ("load", load, 0.05, 4.0, 33),
        ("pv", sun, 0.16, 1.2, -25),
        ("wind", wind, 0.25, 1.5, -22),
    ):
        early, late = drift(error * 0.8, 10), drift(error * 0.6, 3)
        columns[f"{name}_forecast_mw"] = capacity_mw * expected
        columns[f"{name}_update_mw"] = capacity_mw * (expected * (1 + early)).clip(0, 1.1)
        columns[f"{name}_actual_mw"] = capacity_mw * (expected * (1 + early + late)).clip(0, 1.1)
        columns[f"system_{name}_forecast_mw"] = 1000 * abs(system_gw) * expected
        surprise_gw += 0.3 * system_gw * expected * early

    residual_gw = 33 * load - 25 * sun - 22 * wind + drift(1.3, 12) + drift(0.25, 0.3)
    day_ahead = np.interp(residual_gw, _SUPPLY_GW, _SUPPLY_EUR_MWH)
    columns["day_ahead_eur_mwh"] = day_ahead
    for number in (1, 2, 3):
        residual_gw = residual_gw + surprise_gw / 3 + drift(0.35, 2)
        price = np.interp(residual_gw, _SUPPLY_GW, _SUPPLY_EUR_MWH)
        columns[f"intraday_{number}_eur_mwh"] = np.where((number < 3) | (hour > 12), price, np.nan)
    system_short = surprise_gw + drift(0.8, 2) > 0
    penalty = random.gamma(3, 12, grid.size)
    columns["long_eur_mwh"] = day_ahead - np.where(system_short, 0, penalty)
    columns["short_eur_mwh"] = day_ahead + np.where(system_short, penalty, 0)
    table = pd.DataFrame(columns, index=grid.starts.rename("period_start"))
    return table.round({name: 2 if name.endswith("eur_mwh") else 4 for name in columns})


def synthetic_winter(first: date, last: date, seed: int = 2) -> pd.DataFrame:
    """The outdoor temperature, its forecast and the price of gas, by period start."""
    grid = Grid.of_days(first, last, _MINUTES, _ZONE)
    drift, day = partial(_drift, np.random.default_rng(seed), grid), grid.day_numbers(_ZONE)
    expected_c = 2 + 8 * _bump(grid.clock_minutes(_ZONE) / 60, 15, 3.5) + drift(2.5, 120)
    columns = {
        "air_c": expected_c + drift(0.8, 12),
        "air_forecast_c": expected_c,
        "gas_eur_mwh": (36 + drift(3, 200))[np.searchsorted(day, day)],
    }
    return pd.DataFrame(columns, index=grid.starts.rename("period_start")).round(2)


def _drift(random: np.random.Generator, grid: Grid, sigma: float, memory_h: float) -> Floats:
    phi = np.exp(-grid.hours / memory_h)
    shocks = random.normal(0, sigma * np.sqrt(1 - phi**2), grid.size)
    return np.asarray(lfilter([1], [1, -phi], shocks), float)


def _bump(hour: Floats, centre_h: float, width_h: float) -> Floats:
    distance_h = (hour - centre_h + 12) % 24 - 12
    return np.exp(-0.5 * (distance_h / width_h) ** 2)
