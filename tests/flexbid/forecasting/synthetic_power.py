"""Made-up power series, published as real ones are."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from flexbid.arrays import Floats
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import History
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.timing import publication_times

MARKET = Market(MarketSettings(preset="omie", intraday_auctions=(1,)))


def days_to(last: date, count: int, minutes: int = 15) -> Grid:
    return Grid.of_days(last - timedelta(count - 1), last, minutes, MARKET.timezone)


def ar1(size: int, phi: float, sigma: float, seed: int = 0) -> Floats:
    values = np.random.default_rng(seed).normal(0, sigma, size)
    for period in range(1, size):
        values[period] += phi * values[period - 1]
    return values


def daylight(grid: Grid) -> Floats:
    """One at noon UTC and zero all night."""
    return np.maximum(-np.cos(2 * np.pi * (grid.starts_s / 60 + 1) / DAY_MINUTES), 0)


def rows(series: str, grid: Grid, values: Floats, known_at: str | None = None) -> pd.DataFrame:
    rule = known_at or ("end + 1h" if series.endswith("actual") else "D-1 11:00")
    ends = grid.starts + timedelta(minutes=grid.minutes)
    published = publication_times(rule, grid.starts, ends, MARKET.timezone)
    table = pd.DataFrame({"series": series, "period_start": grid.starts, "value": values})
    return table.assign(period_minutes=grid.minutes, published_at=published, known_at=published)


def history(*tables: pd.DataFrame) -> History:
    return History(pd.concat(tables, ignore_index=True))
