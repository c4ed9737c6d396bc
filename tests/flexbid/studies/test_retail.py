import numpy as np
import pytest
from scipy.optimize import minimize

from flexbid.studies.retail import NoPricesError, Response, best_prices, propose
from flexbid.studies.settings import RetailSettings

# 100 consumers whose utility has a curvature of 0.04: 100 / (2 * 0.04) less for each unit of price.
HUNDRED = Response(np.array([1000.0]), np.array([1250.0]))


@pytest.mark.parametrize(("supply", "price", "demand"), [(np.inf, 0.4, 500), (300, 0.56, 300)])
def test_with_no_promise_the_price_is_the_monopolist_s(supply, price, demand):
    found = best_prices(HUNDRED, np.zeros(1), (0, np.inf), supply)
    assert (found[0], HUNDRED.demand_mwh(found)[0]) == pytest.approx((price, demand))
    assert HUNDRED.surplus_eur(found)[0] == pytest.approx((0.8 - price) * demand / 2)


@pytest.mark.parametrize("seed", range(6))
def test_prices_are_the_best_that_keep_the_floor_the_cap_and_the_promise(seed):
    rng = np.random.default_rng(seed)
    normal, cost = rng.uniform(0.5, 2, 8), rng.uniform(-50, 300, 8)
    settings = RetailSettings(elasticity=-0.4, floor_eur_mwh=70, cap_eur_mwh=140)

    def margin(prices):
        return (prices - cost) @ (normal * (1 - 0.4 * (prices - 100) / 100))

    best = minimize(
        lambda prices: -margin(prices),
        np.full(8, 100.0),
        bounds=[(70, 140)] * 8,
        constraints={"type": "ineq", "fun": lambda prices: (100 - prices) @ normal},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    found = propose(normal, np.full(8, 100.0), cost, np.inf, settings)
    assert found["proposed_eur_mwh"] == pytest.approx(best.x, abs=0.01)
    assert found["proposed_margin_eur"].sum() == pytest.approx(-best.fun)
    assert found["proposed_eur_mwh"] @ normal <= 100 * normal.sum() + 1e-8


def test_a_floor_above_the_tariff_cannot_keep_the_promise():
    settings = RetailSettings(elasticity=-0.2, floor_eur_mwh=101)
    with pytest.raises(NoPricesError, match="floor_eur_mwh"):
        propose(np.ones(2), np.full(2, 100.0), np.zeros(2), np.inf, settings)
