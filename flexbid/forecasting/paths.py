"""Equally likely paths of price and net demand, drawn from an outlook."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from hashlib import sha256

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Exposure
from flexbid.forecasting.outlook import Estimate, Outlook
from flexbid.grid import Grid
from flexbid.market.calendar import Auction
from flexbid.scenarios.sets import Scenarios

DEFAULT_PATHS = 1000


# Paths are large, and wanted again only within the day that is being traded.
@lru_cache(maxsize=8)
def price_paths(outlook: Outlook, count: int) -> Scenarios:
    """Prices in EUR/MWh on the auction's grid, within the market's limits."""
    auction = outlook.auction
    if outlook.price is None:
        raise ValueError(f"The outlook for {auction.name} on {auction.day} has no price.")
    return Scenarios.equally_likely(auction.grid, _draw(outlook.price, auction, count))


@lru_cache(maxsize=8)
def net_demand_paths(outlook: Outlook, count: int) -> Scenarios:
    """Load less generation in MW. Each series or pool errs independently, within its limits."""
    total_mw = np.zeros((outlook.grid.size, count)).T  # By period in memory, as they are drawn.
    parts = [(each.mw_per_unit, own) for each, own in outlook.unpooled]
    parts += [(np.sign(members[0].mw_per_unit), whole) for members, whole in outlook.pools]
    for mw_per_unit, estimate in parts:
        total_mw += mw_per_unit * _draw(estimate, outlook.auction, count)
    return Scenarios.equally_likely(outlook.grid, total_mw)


def _draw(estimate: Estimate, auction: Auction, count: int) -> Floats:
    forecast = estimate.forecast
    if estimate.errors is None:
        paths = np.tile(forecast.values, (count, 1))
    else:
        paths = estimate.errors.draw(count, _generator(auction, forecast.series))
        paths += forecast.values
    return np.clip(paths, *estimate.limits, out=paths)


def _generator(auction: Auction, series: str) -> np.random.Generator:
    # Python's own hash of a string differs from one process to the next.
    digest = sha256(f"{auction.day} {auction.name} {series}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


@lru_cache(maxsize=16)
def error_range(outlook: Outlook, risk: float) -> dict[str, tuple[Floats, Floats]]:
    """How far below and above its forecast each series turns out, but for `risk` on each side."""
    found = {}
    for _, estimate in (*outlook.powers, *outlook.pools):
        paths = Scenarios.equally_likely(
            outlook.grid, _draw(estimate, outlook.auction, DEFAULT_PATHS)
        )
        low, high = (side - estimate.forecast.values for side in paths.band(risk))
        found[estimate.forecast.series] = (-low).clip(min=0), high.clip(min=0)
    return found


def correlations(
    outlook: Outlook, ranges: Mapping[str, tuple[Floats, Floats]]
) -> dict[str, tuple[str, float]]:
    """By meter, its pool and the correlation at which the meters' ranges add up to the pool's."""
    found: dict[str, tuple[str, float]] = {}
    for members, whole in outlook.pools:
        name = whole.forecast.series
        own_mw = np.array([abs(m.mw_per_unit) * np.add(*ranges[m.profile.actual]) for m in members])
        apart, as_one = (own_mw**2).sum(), (own_mw.sum(axis=0) ** 2).sum()
        share = ((np.add(*ranges[name]) ** 2).sum() - apart) / max(as_one - apart, 1e-18)
        found |= {m.profile.actual: (name, float(np.clip(share, 0, 1))) for m in members}
    return found


def spread_left(outlook: Outlook, risk: float, grid: Grid, running: Mapping[str, Floats]) -> Floats:
    """The share of net demand's standard deviation that these shares of its series leave."""
    ranges = error_range(outlook, risk)

    def width(series: str) -> Floats:
        return outlook.grid.convert(np.add(*ranges[series]), grid)

    def widths_mw(members: Iterable[Exposure]) -> tuple[Floats, Floats]:
        """In full, and what is left. A share may differ by scenario."""
        full, left = np.zeros(grid.size), np.zeros(grid.size)
        for each in members:
            own_mw = abs(each.mw_per_unit) * width(each.profile.actual)
            full, left = full + own_mw, left + own_mw * running.get(each.profile.actual, 1.0)
        return full, left

    parts = [widths_mw([each]) for each, _ in outlook.unpooled]
    for members, whole in outlook.pools:  # Its meters err together, so their widths add up.
        (full, left), whole_mw = widths_mw(members), width(whole.forecast.series)
        parts.append((whole_mw, whole_mw * left / full.clip(min=1e-18)))
    full, left = (sum((part[side] ** 2 for part in parts), np.zeros(grid.size)) for side in (0, 1))
    spread: Floats = np.sqrt(left / full.clip(min=1e-18))
    return spread
