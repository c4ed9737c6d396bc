"""From published series, through the outlook, to paths."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.forecasting.paths import net_demand_paths, price_paths
from flexbid.history import History
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight, days_to, history, rows

LAST_DAY = date(2025, 10, 31)
GRID = days_to(LAST_DAY, 140)
LOAD = Exposure(Profile("load", "load.actual", "load.forecast", None), 0.1)
PV = Exposure(Profile("pv", "pv.actual", None, 10), -0.5)
SETTINGS = ForecastSettings()
LOAD_ACTUAL = 50 + ar1(GRID.size, 0.95, 1)
PV_ACTUAL = daylight(GRID) * np.clip(7 + ar1(GRID.size, 0.95, 0.5, seed=1), 0, 10)
POWERS = pd.concat(
    [
        rows("load.actual", GRID, LOAD_ACTUAL),
        rows("load.forecast", GRID, np.array(53.0)),
        rows("pv.actual", GRID, PV_ACTUAL),
    ]
)
PRICES = rows("price.day_ahead", GRID, 80 + ar1(GRID.size, 0.95, 5, seed=2), "D-1 13:00")


def outlook_on(day: date, data: History, exposures: tuple[Exposure, ...] = (LOAD, PV)) -> Outlook:
    auction = MARKET.day_ahead(day)
    return build_outlook(data.as_of(auction.decision_time), MARKET, auction, exposures, SETTINGS)


def assert_same_paths(first: Outlook, second: Outlook) -> None:
    for paths in (price_paths, net_demand_paths):
        np.testing.assert_array_equal(paths(first, 20).values, paths(second, 20).values)


def test_the_band_covers_its_share_through_changes_of_period_and_clock() -> None:
    data, inside = history(POWERS), []
    for age in range(80):
        outlook = outlook_on(LAST_DAY - timedelta(age), data)
        low, high = np.quantile(net_demand_paths(outlook, 200).values, (0.1, 0.9), axis=0)
        actual_mw = GRID.convert(0.1 * LOAD_ACTUAL - 0.5 * PV_ACTUAL, outlook.grid)
        inside.extend((low <= actual_mw) & (actual_mw <= high))
        assert not outlook.fallbacks
    assert np.mean(inside) == pytest.approx(0.8, abs=0.05)


def test_what_is_published_after_the_decision_changes_nothing() -> None:
    day, everything = date(2025, 10, 26), pd.concat([POWERS, PRICES])
    published = everything[everything["known_at"] <= MARKET.day_ahead(day).decision_time]
    assert_same_paths(outlook_on(day, history(everything)), outlook_on(day, history(published)))


def test_days_computed_before_change_nothing() -> None:
    day, used = date(2025, 10, 1), history(POWERS, PRICES)
    outlook_on(day + timedelta(3), used)
    assert_same_paths(outlook_on(day, used), outlook_on(day, history(POWERS, PRICES)))


def test_the_first_day_of_data_steps_down_to_priors_and_says_so() -> None:
    outlook = outlook_on(MARKET.day_of(GRID.start), history(POWERS, PRICES))
    assert outlook.price is None
    assert [power.errors and power.errors.observations for _, power in outlook.powers] == [0, 0]
    assert len(outlook.fallbacks) == 3
    assert net_demand_paths(outlook, 500).mean == pytest.approx(outlook.net_demand_mw, abs=0.15)


def test_past_days_that_could_not_be_forecast_are_passed_over() -> None:
    unrated = Exposure(replace(PV.profile, capacity=None), -1)
    outlook = outlook_on(MARKET.day_of(GRID.start) + timedelta(10), history(POWERS), (unrated,))
    assert not outlook.fallbacks


def test_a_view_from_a_week_before_still_gives_paths() -> None:
    auction = MARKET.day_ahead(LAST_DAY)
    known = history(POWERS).as_of(auction.decision_time - timedelta(7))
    outlook = build_outlook(known, MARKET, auction, (LOAD, PV), SETTINGS)
    assert np.isfinite(net_demand_paths(outlook, 10).values).all()
    assert "load.forecast is missing" in outlook.fallbacks[0]


def test_pv_stays_within_its_limits_and_is_dark_at_night() -> None:
    outlook = outlook_on(LAST_DAY, history(POWERS), (PV,))
    paths_mw = net_demand_paths(outlook, 500).values
    assert paths_mw.min() == -5
    assert paths_mw.max() == 0
    assert not paths_mw[:, daylight(outlook.grid) == 0].any()


def test_prices_stay_within_the_market_limits() -> None:
    floor = MARKET.day_ahead(LAST_DAY).rules.min_price_eur_mwh
    prices = PRICES.assign(value=np.maximum(PRICES["value"] - 80, 0) + floor)
    outlook = outlook_on(LAST_DAY, history(prices), ())
    assert price_paths(outlook, 100).values.min() == floor
    assert not net_demand_paths(outlook, 3).values.any()
