from datetime import date, timedelta

import numpy as np
import pytest

from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.nowcast import nowcast
from flexbid.forecasting.outliers import levelled
from flexbid.forecasting.outlook import build_outlook
from flexbid.forecasting.paths import net_demand_paths, price_paths
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight, days_to, history, rows

DAY = date(2025, 7, 16)
AUCTION = MARKET.day_ahead(DAY)
GRID = days_to(DAY, 30, minutes=60)
LOAD_MW = 2 + 0.6 * daylight(GRID) + ar1(GRID.size, 0.7, 0.03)
PRICES = 90 - 60 * daylight(GRID) + ar1(GRID.size, 0.7, 3, seed=1)
EXPOSURES = (Exposure(Profile("load", "actual", None, None), 1),)
LAST_READ = -24 - 15  # The hour from 09:00 on the day before.


def outlook(load_mw=LOAD_MW, prices=PRICES):
    data = history(
        rows("actual", GRID, load_mw), rows("price.day_ahead", GRID, prices, "D-1 13:00")
    )
    known = data.as_of(AUCTION.decision_time)
    return build_outlook(known, MARKET, AUCTION, EXPOSURES, ForecastSettings()), data


def bands(paths):
    return np.quantile(paths.values, (0.1, 0.5, 0.9), axis=0)


def spoiled(values, period, value):
    return np.where(np.arange(-values.size, 0) == period, value, values)


@pytest.mark.parametrize("value", [5000, 8, 0, -5000])
@pytest.mark.parametrize("period", [LAST_READ, -60, -7 * 24 - 12])
def test_a_wild_reading_moves_neither_forecast_nor_band(period, value):
    clean, wild = (outlook(each)[0] for each in (LOAD_MW, spoiled(LOAD_MW, period, value)))
    expected = bands(net_demand_paths(clean, 2000))
    assert bands(net_demand_paths(wild, 2000)) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("value", [4000, -500])
@pytest.mark.parametrize("period", [-25, -30, -7 * 24 - 5])
def test_a_price_spike_moves_neither_forecast_nor_band(period, value):
    clean, wild = (outlook(prices=each)[0] for each in (PRICES, spoiled(PRICES, period, value)))
    assert np.abs(bands(price_paths(wild, 2000)) - bands(price_paths(clean, 2000))).mean() < 1.5


@pytest.mark.parametrize("factor", [0.5, 2, 30])
def test_a_lasting_change_is_followed(factor):
    change = np.where(np.arange(GRID.size) >= GRID.size - 12 * 24, factor, 1)
    result, _ = outlook(LOAD_MW * change, PRICES * min(factor, 3) ** (change != 1))
    assert result.net_demand_mw.mean() == pytest.approx(factor * LOAD_MW.mean(), rel=0.08)
    assert result.price.forecast.values.mean() == pytest.approx(
        min(factor, 3) * PRICES.mean(), rel=0.12
    )


@pytest.mark.parametrize(("reading_mw", "follows"), [(5000, False), (0.5, True)])
def test_the_nowcast_follows_a_jump_only_if_it_is_possible(reading_mw, follows):
    result, data = outlook(spoiled(LOAD_MW, -16, reading_mw))  # The hour from 08:00.
    now = data.as_of(AUCTION.grid.start + timedelta(hours=10))
    latest = nowcast(result, data.as_of(AUCTION.decision_time), now)[0]["actual"]
    assert (np.abs(latest - result.net_demand_mw)[36] > 0.3) == follows


def test_levelling_bridges_a_spike_and_keeps_gaps_and_steps():
    values = np.repeat([10.0, 20.0], 120)
    values[50] = np.nan
    np.testing.assert_array_equal(levelled(spoiled(values, -30, 900), 1), values)
