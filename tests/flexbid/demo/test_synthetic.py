from datetime import date

from flexbid.demo.synthetic import synthetic_market
from tests.flexbid.builders import MADRID

SPAN = date(2026, 4, 1), date(2026, 5, 30)


def test_the_seed_alone_decides_the_market():
    assert synthetic_market(*SPAN).equals(synthetic_market(*SPAN))
    assert not synthetic_market(*SPAN).equals(synthetic_market(*SPAN, seed=2))


def test_quarter_hour_prices_dip_below_zero_around_midday():
    prices = synthetic_market(*SPAN)["day_ahead_eur_mwh"].tz_convert(MADRID)
    assert len(prices) == 60 * 96
    assert (prices.between_time("12:00", "16:00") < 0).mean() > 0.1
    assert prices.between_time("20:00", "22:00").min() > 0


def test_forecast_errors_persist_and_the_update_shrinks_them():
    table = synthetic_market(*SPAN)
    for name in ("load", "pv", "wind"):
        error = table[f"{name}_actual_mw"] - table[f"{name}_forecast_mw"]
        assert error.autocorr(4) > 0.6
        assert (table[f"{name}_actual_mw"] - table[f"{name}_update_mw"]).std() < error.std()
