from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.errors import FlexbidError
from flexbid.market.groups import Group
from flexbid.market.linear import linear_points
from flexbid.market.nordpool import guess_listing, request_bodies
from flexbid.market.orders import Curves, Orders, legal_orders
from tests.flexbid.builders import DAY, europe, floats, periods

MARKET = europe("NL")
AUCTION = MARKET.day_ahead(DAY)


def bodies(orders):
    return request_bodies(orders, AUCTION, guess_listing(AUCTION, "NL", MARKET.timezone), "p", "NL")


@pytest.mark.parametrize(
    ("orders", "points"),
    [
        ({}, [(-500, 0), (4000, 0)]),
        ({4000: 2}, [(-500, 2), (4000, 2)]),
        ({-500: -2}, [(-500, -2), (4000, -2)]),
        ({-500: 1, 4000: -2}, [(-500, 1), (-499.99, 0), (3999.99, 0), (4000, -2)]),
        ({50: 1, 50.01: -2}, [(-500, 1), (50, 1), (50.01, -2), (4000, -2)]),
        ({0.01: 1, 0: 2}, [(-500, 3), (0, 3), (0.01, 1), (0.02, 0), (4000, 0)]),
    ],
)
def test_steps_become_points_a_tick_apart(orders, points):
    own = Orders(periods(1), np.zeros(len(orders), int), floats(*orders), floats(*orders.values()))
    assert linear_points(own, 0.01, (-500, 4000)) == [points]


@pytest.mark.parametrize("seed", range(30))
def test_interpolating_the_exported_curves_gives_our_quantities(seed):
    random = np.random.default_rng(seed)
    shape = (random.choice([1, 3, 20, AUCTION.rules.max_steps]), AUCTION.grid.size)
    # Crowded at the limits and at zero, so that steps touch, or else spread out.
    prices = random.choice([-500, 0, 4000], shape) + random.integers(-9, 9, shape) / 100
    prices = np.sort(prices if seed % 2 else random.uniform(-500, 4000, shape), axis=0)
    quantities_mw = -np.sort(random.normal(0, 300, shape), axis=0)
    orders = legal_orders(Curves(AUCTION.grid, prices, quantities_mw), AUCTION.rules)
    orders = orders if seed % 3 else orders.within(3000, -100, AUCTION.rules)
    near = (orders.prices_eur_mwh + floats(-0.01, 0, 0.01)[:, None]).ravel()
    tried = np.r_[-500, 4000, random.choice(near, 150), random.uniform(-500, 4000, 20)]
    tried = tried.clip(-500, 4000).round(2)
    ours_mw = np.array([orders.cleared_mw(np.full(shape[1], price)) for price in tried])
    [body] = bodies(orders)
    for curve, expected_mw in zip(body["curves"], ours_mw.T, strict=True):
        x, y = np.array([(p["price"], p["volume"]) for p in curve["curvePoints"]]).T
        assert (x[0], x[-1], x.size <= 200) == (-500, 4000, True)
        assert (np.diff(x) > 0).all()
        assert (np.diff(y) <= 0).all()
        assert (x.tolist(), y.tolist()) == (x.round(2).tolist(), y.round(1).tolist())
        assert_allclose(np.interp(tried, x, y), expected_mw, atol=1e-9)


def test_a_curve_of_too_many_points_is_refused():
    orders = Orders(AUCTION.grid, np.zeros(100, int), np.arange(100.0), np.ones(100))
    with pytest.raises(FlexbidError, match=r"needs 202 points.*max_steps"):
        bodies(orders)


def test_blocks_are_whole_exclusive_and_negative_when_they_sell():
    profiles_mw = np.zeros((2, 24))
    profiles_mw[0, 0], profiles_mw[1, 22:] = -1, -0.5
    orders = replace(Orders.none(AUCTION.grid), group=Group(floats(10, 12.5), profiles_mw))
    [body] = bodies(orders)
    assert body["auctionId"] == "CWE_H_DA_1-20240909"
    assert body["blocks"][1] == {
        "name": "flexbid-20240910-2",
        "price": 12.5,
        "minimumAcceptanceRatio": 1,
        "linkedTo": None,
        "exclusiveGroup": body["blocks"][0]["exclusiveGroup"],
        "isSpreadBlock": False,
        "periods": [{"contractId": f"CWE_H_DA_1-20240910-{n}", "volume": -0.5} for n in (23, 24)],
    }
    with pytest.raises(FlexbidError, match="outside the limits"):
        bodies(replace(orders, group=Group(floats(10, -501), profiles_mw)))


def test_guessed_numbers_count_from_midnight():
    last = MARKET.auction("intraday_3", date(2026, 10, 25))
    ids = guess_listing(last, "NL", MARKET.timezone).contract_ids
    assert (ids[0], ids[-1]) == ("CWE_QH_IDA_3-20261025-53", "CWE_QH_IDA_3-20261025-100")
