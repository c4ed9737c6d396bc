import pytest
from numpy.testing import assert_allclose

from flexbid.assets.reduction import Curtailment, Interruptible
from tests.flexbid.assets.planning import best, context, plan_of, said
from tests.flexbid.builders import battery, floats, horizon


@pytest.mark.parametrize(
    ("keys", "prices", "power", "cost"),
    [
        ({"wear_eur_mwh": 30}, [10, 50], [1, -1], -10),
        ({"wear_eur_mwh": 41}, [10, 50], [0, 0], 0),
        ({"self_discharge_per_day": 1 - 0.9**24}, [10, 50], [1, -0.9], -35),
        ({"max_charge_mw": 0.4, "max_discharge_mw": 0.7}, [10, 20, 50], [0.4, 0.3, -0.7], -25),
        ({"min_mwh": 0.25, "initial_mwh": 0.5, "final_mwh": 1}, [50, 10], [-0.25, 0.75], -5),
    ],
)
def test_a_battery_by_hand(keys, prices, power, cost):
    plan, objective = best(battery(**keys), prices)
    assert_allclose(plan.power_mw, power, atol=1e-6)
    accounts = battery(**keys).costs_eur(plan, plan_of()).sum() + plan.power_mw @ prices
    assert (objective, accounts) == pytest.approx((cost, cost), abs=1e-3)


def test_load_is_interrupted_while_the_price_covers_cost_and_lost_revenue():
    asset = Interruptible(
        name="cut", kind="interruptible", load="town", max_share=0.2, cost_blocks=[[1, 10], [2, 40]]
    )
    given = context(power_mw=lambda _: floats(10, 10, 10, 0), retail_eur_mwh=100)
    plan, cost = best(asset, [105, 120, 200, 200], given)
    assert_allclose(plan.power_mw, [0, -1, -2, 0])
    assert cost == pytest.approx(-10 - 90 - 60)
    faults = asset.violations(plan_of(1, -3, 0, 0), horizon(4), asset.state(given))
    assert said(faults) == ["turns power up in period 1", "exceeds max_share in period 2"]


def test_output_is_curtailed_at_negative_prices_as_far_as_there_is_any():
    asset = Curtailment(name="cut", kind="curtailment", plant="pv", cost_eur_mwh=5)
    plan, cost = best(asset, [-20, -4, 30, -20], context(power_mw=lambda _: floats(3, 3, 3, 2)))
    assert_allclose(plan.power_mw, [3, 0, 0, 2])
    assert cost == pytest.approx(-75)
    done = asset.deliver(plan, context(power_mw=lambda _: floats(1, 9, 9, 9)))
    assert_allclose(done.power_mw, [1, 0, 0, 9])  # A cap of zero stops whatever there is.


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"final_mwh": 2}, "final_mwh = 2 is above capacity_mwh = 1"),
        ({"min_mwh": 0.5}, "initial_mwh = 0 is below min_mwh = 0.5"),
        ({"max_power_mw": None, "max_charge_mw": 1}, "both max_charge_mw and max_discharge_mw"),
    ],
)
def test_a_contradictory_battery_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        battery(**keys)
