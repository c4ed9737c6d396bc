"""What it is expected to cost to be out of position, by time of day and price."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.forecasting.outliers import spikes
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import DAY_AHEAD_PRICE, LONG_PRICE, SHORT_PRICE

SPREAD_DAYS = 90
PRIOR_SPREAD_EUR_MWH = 15.0
RATIO_FLOOR_EUR_MWH = 5.0
_MIN_DAYS = 3
# An hour's own mean counts as much as the whole day's once it has this many days behind it.
_SHRINKAGE_DAYS = 15
_HOURS = DAY_MINUTES // 60

Form = Literal["spreads", "ratios"]


@dataclass(frozen=True)
class Spread:
    """`by_hour[hour] + slope * price`, in EUR/MWh. It can be negative; strategies floor it."""

    by_hour_eur_mwh: Floats
    slope: float = 0.0

    def at(self, hour: Ints, prices_eur_mwh: Floats) -> Floats:
        return self.by_hour_eur_mwh[hour] + self.slope * prices_eur_mwh


@dataclass(frozen=True)
class Ratio:
    """A spread that is a share of the price's size, which counts as `RATIO_FLOOR` at least."""

    share_by_hour: Floats

    def at(self, hour: Ints, prices_eur_mwh: Floats) -> Floats:
        sizes_eur_mwh: Floats = np.abs(prices_eur_mwh).clip(min=RATIO_FLOOR_EUR_MWH)
        return self.share_by_hour[hour] * sizes_eur_mwh


@dataclass(frozen=True)
class Spreads:
    long: Spread | Ratio
    """The auction price less the price paid for a surplus."""
    short: Spread | Ratio
    """The price charged for a deficit less the auction price."""
    fallbacks: tuple[str, ...] = ()

    def at(self, hour: Ints, prices_eur_mwh: Floats) -> Floats:
        """The long and the short spread, for prices by period in the given hours of the clock."""
        return np.array([side.at(hour, prices_eur_mwh) for side in (self.long, self.short)])


def expected_spreads(
    known: Known, market: Market, auction: Auction, form: Form = "spreads"
) -> Spreads:
    key = ("spreads", market, auction.day, form)
    return known.memo(key, lambda: _estimate(known, market, auction, form))


def _estimate(known: Known, market: Market, auction: Auction, form: Form) -> Spreads:
    if shares := market.settings.imbalance_shares:
        return Spreads(Ratio(np.full(_HOURS, shares[0])), Ratio(np.full(_HOURS, shares[1])))
    minutes = market.settlement_grid(auction.day).minutes
    first, last = auction.day - timedelta(SPREAD_DAYS), auction.day - timedelta(1)
    grid = Grid.of_days(first, last, minutes, market.timezone)
    price = known.values(DAY_AHEAD_PRICE, grid)
    price = np.where(spikes(price, 60 // minutes), np.nan, price)
    long, short = price - known.values(LONG_PRICE, grid), known.values(SHORT_PRICE, grid) - price
    seen = ~np.isnan(long + short)
    if seen.sum() * grid.hours < _MIN_DAYS * _HOURS:
        prior = Spread(np.full(_HOURS, PRIOR_SPREAD_EUR_MWH))
        note = (
            f"under {_MIN_DAYS} days of imbalance prices: "
            f"assumed spreads of {PRIOR_SPREAD_EUR_MWH:g} EUR/MWh"
        )
        return Spreads(prior, prior, (note,))
    hour, price = grid.clock_minutes(market.timezone)[seen] // 60, price[seen]
    if form == "ratios":
        return Spreads(_ratio(long[seen], price, hour), _ratio(short[seen], price, hour))
    # A dearer price may only make a surplus worse and a deficit better, or curves would rise.
    return Spreads(
        _fit(long[seen], price, hour, grid.hours, slopes=(0, 1)),
        _fit(short[seen], price, hour, grid.hours, slopes=(-1, 0)),
    )


def _ratio(spread: Floats, price: Floats, hour: Ints) -> Ratio:
    """A ratio of sums, since a mean of ratios has no bound near a price of zero."""
    sizes = np.bincount(hour, np.abs(price).clip(min=RATIO_FLOOR_EUR_MWH), _HOURS)
    shares = np.bincount(hour, spread, _HOURS) / sizes.clip(min=RATIO_FLOOR_EUR_MWH)
    return Ratio(shares.clip(min=0))


def _fit(
    spread: Floats, price: Floats, hour: Ints, period_hours: float, slopes: tuple[float, float]
) -> Spread:
    # One scarcity hour would otherwise set its time of day for three months.
    spread = spread.clip(*np.quantile(spread, (0.005, 0.995)))
    days = np.bincount(hour, minlength=_HOURS) * period_hours

    def by_hour(values: Floats) -> Floats:
        sums = np.bincount(hour, values, _HOURS) * period_hours
        means: Floats = (sums + _SHRINKAGE_DAYS * values.mean()) / (days + _SHRINKAGE_DAYS)
        return means

    unusual = price - by_hour(price)[hour]
    variation = unusual @ unusual
    slope = unusual @ (spread - by_hour(spread)[hour]) / variation if variation > 1 else 0.0
    slope = float(np.clip(slope, *slopes))
    return Spread(by_hour(spread - slope * price), slope)
