from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import Forecast, ForecastSettings
from flexbid.forecasting.intraday_price import forecast_intraday_price
from flexbid.history import History
from flexbid.market.calendar import Auction, Market, MarketSettings
from flexbid.market.names import DAY_AHEAD_PRICE

MARKET = Market(MarketSettings(preset="omie", intraday_auctions=(1, 2, 3)))
DAY = date(2025, 6, 18)


def smooth_market(last: date, days: int, news_eur_mwh: float = 0) -> pd.DataFrame:
    """Every auction averages one smooth curve, which news shifts after the day-ahead auction."""
    frames = []
    for day in (last - timedelta(age) for age in range(days + 1)):
        rng = np.random.default_rng(day.toordinal())
        fine = MARKET.settlement_grid(day)
        curve = 60 + 40 * np.sin(np.arange(fine.size) / 8 + rng.uniform(0, 6))
        news = news_eur_mwh * rng.choice([-1, 1])
        for auction in MARKET.auctions(day):
            prices = fine.convert(curve + (0 if auction.is_day_ahead else news), auction.grid)
            columns = {
                "series": auction.price_series,
                "period_start": auction.grid.starts,
                "period_minutes": auction.grid.minutes,
                "value": prices + rng.normal(0, 0.1, prices.size),
                "published_at": auction.result_time,
                "known_at": auction.result_time,
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def forecast(data: pd.DataFrame, auction: Auction, *drivers: str) -> Forecast:
    known = History(data).as_of(auction.decision_time)
    result = forecast_intraday_price(
        known, MARKET, auction, ForecastSettings(price_drivers=drivers)
    )
    assert result is not None
    assert (result.series, result.grid) == (auction.price_series, auction.grid)
    return result


def published(data: pd.DataFrame, series: str, auction: Auction) -> Floats:
    return History(data).as_of(auction.result_time).values(series, auction.grid)


def error_ratio(data: pd.DataFrame, auction: Auction) -> float:
    """The forecast's error as a share of the error of assuming the day-ahead price."""
    actual = published(data, auction.price_series, auction)
    spread = np.abs(published(data, DAY_AHEAD_PRICE, auction) - actual).mean()
    return float(np.abs(forecast(data, auction).values - actual).mean() / spread)


def test_learns_the_ramp_within_the_hour() -> None:
    assert error_ratio(smooth_market(DAY, 30), MARKET.auctions(DAY)[1]) < 0.3


@pytest.mark.parametrize("day", [DAY, date(2025, 3, 30), date(2025, 10, 26)])
@pytest.mark.parametrize("number", [2, 3])
def test_later_auctions_follow_earlier_ones(day: date, number: int) -> None:
    data = smooth_market(day, 10, news_eur_mwh=15)
    assert error_ratio(data, MARKET.auctions(day)[number]) < 0.1


def test_short_history_gives_the_day_ahead_price() -> None:
    data, auction = smooth_market(DAY, 3), MARKET.auctions(DAY)[1]
    result = forecast(data, auction)
    np.testing.assert_array_equal(result.values, published(data, DAY_AHEAD_PRICE, auction))
    assert "Fewer than" in result.fallbacks[0]


def test_no_forecast_without_the_day_ahead_price() -> None:
    day_ahead, auction, *_ = MARKET.auctions(DAY)
    known = History(smooth_market(DAY, 10)).as_of(day_ahead.decision_time)
    assert forecast_intraday_price(known, MARKET, auction, ForecastSettings()) is None


def test_auctions_without_a_result_are_skipped() -> None:
    data = smooth_market(DAY, 30)
    cancelled = MARKET.auctions(DAY - timedelta(1))[1]
    data.loc[data["known_at"] == cancelled.result_time, "value"] = np.nan
    assert error_ratio(data, MARKET.auctions(DAY)[1]) < 0.3


def test_missing_driver_is_noted() -> None:
    result = forecast(smooth_market(DAY, 10), MARKET.auctions(DAY)[1], "wind")
    assert "wind is not known" in result.fallbacks[0]


def test_constant_prices_have_no_spread() -> None:
    data = smooth_market(DAY, 10).assign(value=-5.0)
    np.testing.assert_allclose(forecast(data, MARKET.auctions(DAY)[2]).values, -5.0)


def test_later_data_changes_nothing() -> None:
    data, auction = smooth_market(DAY, 10, news_eur_mwh=15), MARKET.auctions(DAY)[2]
    clipped = data[data["known_at"] <= auction.decision_time]
    np.testing.assert_array_equal(forecast(data, auction).values, forecast(clipped, auction).values)
