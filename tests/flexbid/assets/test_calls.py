"""Calls on a load of 1 MW, whose shedding costs 50 EUR/MWh."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.reduction import Interruptible
from flexbid.optimization.blocks import compile_unit
from flexbid.plan import Plan
from tests.flexbid.assets.planning import best, context, plan_of, said
from tests.flexbid.builders import floats, horizon


def contract(**keys):
    defaults = {"load": "town", "cost_eur_mwh": 50, "min_call_mw": 0.4}
    return Interruptible(name="shed", kind="interruptible", **defaults | keys)


def town(*load_mw, **keys):
    return context(len(load_mw), power_mw=lambda _: floats(*load_mw), **keys)


@pytest.mark.parametrize(
    ("keys", "prices", "shed_mw", "cost_eur"),
    [
        ({"call_eur": 30}, [70, -10, 90], [0, 0, 1], 30 - 40),
        ({"call_eur": 30}, [90, 40, 90], [1, 0.4, 1], 30 - 80 + 4),  # Cheaper than a second fee.
        ({"max_calls_per_day": 1}, [80, -99, 90], [0, 0, 1], -40),
        ({"min_call_h": 2}, [0, 150, 40, 0], [0, 1, 0.4, 0], -100 + 4),
        ({"max_call_h": 2}, [70, 80, 90, 75], [1, 0, 1, 1], -20 - 40 - 25),
        ({"max_call_h": 1, "rest_h": 2}, [90, 0, 95, 80], [1, 0, 0, 1], -40 - 30),
    ],
)
def test_the_best_calls(keys, prices, shed_mw, cost_eur):
    asset = contract(**keys)
    plan, objective_eur = best(asset, prices, town(*[1] * len(prices)))
    assert_allclose(-plan.power_mw, shed_mw)
    accounts_eur = asset.costs_eur(plan, Plan.empty()).sum() + plan.power_mw @ prices
    assert (objective_eur, accounts_eur) == pytest.approx((cost_eur, cost_eur))


def test_a_call_and_its_rest_go_on_past_midnight_for_one_fee():
    asset = contract(min_call_h=2, max_call_h=2, rest_h=2, call_eur=7, max_calls_per_day=1)
    day = town(*[1] * 5, before=plan_of(0, -1))
    plan, _ = best(asset, [0, 99, 99, 99, 99], day)
    assert_allclose(-plan.power_mw, [0.4, 0, 0, 1, 1])
    assert_allclose(asset.operating_eur(plan, day), [20, 0, 0, 57, 50])
    assert_allclose(asset.unmanaged(horizon(5), asset.state(day)).power_mw, [-0.4, 0, 0, 0, 0])


def test_a_call_made_earlier_today_counts_and_tomorrow_has_its_own():
    given = town(1, 1, past=plan_of(-1, 0))
    plan, _ = best(contract(max_calls_per_day=1), [99, 99], given, ahead=1)
    assert_allclose(-plan.power_mw, [0, 1])


def test_the_longest_call_is_in_hours_whatever_the_steps():
    plan, _ = best(contract(max_call_h=1.25), [60, 90, 90], town(1, 1, 1), hours=(0.25, 0.25, 1.0))
    assert_allclose(-plan.power_mw, [0, 1, 1])


def test_the_least_reduction_is_at_the_meter_without_the_losses():
    asset = contract(min_call_h=2, call_eur=7)
    day = town(1.5, 1.5, before=plan_of(-0.6), loss_factor=0.5)
    assert_allclose(best(asset, [0, 0], day)[0].power_mw, [-0.6, 0])


def test_a_call_that_runs_out_of_load_ends_and_says_so():
    asset, day = contract(min_call_h=3, rest_h=2), town(1, 0.3, 1, 1)
    done = asset.deliver(plan_of(-1, -1, -1, -1), day)
    assert_allclose(-done.power_mw, [1, 0, 0, 1])
    assert said(asset.review(done, day)) == ["ends a call before min_call_h, as it cannot go on"]


def test_an_unread_load_does_not_end_a_call():
    asset, day = contract(min_call_h=2), town(1, np.nan)
    assert_allclose(asset.deliver(plan_of(-1, -1), day).power_mw, [-1, -1])


@pytest.mark.parametrize(
    ("keys", "shed_mw", "breach"),
    [
        ({}, [0, 0.3, 0], "sheds less than min_call_mw in period 2"),
        ({"max_call_h": 2}, [1, 1, 1], "exceeds max_call_h in period 3"),
        ({"min_call_h": 2}, [0, 1, 0], "ends a call before min_call_h in period 3"),
        ({"rest_h": 2}, [1, 0, 1], "is called before rest_h is over in period 3"),
        ({"max_calls_per_day": 1}, [1, 0, 1], "exceeds max_calls_per_day in period 3"),
    ],
)
def test_each_term_is_checked_without_the_solver(keys, shed_mw, breach):
    asset, day = contract(**keys), town(1, 1, 1)
    assert said(asset.review(plan_of(*-floats(*shed_mw)), day)) == [breach]


@pytest.mark.parametrize("before", [(0,), (-1,), (-1, -1, -1), (-1, 0)])
def test_the_solver_the_checks_and_delivery_allow_the_same_calls(before):
    asset = contract(min_call_mw=1, min_call_h=2, max_call_h=3, rest_h=2, max_calls_per_day=1)
    day, prices, allowed = town(*[1] * 6, before=plan_of(*before)), [70, 99, 40, 80, 90, 95], []
    for on in product((0, -1), repeat=6):
        plan, done = plan_of(*on), asset.deliver(plan_of(*on), day)
        assert not said(asset.review(done, day))
        assert bool(said(asset.review(plan, day))) == (done.power_mw != plan.power_mw).any()
        allowed.append(done.power_mw @ np.subtract(prices, 50))
    assert best(asset, prices, day)[1] == pytest.approx(min(allowed))


def test_without_a_contract_it_is_linear_and_remembers_nothing():
    asset = contract(min_call_mw=0)
    assert not compile_unit(asset, horizon(2), asset.state(town(1, 1))).integers.size
    assert (asset.memory_days, contract().memory_days, contract(rest_h=30).memory_days) == (0, 1, 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_call_mw": 0, "call_eur": 5}, "need min_call_mw"),
        ({"min_call_h": 3, "max_call_h": 2}, "above max_call_h"),
    ],
)
def test_a_contract_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        contract(**keys)
