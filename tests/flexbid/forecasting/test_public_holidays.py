import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from flexbid.forecasting.forecast import ForecastSettings, Profile
from flexbid.forecasting.power import forecast_power
from flexbid.forecasting.price import forecast_day_ahead_price
from flexbid.forecasting.public_holidays import weekdays
from flexbid.forecasting.region import market_region
from flexbid.market.calendar import Market, MarketSettings
from tests.flexbid.forecasting.synthetic_power import MARKET, days_to, history, rows

ASSUMPTION = date(2025, 8, 15)  # A Friday, and the only holiday in Spain since May.


@pytest.mark.parametrize(
    ("keys", "region"),
    [
        ({"preset": "omie"}, "ES"),
        ({"preset": "omie", "zone": "PT"}, "PT"),
        ({"timezone": "CET", "zone": "DK1"}, "DK"),
        ({"timezone": "Europe/Berlin", "zone": "DE-LU"}, "DE"),
        ({"timezone": "Europe/Rome", "zone": "NORD"}, "IT"),
        ({"timezone": "Europe/Oslo"}, "NO"),
        ({"timezone": "Australia/Adelaide", "zone": "SA1"}, "AU"),
        ({"timezone": "UTC", "zone": "north"}, None),
    ],
)
def test_the_country_comes_from_the_zone_or_the_clock(keys, region):
    assert market_region(Market(MarketSettings(**keys)), "auto") == region


def test_a_subdivision_adds_its_own_days():
    epiphany, ages = date(2025, 1, 6), np.array([12, 5, 1, 0])  # Christmas, New Year, a Sunday.
    assert weekdays("DE-BY", epiphany, ages).tolist() == [6, 6, 6, 6]
    assert weekdays("DE", epiphany, ages).tolist() == [6, 6, 6, 0]
    assert weekdays(None, epiphany, ages).tolist() == [2, 2, 6, 0]


@pytest.mark.parametrize(("region", "advice"), [("Denmark", "ISO 3166"), ("DE-XX", "DE-BY")])
def test_an_unknown_region_is_refused(region, advice):
    with pytest.raises(ValueError, match=advice):
        ForecastSettings(holidays=region)


@pytest.mark.parametrize(("holidays", "expected"), [("auto", 20), ("none", 40), ("DK", 40)])
def test_a_holiday_is_forecast_like_a_sunday(holidays, expected):
    grid, auction = days_to(ASSUMPTION, 70, minutes=60), MARKET.day_ahead(ASSUMPTION)
    values = np.where(grid.starts.tz_convert(MARKET.timezone).day_of_week >= 5, 20.0, 40.0)
    data = history(rows("actual", grid, values), rows("price.day_ahead", grid, values, "D-1 13:00"))
    known = data.as_of(auction.decision_time)
    load = forecast_power(known, MARKET, auction, Profile("load", "actual", None, None), holidays)
    price = forecast_day_ahead_price(known, MARKET, auction, ForecastSettings(holidays=holidays))
    assert load.values == pytest.approx(expected, abs=2)
    assert price.values == pytest.approx(expected, abs=5)


def test_settings_load_without_the_calendar():
    code = "import sys, flexbid.config.model; sys.exit('holidays' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
