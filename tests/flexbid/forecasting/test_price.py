from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.arrays import Floats
from flexbid.forecasting.forecast import MEMORY_DAYS, Forecast, ForecastSettings
from flexbid.forecasting.price import forecast_day_ahead_price, naive_price_forecast
from flexbid.grid import Grid, local_instant
from flexbid.history import History
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.names import DAY_AHEAD_PRICE

MARKET = Market(MarketSettings(preset="omie"))
DAY = date(2025, 6, 18)
WITH_WIND = ForecastSettings(price_drivers=("wind",))


def rows(series: str, grid: Grid, values: Floats | float, known_at: datetime) -> pd.DataFrame:
    columns = {"series": series, "period_start": grid.starts, "period_minutes": grid.minutes}
    return pd.DataFrame(columns | {"value": values, "published_at": known_at, "known_at": known_at})


def windy_market(last: date, days: int) -> pd.DataFrame:
    """Prices that follow the clock and fall with the wind, up to and including `last`."""
    frames = []
    for day in (last - timedelta(age) for age in range(days + 1)):
        auction, rng = MARKET.day_ahead(day), np.random.default_rng(day.toordinal())
        grid = auction.grid
        hours = grid.clock_minutes(MARKET.timezone) / 60
        wind_mw = rng.uniform(2000, 8000) + rng.normal(0, 500, grid.size)
        prices = 120 + 20 * np.sin(hours / 2) - 0.01 * wind_mw + rng.normal(0, 1, grid.size)
        frames += [
            rows("wind", grid, wind_mw, auction.decision_time),
            rows(DAY_AHEAD_PRICE, grid, prices, auction.result_time),
        ]
    return pd.concat(frames, ignore_index=True)


def without(data: pd.DataFrame, series: str, day: date) -> pd.DataFrame:
    on_day = data["period_start"].isin(MARKET.day_ahead(day).grid.starts)
    return data[~(on_day & (data["series"] == series))]


def forecast(
    data: pd.DataFrame, day: date = DAY, settings: ForecastSettings = WITH_WIND
) -> Forecast:
    auction = MARKET.day_ahead(day)
    known = History(data).as_of(auction.decision_time)
    result = forecast_day_ahead_price(known, MARKET, auction, settings)
    assert result is not None
    assert result.grid == auction.grid
    assert result.values.shape == (auction.grid.size,)
    assert np.isfinite(result.values).all()
    return result


def actual(data: pd.DataFrame, day: date) -> Floats:
    auction = MARKET.day_ahead(day)
    return History(data).as_of(auction.result_time).values(DAY_AHEAD_PRICE, auction.grid)


def naive(data: pd.DataFrame, day: date) -> Floats:
    auction = MARKET.day_ahead(day)
    result = naive_price_forecast(History(data).as_of(auction.decision_time), MARKET, auction)
    assert result is not None
    return result.values


@pytest.fixture(scope="module")
def data() -> pd.DataFrame:
    return windy_market(DAY, 60)


def test_learns_a_driver_and_beats_naive(data: pd.DataFrame) -> None:
    days = [DAY - timedelta(age) for age in range(7)]
    error = np.abs([forecast(data, day).values - actual(data, day) for day in days]).mean()
    naive_error = np.abs([naive(data, day) - actual(data, day) for day in days]).mean()
    assert error < 0.25 * naive_error
    assert forecast(data).fallbacks == ()


@pytest.mark.parametrize(("day", "lag_days"), [(DAY, 1), (date(2025, 6, 16), 7)])
def test_naive_repeats_a_comparable_day(data: pd.DataFrame, day: date, lag_days: int) -> None:
    np.testing.assert_array_equal(naive(data, day), actual(data, day - timedelta(lag_days)))


@pytest.mark.parametrize(
    ("day", "periods"),
    [
        (date(2025, 3, 30), 23),
        (date(2025, 3, 31), 24),
        (date(2024, 10, 27), 25),
        (date(2025, 10, 26), 100),
        (date(2026, 3, 29), 92),
    ],
)
def test_follows_the_clock_when_it_changes(day: date, periods: int) -> None:
    data = windy_market(day, 40)
    result = forecast(data, day)
    assert (result.values.size, result.fallbacks) == (periods, ())
    assert np.abs(result.values - actual(data, day)).mean() < 5


