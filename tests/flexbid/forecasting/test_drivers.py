from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from flexbid.assets.fixed import FixedAsset
from flexbid.errors import ConfigError
from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.nowcast import nowcast
from flexbid.forecasting.outlook import build_outlook
from flexbid.forecasting.power import forecast_power, supplied_power
from flexbid.forecasting.tomorrow import plain_power
from flexbid.portfolio import Portfolio, PortfolioSettings
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight, days_to, history, rows

DAY = date(2025, 7, 16)
AUCTION = MARKET.day_ahead(DAY)
GRID = days_to(DAY, 70)
TODAY = slice(-96, None)
AGE_DAYS = np.arange(69, -1, -1).repeat(96)
WIND = Profile("wind", "actual", None, None, ("weather",))
PV, LOAD = replace(WIND, kind="pv"), replace(WIND, kind="load")

SPEED_M_S = np.abs(7 + ar1(GRID.size, 0.99, 0.55))
SPEED_M_S[TODAY] = np.linspace(1, 15, 96)
TURBINE_MW = 2 * ((SPEED_M_S**3 - 27) / (12**3 - 27)).clip(0, 1)
RADIATION_W_M2 = 900 * daylight(GRID) * (0.6 + ar1(GRID.size, 0.99, 0.03)).clip(0.1, 1)
PANELS_MW = RADIATION_W_M2 / 200
KELVIN = 291 + ar1(GRID.size, 0.995, 0.6, seed=2)
KELVIN[TODAY] = np.linspace(281, 301, 96)
HOMES_MW = 3 + daylight(GRID) + 0.1 * (288 - KELVIN).clip(0) + 0.2 * (KELVIN - 294).clip(0)
SITES = {
    "wind": (WIND, SPEED_M_S, TURBINE_MW),
    "pv": (PV, RADIATION_W_M2, PANELS_MW),
    "load": (LOAD, KELVIN, HOMES_MW),
}


def known(actual, weather, *more):
    data = history(rows("actual", GRID, actual), rows("weather", GRID, weather), *more)
    return data.as_of(AUCTION.decision_time)


def forecast(profile, actual, weather, *more):
    return forecast_power(known(actual, weather, *more), MARKET, AUCTION, profile)


def miss(values, actual):
    return np.abs(values - actual[TODAY]).mean() / actual[TODAY].mean()


@pytest.mark.parametrize("kind", SITES)
def test_the_shape_is_learned_in_any_unit(kind):
    profile, weather, actual = SITES[kind]
    result = forecast(profile, actual, weather)
    assert miss(result.values, actual) < 0.06
    assert (result.method, result.fallbacks) == ("drivers", ())
    converted = forecast(profile, actual, 1e4 * weather + 32)
    assert converted.values == pytest.approx(result.values, abs=0.01)


@pytest.mark.parametrize("factor", [0.5, 1.3, 3, 30])
@pytest.mark.parametrize("kind", SITES)
def test_a_change_of_size_is_followed_within_two_weeks(kind, factor):
    profile, weather, actual = SITES[kind]
    actual = actual * np.where(AGE_DAYS <= 14, factor, 1)
    noisy = actual * (1 + ar1(GRID.size, 0.9, 0.02, seed=5))
    assert miss(forecast(profile, noisy, weather).values, actual) < 0.1


def test_pv_makes_nothing_at_night():
    values = forecast(PV, PANELS_MW, RADIATION_W_M2).values
    assert not values[PANELS_MW[TODAY] == 0].any()


def test_a_driver_is_learned_as_it_stood_at_the_gate():
    later = rows("weather", GRID, 5 * RADIATION_W_M2, "D 08:00")
    assert miss(forecast(PV, PANELS_MW, RADIATION_W_M2, later).values, PANELS_MW) < 0.02


def test_a_missing_driver_leaves_the_others():
    result = forecast(replace(WIND, drivers=("weather", "gusts")), TURBINE_MW, SPEED_M_S)
    assert miss(result.values, TURBINE_MW) < 0.06
    assert result.fallbacks == (
        "gusts is missing for 96 of 96 periods: the forecast of actual does without it",
    )


