from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flexbid.grid import Grid
from flexbid.market.clearing import clear
from flexbid.market.orders import Curves, assign_steps, legal_orders
from tests.flexbid.builders import DAY, NAN, floats, history, omie, periods, rows, utc

DAY_AHEAD, INTRADAY = omie(intraday_auctions=[1]).auctions(DAY)
END = utc("2024-10-01")


@pytest.mark.parametrize(
    ("price", "power"), [(-500, 2), (15, 2), (15.01, 0.5), (30, 0.5), (30.01, -1), (4000, -1)]
)
def test_a_curve_breaks_between_its_points_and_extends_to_the_limits(price, power):
    curves = Curves(periods(1), floats([20], [10], [40]), floats([0.52], [2], [-1]))
    assert legal_orders(curves, DAY_AHEAD.rules).cleared_mw(floats(price)) == [power]


@pytest.mark.parametrize("seed", range(25))
def test_random_curves_give_legal_orders_that_reproduce_them(seed):
    random, grid = np.random.default_rng(seed), periods(6)
    tick, lot, most = random.choice([0.01, 0.5]), random.choice([0.1, 1]), random.integers(2, 9)
    keys = {"price_tick_eur_mwh": tick, "quantity_tick_mw": lot, "max_steps": most}
    rules = DAY_AHEAD.rules.model_copy(update=keys)
    count = random.integers(1, 20)
    # From ties and neighbouring ticks to prices beyond the limits.
    prices = random.normal(0, [0.001, 0.02, 1, 50, 1000, 9000], (count, 6))
    steps = assign_steps(prices, random.dirichlet(np.ones(count)), rules)
    levels = -np.sort(random.normal(0, 3, (most, 6)), axis=0)
    quantities = np.take_along_axis(levels, steps, axis=0)
    orders = legal_orders(Curves(grid, prices, quantities), rules)

    for multiples in (orders.prices_eur_mwh / tick, orders.quantities_mw / lot):
        assert_allclose(multiples, multiples.round(), rtol=0, atol=1e-6)
    assert (np.abs(orders.quantities_mw) >= lot).all()
    assert ((orders.prices_eur_mwh >= -500) & (orders.prices_eur_mwh <= 4000)).all()
    for period in range(6):
        limits = orders.prices_eur_mwh[orders.periods == period]
        buys = orders.quantities_mw[orders.periods == period] > 0
        assert len(set(limits)) == len(limits) <= most
        assert max(limits[buys], default=-np.inf) < min(limits[~buys], default=np.inf)
    published = ((prices / tick).round() * tick).clip(-500, 4000)
    assert_allclose([orders.cleared_mw(p) for p in published], quantities, atol=lot / 2 + 1e-6)
    sweep = [orders.cleared_mw(np.full(6, p)) for p in np.unique(orders.prices_eur_mwh)]
    assert (np.diff(sweep, axis=0) <= 0).all()


def test_too_many_prices_share_steps_of_equal_probability():
    prices, weights = floats([40], [10], [30], [20]), floats(0.2, 0.5, 0.2, 0.1)
    two_steps = DAY_AHEAD.rules.model_copy(update={"max_steps": 2})
    assert assign_steps(prices, weights, two_steps).ravel().tolist() == [1, 0, 1, 1]


def buy_one(auction, part, **keys):
    orders = legal_orders(Curves.at_any_price(auction.grid, np.ones(24)), auction.rules)
    return clear(history(part).as_of(END), auction, orders, **keys)


def test_a_missing_day_ahead_price_leaves_the_trade_unknown():
    trades = buy_one(DAY_AHEAD, rows("price.day_ahead", periods(23), 50, END))
    assert_array_equal(trades.power_mw, [1] * 23 + [NAN])
    assert not trades.complete


def test_a_void_auction_trades_nothing():
    trades = buy_one(INTRADAY, rows("price.intraday_1", periods(24), NAN, END), live=True)
    assert_array_equal(trades.over(periods(96, 15)), np.zeros((2, 96)))


def test_only_a_simulation_writes_off_an_auction_that_later_days_have_passed():
    later = rows("price.intraday_1", periods(48).since(INTRADAY.grid.end), 50, END)
    simulated = buy_one(INTRADAY, later)
    assert_array_equal(simulated.power_mw, np.zeros(24))
    assert "not held" in simulated.fallbacks[0]
    assert not buy_one(INTRADAY, later, live=True).complete
    assert not buy_one(INTRADAY, later.assign(series="other")).complete


def seen_after(hours, part, **keys):
    orders = legal_orders(Curves.at_any_price(INTRADAY.grid, np.ones(24)), INTRADAY.rules)
    known = history(part).as_of(INTRADAY.result_time + timedelta(hours=hours))
    return clear(known, INTRADAY, orders, **keys).power_mw[0]


def test_a_simulation_writes_off_an_overdue_result_in_decisions_and_accounts_alike():
    late = rows("price.intraday_1", periods(24), 50, INTRADAY.result_time + timedelta(hours=8))
    assert_array_equal([seen_after(hours, late) for hours in (0.5, 6, 9, 999)], [NAN, 0, 0, 0])
    assert_array_equal([seen_after(hours, late, live=True) for hours in (6, 9)], [NAN, 1])


def test_a_source_that_always_lags_is_not_overdue():
    arrival, day = INTRADAY.result_time + timedelta(hours=3), timedelta(1)
    eve = rows("price.intraday_1", Grid(INTRADAY.grid.start - day, 60, 24), 50, arrival - day)
    both = pd.concat([eve, rows("price.intraday_1", periods(24), 50, arrival)])
    assert_array_equal([seen_after(hours, both) for hours in (2, 6, 999)], [NAN, 1, 1])
    assert seen_after(6, eve) == 0


def test_the_accounts_write_off_an_auction_that_a_later_one_has_passed():
    trades = buy_one(INTRADAY, rows("price.intraday_2", periods(24), 50, END))
    assert_array_equal(trades.power_mw, np.zeros(24))
