from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from flexbid.errors import FlexbidError
from flexbid.forecasting.forecast import Forecast, Profile
from flexbid.forecasting.power import forecast_power, supplied_power
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight, days_to, history, rows

DAY = date(2025, 6, 14)
GRID = days_to(DAY, 50)
TODAY = slice(-MARKET.settlement_grid(DAY).size, None)
LOAD = Profile("load", "actual", "forecast", 100.0)
UNRELATED = rows("other", days_to(DAY, 1), np.array(1.0))


def forecast(profile: Profile, *tables: pd.DataFrame, day: date = DAY) -> Forecast:
    auction = MARKET.day_ahead(day)
    return forecast_power(history(*tables).as_of(auction.decision_time), MARKET, auction, profile)


def test_bias_in_level_time_of_day_and_slope_is_removed() -> None:
    actual = 50 + ar1(GRID.size, 0.98, 2)
    supplied = 1.2 * actual - 5 + 6 * daylight(GRID)
    result = forecast(LOAD, rows("actual", GRID, actual), rows("forecast", GRID, supplied))
    assert np.abs(result.values - actual[TODAY]).mean() < 0.15 * (supplied - actual).mean()
    assert not result.fallbacks


def test_the_passive_forecast_is_left_as_supplied() -> None:
    auction = MARKET.day_ahead(DAY)
    data = history(rows("actual", GRID, np.array(50.0)), rows("forecast", GRID, np.array(60.0)))
    result = supplied_power(data.as_of(auction.decision_time), MARKET, auction, LOAD)
    assert (result.values == 60).all()


def test_past_days_are_judged_on_the_vintage_they_had_at_the_gate() -> None:
    result = forecast(
        LOAD,
        rows("actual", GRID, np.array(50.0)),
        rows("forecast", GRID, np.array(60.0)),
        rows("forecast", GRID, np.array(50.0), "D 08:00"),
    )
    assert result.values == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("days", [2, 3, 4, 5])
def test_a_few_days_of_history_give_no_wild_correction(days: int) -> None:
    grid = days_to(DAY, days)
    supplied = 50 + 1e-6 * ar1(grid.size, 0.9, 1)
    supplied[TODAY] = 70
    actual = supplied + ar1(grid.size, 0.9, 0.3, seed=1)
    result = forecast(LOAD, rows("actual", grid, actual), rows("forecast", grid, supplied))
    assert result.values == pytest.approx(70, abs=3)


def test_a_gap_in_the_supplied_forecast_is_filled_and_noted() -> None:
    supplied = np.full(GRID.size, 50.0)
    supplied[-4:] = np.nan
    result = forecast(LOAD, rows("actual", GRID, np.array(50.0)), rows("forecast", GRID, supplied))
    assert result.values == pytest.approx(50)
    assert result.fallbacks == (
        "forecast is missing for 4 of 96 periods: used the built-in forecaster",
    )


@pytest.mark.parametrize("day", [DAY, date(2025, 3, 30), date(2025, 3, 31), date(2025, 10, 26)])
def test_built_in_load_follows_day_type_and_wall_clock(day: date) -> None:
    grid = days_to(day, 30, minutes=60)
    local = grid.starts.tz_convert(MARKET.timezone)
    actual = np.where(local.day_of_week < 5, 40.0, 20.0) + local.hour.to_numpy()
    result = forecast(replace(LOAD, forecast=None), rows("actual", grid, actual), day=day)
    assert result.grid == MARKET.settlement_grid(day)
    assert result.values == pytest.approx(grid.convert(actual, result.grid))
    assert (result.method, result.fallbacks) == ("built-in", ())


def test_built_in_wind_persists_and_then_returns_to_its_climate() -> None:
    actual = 30 + ar1(GRID.size, 0.99, 1)
    actual[-2 * MARKET.settlement_grid(DAY).size :] = 48
    values = forecast(Profile("wind", "actual", None, 100), rows("actual", GRID, actual)).values
    assert 48 > values[:8].mean() > values[-8:].mean() + 1 > 28


def test_without_history_pv_takes_a_typical_share_in_daylight() -> None:
    result = forecast(Profile("pv", "actual", None, 10), UNRELATED)
    assert result.values.max() == pytest.approx(5, abs=0.01)
    assert result.values[0] == result.values[-1] == 0
    assert "50% of capacity" in result.fallbacks[0]


def test_without_history_or_capacity_the_remedy_is_named() -> None:
    with pytest.raises(FlexbidError, match=r"homes\.actual.*capacity_mw"):
        forecast(Profile("load", "homes.actual", None, None), UNRELATED)


@pytest.mark.parametrize(("profile", "least"), [(LOAD, -20), (replace(LOAD, kind="wind"), 0)])
def test_physical_limits_hold(profile: Profile, least: float) -> None:
    values = forecast(profile, rows("forecast", GRID, 200 * daylight(GRID) - 20)).values
    assert (values.min(), values.max()) == (least, 100)