def test_a_gap_in_the_only_driver_is_filled_by_the_built_in_forecast():
    weather = SPEED_M_S.copy()
    weather[-8:] = np.nan
    result = forecast(WIND, TURBINE_MW, weather)
    built_in = forecast(replace(WIND, drivers=()), TURBINE_MW, weather)
    assert result.values[-8:] == pytest.approx(built_in.values[-8:])
    assert result.values[:-8] == pytest.approx(TURBINE_MW[-96:-8], abs=0.25)
    assert "weather is missing for 8 of 96 periods" in result.fallbacks[0]


def test_a_new_driver_is_not_trusted_yet():
    result = forecast(WIND, TURBINE_MW, np.where(AGE_DAYS <= 1, SPEED_M_S, np.nan))
    assert result.method == "built-in"
    assert "under 2 days of readings" in result.fallbacks[0]


def test_drivers_mend_a_supplied_forecast_but_passive_keeps_it():
    profile, supplied = replace(LOAD, forecast="own"), 3 + daylight(GRID)
    view = known(HOMES_MW, KELVIN, rows("own", GRID, supplied))
    assert miss(forecast_power(view, MARKET, AUCTION, profile).values, HOMES_MW) < 0.03
    assert supplied_power(view, MARKET, AUCTION, profile).values == pytest.approx(supplied[TODAY])


def test_passive_and_tomorrow_use_drivers_where_nothing_is_supplied():
    view = known(TURBINE_MW, SPEED_M_S)
    assert miss(supplied_power(view, MARKET, AUCTION, WIND).values, TURBINE_MW) < 0.06
    assert miss(plain_power(view, MARKET, WIND, DAY), TURBINE_MW) < 0.06


def test_a_newer_vintage_of_a_driver_moves_the_nowcast():
    data = history(
        rows("actual", GRID, np.where(AGE_DAYS > 0, PANELS_MW, np.nan)),
        rows("weather", GRID, RADIATION_W_M2),
        rows("weather", GRID, RADIATION_W_M2 / 2, "D 05:00"),
    )
    then, now = data.as_of(AUCTION.decision_time), data.as_of(AUCTION.grid.start + timedelta(0.25))
    outlook = build_outlook(then, MARKET, AUCTION, (Exposure(PV, -1),), ForecastSettings())
    assert miss(nowcast(outlook, then, now)[0]["actual"], PANELS_MW / 2) < 0.04


def test_capped_periods_teach_nothing():
    is_capped = (AGE_DAYS <= 10) & (PANELS_MW > 1)
    metered, capped = np.where(is_capped, 1, PANELS_MW), rows("capped.actual", GRID, 1 * is_capped)
    assert miss(forecast(PV, metered, RADIATION_W_M2, capped).values, PANELS_MW) < 0.02


def test_assets_name_their_drivers_and_must_agree_on_them():
    farm = FixedAsset(name="a", kind="pv", actual="meter", drivers=("sun", "heat"))
    assert set(farm.series().values()) == {"meter", "sun", "heat"}
    assert farm.power_series() == {"actual": "meter"}
    settings = PortfolioSettings(max_import_mw=1, max_export_mw=1)
    assert Portfolio(settings, (farm,)).exposures[0].profile.drivers == ("sun", "heat")
    with pytest.raises(ConfigError, match="drivers"):
        Portfolio(settings, (farm, FixedAsset(name="b", kind="pv", actual="meter"))).check()
    with pytest.raises(ValueError, match="its own meter"):
        FixedAsset(name="a", kind="pv", actual="meter", drivers=("meter",))


@pytest.mark.parametrize(
    ("ages_days", "factor"), [([2], 0), ([2], 5), ([2], -1), (range(4, 14), 0)], ids=str
)
@pytest.mark.parametrize("drivers", [("weather",), ()])
def test_an_outage_or_a_false_day_that_is_over_is_no_change_of_size(drivers, ages_days, factor):
    """The load is 2 MW on all other days."""
    actual = 2.0 * np.where(np.isin(AGE_DAYS, ages_days), factor, 1)
    found = forecast(replace(LOAD, drivers=drivers), actual, KELVIN).values
    assert found == pytest.approx(np.full(96, 2.0), abs=0.01)


