from datetime import timedelta

import numpy as np
from numpy.testing import assert_allclose

from flexbid.forecasting.spreads import expected_spreads
from flexbid.grid import Grid
from tests.flexbid.builders import DAY, MADRID, history, omie, rows


def spreads(days, short, delay=timedelta(0)):
    market = omie()
    auction = market.day_ahead(DAY)
    grid = Grid.of_days(DAY - timedelta(days + 1), DAY - timedelta(2), 60, MADRID)
    prices = {
        "day_ahead": -5,
        "imbalance_long": -12,
        "imbalance_short": np.resize(short, grid.size),
    }
    time = auction.decision_time
    past = history(*(rows(f"price.{name}", grid, v, time + delay) for name, v in prices.items()))
    return expected_spreads(past.as_of(time), market, auction)


def test_fifteen_days_put_an_hour_halfway_between_its_own_mean_and_the_days():
    found = spreads(15, [5] * 12 + [25] * 12)
    assert_allclose(found.long.by_hour_eur_mwh, 7)
    assert_allclose(found.short.by_hour_eur_mwh, [15] * 12 + [25] * 12)
    assert not found.fallbacks


def test_one_scarcity_hour_does_not_set_its_time_of_day():
    assert_allclose(spreads(30, [9000] + [5] * 719).short.by_hour_eur_mwh, 10)


def test_too_few_published_days_give_the_prior_and_a_note():
    for found in (spreads(2, [5]), spreads(30, [5], timedelta(seconds=1))):
        assert_allclose([found.long.by_hour_eur_mwh, found.short.by_hour_eur_mwh], 15)
        assert "assumed spreads" in found.fallbacks[0]


def test_spreads_follow_the_price_only_in_the_direction_that_keeps_curves_falling():
    market = omie()
    auction = market.day_ahead(DAY)
    grid = Grid.of_days(DAY - timedelta(31), DAY - timedelta(2), 60, MADRID)
    price = np.repeat(np.resize([20.0, 100.0], 30), 24)
    prices = {"day_ahead": price, "imbalance_long": 0.6 * price, "imbalance_short": 1.5 * price}
    time = auction.decision_time
    past = history(*(rows(f"price.{name}", grid, v, time) for name, v in prices.items()))
    found = expected_spreads(past.as_of(time), market, auction)
    assert_allclose(found.at(np.array([3]), np.array([50.0])), [[20], [30]])
    assert found.short.slope == 0
