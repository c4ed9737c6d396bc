"""What an auction's orders traded, going by the published prices."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.names import AUCTIONS, matched_series, price_series
from flexbid.market.orders import Orders
from flexbid.market.rules import AuctionRules

# How far past a day to look for evidence that the publisher has moved on.
LATER_RESULTS_DAYS = 7
# Shorter than the time from any of OMIE's results to the next decision.
OVERDUE_AFTER = timedelta(hours=1)
_USUAL_DAYS = 7
_NOT_HELD = "taken as not held"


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


def accepted_block(orders: Orders, trades: Trades, rules: AuctionRules) -> int | None:
    """Matched results tell it by their profile. A curve at its limit may be filled in part."""
    if orders.group is None:
        return None
    if not trades.matched:
        return None if orders.group.is_rejected else orders.group.best(trades.prices_eur_mwh)
    prices, tick = trades.prices_eur_mwh, rules.price_tick_eur_mwh
    # With no price yet, a curve may have traded anything along it.
    least_mw, most_mw = (
        orders.curves_mw(np.where(np.isnan(prices), side * np.inf, prices + side * tick))
        for side in (1, -1)
    )
    profiles_mw = np.vstack([orders.group.quantities_mw, np.zeros(prices.size)])
    rest_mw = trades.power_mw - profiles_mw
    nearest = int(np.abs(rest_mw - rest_mw.clip(least_mw, most_mw)).sum(axis=1).argmin())
    return nearest if nearest < len(profiles_mw) - 1 else None


def _at_published_prices(known: Known, auction: Auction, orders: Orders, live: bool) -> Trades:
    prices = known.values(auction.price_series, auction.grid)
    power_mw = orders.cleared_mw(prices)
    if auction.is_day_ahead:
        return Trades(auction.grid, prices, np.where(np.isnan(prices), np.nan, power_mw))
    arrived = known.first_known(auction.price_series, auction.grid)
    # Real orders may have executed, so only a simulation may write the auction off.
    if not live and (why := _why_not_held(known, auction, orders, arrived)):
        return not_held(auction, why)
    if arrived:  # An intraday result may leave out some periods, or all of them.
        return Trades(auction.grid, prices, np.where(np.isnan(prices), 0.0, power_mw))
    return Trades(auction.grid, prices, power_mw)


def not_held(auction: Auction, why: str) -> Trades:
    return Trades.nothing(auction.grid, (f"{auction.name} {why}: {_NOT_HELD}",))


def was_taken_as_not_held(auction: Auction, notes: str | None) -> bool:
    """Whether a step with these notes counted on the auction having traded nothing."""
    return any(
        note.startswith(f"{auction.name} ") and note.endswith(_NOT_HELD)
        for note in (notes or "").split("; ")
    )


def _why_not_held(
    known: Known, auction: Auction, orders: Orders, arrived: datetime | None
) -> str | None:
    """Decisions and accounts go by one deadline, so that they agree on the position."""
    if arrived is None and known.time >= auction.grid.end:
        # The accounts can wait, and the data may merely end here.
        return _evidence_of_moving_on(known, auction)
    waited_until = arrived or known.time
    if orders.periods.size == 0 or waited_until <= auction.result_time + OVERDUE_AFTER:
        return None
    if waited_until <= auction.result_time + _usual_delay(known, auction) + OVERDUE_AFTER:
        return None
    return "had no result an hour after it was due"


def _evidence_of_moving_on(known: Known, auction: Auction) -> str | None:
    later = Grid.between(auction.grid.end, auction.grid.end + timedelta(LATER_RESULTS_DAYS), 60)
    if known.first_known(auction.price_series, later):
        return "has no result although later days do"
    following = AUCTIONS[AUCTIONS.index(auction.name) + 1 :]
    if any(known.first_known(price_series(name), auction.grid) for name in following):
        return "has no result although later auctions do"
    return None


def _usual_delay(known: Known, auction: Auction) -> timedelta:
    """The least delay of the week before, as a source may always lag behind the exchange."""
    before, grid = known.earlier(auction.result_time), auction.grid
    # A middle period stays within its own day when the clocks change.
    middle = grid.start + timedelta(minutes=grid.minutes * (grid.size // 2))
    delays = []
    for back in map(timedelta, range(1, _USUAL_DAYS + 1)):
        if came := before.first_known(auction.price_series, Grid(middle - back, grid.minutes, 1)):
            delays.append(came + back - auction.result_time)
    return max(min(delays, default=timedelta(0)), timedelta(0))
