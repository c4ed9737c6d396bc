from datetime import UTC, datetime

import numpy as np
import pytest

from flexbid.grid import Grid
from flexbid.market.groups import Group
from flexbid.market.orders import Curves, legal_orders
from flexbid.market.rules import AuctionRules

RULES = AuctionRules(
    gate="D-1 12:00",
    result="D-1 13:00",
    period_minutes=60,
    price_tick_eur_mwh=0.01,
    quantity_tick_mw=0.1,
    max_steps=25,
    min_price_eur_mwh=-500,
    max_price_eur_mwh=4000,
)
EARLY_OR_LATE = np.array([[2.0, 0, 0], [0, 1, 1]])


def priced(quantities_mw, other_eur, limits=(-500, 4000)):
    return Group.priced(quantities_mw, np.array(other_eur, float), 1.0, limits, RULES)


def test_a_plan_that_costs_more_to_run_gets_a_lower_limit():
    group = priced(EARLY_OR_LATE, [0, 30])
    assert group.prices_eur_mwh.tolist() == [4000, 3985]
    assert group.cleared_mw(np.array([64.0, 50, 50])).tolist() == [2, 0, 0]  # 128 against 130
    assert group.cleared_mw(np.array([66.0, 50, 50])).tolist() == [0, 1, 1]


def test_no_block_is_taken_beyond_its_limit_or_when_rejected():
    group = priced(EARLY_OR_LATE, [0, 0], (-500, 100))
    assert group.best(np.array([101.0, 90, 111])) is None
    assert group.best(np.array([101.0, 90, 110])) == 1
    rejected = Group(group.prices_eur_mwh, group.quantities_mw, is_rejected=True)
    assert not rejected.cleared_mw(np.zeros(3)).any()


def test_one_missing_price_leaves_the_whole_group_unknown():
    group = priced(np.array([[2.0, 0, 0], [0, 2, 0]]), [0, 0])
    assert np.isnan(group.cleared_mw(np.array([1, np.nan, 1]))).tolist() == [True, True, False]
    assert group.cleared_mw(np.array([1, 2, np.nan])).tolist() == [2, 0, 0]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("has_empty", [False, True])
def test_the_auction_picks_the_plan_that_costs_least(side, has_empty):
    chance = np.random.default_rng(3)
    for _ in range(100):
        plans_mw = side * chance.integers(1, 20, (5, 6)) / 10
        plans_mw[0] *= not has_empty
        other_eur, prices = chance.uniform(-200, 200, 5), chance.uniform(-50, 150, 6)
        costs_eur = plans_mw @ prices + other_eur
        taken_mw = priced(plans_mw, other_eur).cleared_mw(prices)
        [taken] = np.flatnonzero(np.isclose(plans_mw, taken_mw).all(axis=1))
        assert costs_eur[taken] <= costs_eur.min() + 0.01 * 12  # A tick on a block's energy.


def test_moved_curves_keep_their_steps():
    grid = Grid(datetime(2026, 5, 1, tzinfo=UTC), 60, 2)
    points = np.array([[10.0, 10], [20, 20], [30, 30]])
    orders = legal_orders(Curves(grid, points, np.array([[2, 0.5], [1, 0], [-1, -0.5]])), RULES)
    moved = orders.moved_by(np.array([-1.5, 0.5]), RULES)
    for price in (-500, 15, 15.01, 25, 25.01, 4000):
        prices = np.full(2, float(price))
        assert moved.cleared_mw(prices) - orders.cleared_mw(prices) == pytest.approx([-1.5, 0.5])