def test_a_plant_that_is_back_is_expected_in_full():
    actual = np.where((AGE_DAYS > 3) & (AGE_DAYS < 14), 0, TURBINE_MW)
    assert miss(forecast(WIND, actual, SPEED_M_S).values, TURBINE_MW) < 0.06


NOON = slice(-48, -44)
# From 10 to 20 and back each day, and a load of a tenth of that.
WAVE = np.tile(np.interp(np.arange(96), [0, 48, 96], [10, 20, 10]), 70)


@pytest.mark.parametrize("value", [9999, -999])
@pytest.mark.parametrize("kind", SITES)
def test_a_wild_hour_of_a_driver_is_missing_and_noted(kind, value):
    profile, weather, actual = SITES[kind]
    wild, gap = weather.copy(), weather.copy()
    wild[NOON], gap[NOON] = value, np.nan
    result = forecast(profile, actual, wild)
    assert result.values == pytest.approx(forecast(profile, actual, gap).values)
    assert result.fallbacks[0] == (
        f"weather is far outside its past range for 4 of 96 periods, first at {value}: "
        "those values are taken as missing"
    )


@pytest.mark.parametrize("periods", [NOON, TODAY], ids=["hour", "day"])
@pytest.mark.parametrize("days", [4, 70])
def test_a_wild_driver_leaves_a_load_at_its_habit(days, periods):
    weather = np.where(days > AGE_DAYS, WAVE + 273, np.nan)
    weather[periods] = -999
    assert forecast(LOAD, WAVE / 10, weather).values == pytest.approx(WAVE[TODAY] / 10, abs=0.02)


@pytest.mark.parametrize(
    ("periods", "value", "is_kept"),
    [(NOON, 30, True), (NOON, 31, False), (TODAY, 70, True), (TODAY, 71, False)],
)
def test_a_record_is_not_wild(periods, value, is_kept):
    """The past ends at 20, with a range of 10: an hour may add one range, and a day five."""
    weather = WAVE.copy()
    weather[periods] = value
    assert (forecast(LOAD, WAVE / 10, weather).fallbacks == ()) == is_kept


def test_a_wild_newer_vintage_is_unseen_at_the_gate_and_moves_no_nowcast():
    wild = WAVE.copy()
    wild[NOON] = 9999
    data = history(
        rows("actual", GRID, np.where(AGE_DAYS > 0, WAVE / 10, np.nan)),
        rows("weather", GRID, WAVE),
        rows("weather", GRID, wild, "D 05:00"),
    )
    then, now = data.as_of(AUCTION.decision_time), data.as_of(AUCTION.grid.start + timedelta(0.25))
    outlook = build_outlook(then, MARKET, AUCTION, (Exposure(LOAD, 1),), ForecastSettings())
    latest, [note] = nowcast(outlook, then, now)
    assert outlook.fallbacks == ()
    assert latest["actual"] == pytest.approx(WAVE[TODAY] / 10, abs=0.01)
    assert "first at 9999" in note


METHODS = {"drivers": {}, "built-in": {"drivers": ()}, "own": {"drivers": (), "forecast": "own"}}


@pytest.mark.parametrize("days", [5, 14, 45])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "idle_mw"), [("wind", 0), ("wind", -0.05), ("load", 0.1)])
def test_an_asset_that_stands_still_is_expected_to_stay_so(kind, idle_mw, method, days):
    profile, weather, usual = SITES[kind]
    actual, own = np.where(days >= AGE_DAYS, idle_mw, usual), rows("own", GRID, usual)
    found = forecast(replace(profile, **METHODS[method]), actual, weather, own).values
    assert found == pytest.approx(np.full(96, max(idle_mw, 0)), abs=0.04)


@pytest.mark.parametrize(("ages_days", "least_mw"), [([1, 2], 1), (range(2, 16), 1.99)], ids=str)
def test_a_short_stop_or_one_that_ended_this_morning_is_no_standstill(ages_days, least_mw):
    """The load is 2 MW on all other days."""
    actual = np.where(np.isin(AGE_DAYS, ages_days), 0, 2.0)
    assert forecast(LOAD, actual, KELVIN).values.mean() > least_mw
