"""Market prices that break the market's limits, or that are a thousand times off."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import ConfigError
from flexbid.market.calendar import Market
from flexbid.market.names import AUCTIONS, price_series
from flexbid.sources.doubts.arrivals import Arrivals
from flexbid.sources.mapping import MARKET_PRICES
from flexbid.sources.units import PRICE_UNIT

_Statistic = Literal["sum", "mean", "median", "min", "max"]

_AUCTION_OF = {price_series(name): name for name in AUCTIONS}
_TINY_EUR_MWH = 1.0
_HUGE_EUR_MWH = 3000.0
_CENT = 0.01


def price_doubts(prices: Arrivals, market: Market) -> Iterator[str]:
    if prices.series not in MARKET_PRICES:
        return
    local = pd.to_datetime(prices.start_s, unit="s", utc=True).tz_convert(market.timezone)
    day, midnights = pd.factorize(local.tz_localize(None).normalize())
    is_small, is_large = _wrong_scale(prices, day)
    if is_small.any():
        remedy = 'If the file is in EUR/kWh, set unit = "EUR/kWh" in [[sources]] or in its header.'
        yield prices.warning(is_small, PRICE_UNIT, "looks a thousand times too small", remedy)
    if is_large.any():
        remedy = "Check unit and decimal in [[sources]]."
        yield prices.warning(is_large, PRICE_UNIT, "looks a thousand times too large", remedy)
    if auction := _AUCTION_OF.get(prices.series):
        limits = np.array([_limits_eur_mwh(market, auction, each.date()) for each in midnights])
        yield from _outside(prices, auction, limits[day], ~is_large)


def _wrong_scale(prices: Arrivals, day: Ints) -> tuple[Bools, Bools]:
    """Whole days are judged, as single periods do clear near zero and in the thousands."""

    def daily(values: Floats | Bools | Ints, how: _Statistic) -> Floats:
        return np.asarray(pd.Series(values, dtype=float).groupby(day).transform(how))

    size, hours = np.abs(prices.values), daily(prices.minutes, "sum") / 60
    # A real day of surplus is in whole cents and touches zero. One in EUR/kWh is neither.
    has_fractions = daily(np.abs(size - size.round(2)) > _CENT / 200, "mean") >= 0.5
    never_zero = daily(prices.values, "min") > 1.5 * _CENT
    is_small = (has_fractions & (hours >= 4)) | (never_zero & (hours >= 20))
    # Imbalance prices stay in the thousands for hours on end.
    is_long = hours >= (4 if prices.series in _AUCTION_OF else 12)
    return (
        is_small & (daily(size, "max") < _TINY_EUR_MWH),
        is_long & (daily(size, "median") > _HUGE_EUR_MWH),
    )


def _limits_eur_mwh(market: Market, name: str, day: date) -> tuple[float, float]:
    with suppress(ConfigError):  # History may begin before the calendar, and has no limits there.
        if auction := market.auction(name, day):
            return auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh
    return -np.inf, np.inf


def _outside(
    prices: Arrivals, auction: str, limits_eur_mwh: Floats, is_open: Bools
) -> Iterator[str]:
    low, high = limits_eur_mwh.T
    is_outside = is_open & ((prices.values < low - _CENT / 2) | (prices.values > high + _CENT / 2))
    if is_outside.any():
        first = is_outside.argmax()
        yield prices.warning(
            is_outside,
            PRICE_UNIT,
            f"is outside the market's limits of {low[first]:g} to {high[first]:g} on that day",
            f"Correct the file, or add a [[market.{auction}]] entry with min_price_eur_mwh and "
            "max_price_eur_mwh if the limits have changed.",
        )
