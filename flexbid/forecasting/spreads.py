"""What it is expected to cost to be out of position, by time of day."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market
from flexbid.market.grid import DAY_MINUTES, Grid
from flexbid.market.names import DAY_AHEAD_PRICE, LONG_PRICE, SHORT_PRICE

SPREAD_DAYS = 90
PRIOR_SPREAD_EUR_MWH = 15.0
_MIN_DAYS = 3
# An hour's own mean counts as much as the whole day's once it has this many days behind it.
_SHRINKAGE_DAYS = 15
_HOURS = DAY_MINUTES // 60


@dataclass(frozen=True)
class Spreads:
    """EUR/MWh for each hour of the wall clock. They can be negative; strategies floor them."""

    long_eur_mwh: Floats
    """The day-ahead price less the price paid for a surplus."""
    short_eur_mwh: Floats
    """The price charged for a deficit less the day-ahead price."""
    fallbacks: tuple[str, ...] = ()


def expected_spreads(known: Known, market: Market, auction: Auction) -> Spreads:
    return known.memo(("spreads", market, auction.day), lambda: _estimate(known, market, auction))


def _estimate(known: Known, market: Market, auction: Auction) -> Spreads:
    minutes = market.settlement_grid(auction.day).minutes
    first, last = auction.day - timedelta(SPREAD_DAYS), auction.day - timedelta(1)
    grid = Grid.of_days(first, last, minutes, market.timezone)
    hour = grid.clock_minutes(market.timezone) // 60
    price = known.values(DAY_AHEAD_PRICE, grid)
    long = _hourly_mean(price - known.values(LONG_PRICE, grid), hour, grid.hours)
    short = _hourly_mean(known.values(SHORT_PRICE, grid) - price, hour, grid.hours)
    if long is None or short is None:
        prior = np.full(_HOURS, PRIOR_SPREAD_EUR_MWH)
        note = (
            f"under {_MIN_DAYS} days of imbalance prices: "
            f"assumed spreads of {PRIOR_SPREAD_EUR_MWH:g} EUR/MWh"
        )
        return Spreads(prior, prior, (note,))
    return Spreads(long, short)


def _hourly_mean(values: Floats, hour: Ints, period_hours: float) -> Floats | None:
    seen = ~np.isnan(values)
    if seen.sum() * period_hours < _MIN_DAYS * _HOURS:
        return None
    # One scarcity hour would otherwise set its time of day for three months.
    kept = values[seen].clip(*np.quantile(values[seen], (0.005, 0.995)))
    days = np.bincount(hour[seen], minlength=_HOURS) * period_hours
    sums = np.bincount(hour[seen], kept, _HOURS) * period_hours
    means: Floats = (sums + _SHRINKAGE_DAYS * kept.mean()) / (days + _SHRINKAGE_DAYS)
    return means