def test_learns_the_shape_within_the_hour() -> None:
    day = date(2025, 11, 12)
    data = windy_market(day, 40)
    hours = [x.reshape(-1, 4) for x in (forecast(data, day).values, actual(data, day))]
    shapes = [(x - x.mean(axis=1, keepdims=True)).ravel() for x in hours]
    assert np.corrcoef(*shapes)[0, 1] > 0.9


def test_first_quarter_hourly_day_is_interpolated() -> None:
    day = date(2025, 10, 1)
    result = forecast(windy_market(day, 20), day)
    assert np.ptp(result.values.reshape(-1, 4), axis=1).mean() > 1
    assert "interpolated" in result.fallbacks[0]


def test_no_forecast_without_any_price() -> None:
    auction = MARKET.day_ahead(DAY)
    known = History(windy_market(DAY, 0)).as_of(auction.decision_time)
    assert forecast_day_ahead_price(known, MARKET, auction, WITH_WIND) is None


@pytest.mark.parametrize(
    ("days", "method"), [(1, "last known day"), (7, "naive"), (14, "regression")]
)
def test_steps_down_in_the_first_days(days: int, method: str) -> None:
    monday = date(2025, 6, 16)
    result = forecast(windy_market(monday, days), monday)
    assert result.method == method
    assert bool(result.fallbacks) == (method != "regression")


def test_missing_driver_is_omitted_and_noted(data: pd.DataFrame) -> None:
    result = forecast(without(data, "wind", DAY))
    assert "wind is not known" in result.fallbacks[0]
    np.testing.assert_array_equal(result.values, forecast(data, DAY, ForecastSettings()).values)


def test_missing_yesterday_is_noted(data: pd.DataFrame) -> None:
    result = forecast(without(data, DAY_AHEAD_PRICE, DAY - timedelta(1)))
    assert "2 days back" in result.fallbacks[0]


@pytest.mark.parametrize("price", [0.0, -20.0, 55.5, 5000.0])
@pytest.mark.parametrize("day", [DAY, date(2025, 11, 12)])
def test_constant_prices_are_kept_within_limits(price: float, day: date) -> None:
    result = forecast(windy_market(day, 20).assign(value=price), day)
    limit = MARKET.day_ahead(day).rules.max_price_eur_mwh
    np.testing.assert_allclose(result.values, min(price, limit), atol=1e-3)


@pytest.mark.parametrize("lacking", [0, 6])
def test_supplied_forecast_is_used_and_filled(data: pd.DataFrame, lacking: int) -> None:
    auction = MARKET.day_ahead(DAY)
    grid = auction.grid.since(auction.grid.start + timedelta(hours=lacking))
    supplied = pd.concat([data, rows("mine", grid, 42.0, auction.decision_time)])
    result = forecast(supplied, DAY, WITH_WIND.model_copy(update={"day_ahead_price": "mine"}))
    assert (result.method, bool(result.fallbacks)) == ("supplied", lacking > 0)
    np.testing.assert_array_equal(result.values[lacking:], 42.0)
    np.testing.assert_array_equal(result.values[:lacking], forecast(data).values[:lacking])


def test_later_data_changes_nothing(data: pd.DataFrame) -> None:
    decision = MARKET.day_ahead(DAY).decision_time
    late = decision + timedelta(seconds=1)
    revised = pd.concat([data, data.assign(value=999.0, published_at=late, known_at=late)])
    clipped = data[data["known_at"] <= decision]
    np.testing.assert_array_equal(forecast(revised).values, forecast(clipped).values)


def test_trains_on_drivers_as_they_stood_at_each_gate(data: pd.DataFrame) -> None:
    day = DAY - timedelta(2)
    update = rows(
        "wind", MARKET.day_ahead(day).grid, 0.0, local_instant(day, time(8), MARKET.timezone)
    )
    np.testing.assert_array_equal(forecast(pd.concat([data, update])).values, forecast(data).values)


def test_data_older_than_memory_changes_nothing() -> None:
    data = windy_market(DAY, MEMORY_DAYS + 10)
    recent = data[data["period_start"] >= MARKET.day_ahead(DAY - timedelta(MEMORY_DAYS)).grid.start]
    np.testing.assert_array_equal(forecast(data).values, forecast(recent).values)
