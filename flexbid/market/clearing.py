"""What an auction's orders traded, going by the published prices."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.names import matched_series
from flexbid.market.orders import Orders

# How far past a day to look for evidence that the publisher has moved on.
LATER_RESULTS_DAYS = 7


@dataclass(frozen=True)
class Trades:
    """By period of `grid`. A NaN power is not known yet; a NaN price beside zero is no trade."""

    grid: Grid
    prices_eur_mwh: Floats
    power_mw: Floats
    fallbacks: tuple[str, ...] = ()
    matched: bool = False
    """Whether the exchange reported these powers."""

    @classmethod
    def nothing(cls, grid: Grid, fallbacks: tuple[str, ...] = ()) -> "Trades":
        return cls(grid, np.full(grid.size, np.nan), np.zeros(grid.size), fallbacks)

    @property
    def complete(self) -> bool:
        return not np.isnan(self.power_mw).any()

    def over(self, grid: Grid) -> tuple[Floats, Floats]:
        """Power in MW and payment in EUR on a finer grid; zero outside this auction."""
        starts_s = grid.starts_s
        covered = (starts_s >= self.grid.start.timestamp()) & (starts_s < self.grid.end.timestamp())
        power_mw = np.where(covered, self.grid.convert(self.power_mw, grid), 0.0)
        payment_eur = power_mw * grid.hours * self.grid.convert(self.prices_eur_mwh, grid)
        return power_mw, np.where(power_mw == 0, 0.0, payment_eur)


def result_time(known: Known, auction: Auction, *, live: bool) -> datetime | None:
    """When the auction's result came in, if it has."""
    series = [auction.price_series, *[matched_series(auction.name)] * live]
    return min(
        filter(None, (known.first_known(name, auction.grid) for name in series)), default=None
    )


def clear(known: Known, auction: Auction, orders: Orders, *, live: bool = False) -> Trades:
    """Execute orders at the published prices. On a live day, the exchange's own figures prevail."""
    trades = _at_published_prices(known, auction, orders, live)
    matched_mw = known.values(matched_series(auction.name), auction.grid)
    reported = ~np.isnan(matched_mw)
    if not live or not reported.any():
        return trades
    if not reported.all():
        note = f"the matched results of {auction.name} lack some periods: cleared those by price"
        trades = replace(trades, fallbacks=(note,))
    return replace(trades, power_mw=np.where(reported, matched_mw, trades.power_mw), matched=True)


def _at_published_prices(known: Known, auction: Auction, orders: Orders, live: bool) -> Trades:
    prices = known.values(auction.price_series, auction.grid)
    power_mw = orders.cleared_mw(prices)
    if auction.is_day_ahead:
        return Trades(auction.grid, prices, np.where(np.isnan(prices), np.nan, power_mw))
    if known.first_known(auction.price_series, auction.grid):
        # An intraday result may leave out some periods, or all of them.
        return Trades(auction.grid, prices, np.where(np.isnan(prices), 0.0, power_mw))
    later = Grid.between(auction.grid.end, auction.grid.end + timedelta(LATER_RESULTS_DAYS), 60)
    # Real orders may have executed, so only a simulation may write the auction off.
    if not live and known.first_known(auction.price_series, later):
        note = f"{auction.name} has no result although later days do: taken as not held"
        return Trades.nothing(auction.grid, (note,))
    return Trades(auction.grid, prices, power_mw)
