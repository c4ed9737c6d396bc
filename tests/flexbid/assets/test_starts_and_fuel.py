"""Cold starts and priced fuel, for a unit that gives 1 MW or nothing."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.generator import Generator, Running
from flexbid.plan import Plan
from tests.flexbid.assets.planning import best, context, plan_of
from tests.flexbid.builders import floats, horizon

COLD = {"cost_eur_mwh": 50, "start_eur": 10, "cold_start_eur": 100, "cold_after_h": 2}
GAS = {"fuel_price": "gas", "fuel_efficiency": 0.5, "carbon_eur_t": 50, "emissions_t_mwh": 0.2}


def unit(**keys):
    return Generator(name="gas", kind="generator", min_power_mw=1, max_power_mw=1, **keys)


@pytest.mark.parametrize(
    ("initial", "prices", "output_mw", "cost_eur"),
    [
        ({}, [120], [0], 0),  # Cold, and a margin of 70 does not pay for that.
        ({"initial_h": 2}, [120], [1], 10 - 70),
        ({"initial_h": 2}, [0, 200], [1, 1], 10 + 50 - 150),  # An early start is still hot.
        ({"initial_h": 3}, [0, 200], [0, 1], 100 - 150),
        ({"initial_mw": 1}, [0, 0, 200], [0, 0, 1], 10 - 150),
        ({"initial_mw": 1}, [1, 0, 0, 200], [1, 0, 0, 1], 49 + 10 - 150),
        ({"initial_mw": 1}, [-50, -50, -50, 200], [0, 0, 0, 1], 100 - 150),
        ({"initial_mw": 1, "initial_h": 1, "min_up_h": 3}, [0, 0, 0], [1, 1, 0], 100),
    ],
)
def test_plans_and_accounts_price_a_start_alike(initial, prices, output_mw, cost_eur):
    asset = unit(**COLD, **initial)
    plan, objective_eur = best(asset, prices)
    assert_allclose(-plan.power_mw, output_mw)
    accounts_eur = asset.costs_eur(plan, Plan.empty()).sum() + plan.power_mw @ prices
    assert (objective_eur, accounts_eur) == pytest.approx((cost_eur, cost_eur))


@pytest.mark.parametrize(("wait_h", "start_eur"), [(0.75, 10), (1.0, 100)])
def test_it_cools_across_midnight_in_steps_of_any_length(wait_h, start_eur):
    """It stopped an hour before midnight, and waits a quarter of an hour and then `wait_h`."""
    asset, before = unit(**COLD), plan_of(-1, 0)
    given = context(3, before=before)
    plan, objective_eur = best(asset, [-900, -900, 250], given, hours=(0.25, wait_h, 1.0))
    assert objective_eur == pytest.approx(start_eur - 200)
    assert_allclose(asset.costs_eur(plan, before), [0, 0, 50 + start_eur])


def test_the_hours_before_the_first_day_count_on_later_days():
    asset = unit(**COLD | {"cold_after_h": 30, "initial_h": 6})
    eve = Plan.of(horizon(24), np.zeros(24))
    assert asset.memory_days == 2
    assert_allclose(asset.costs_eur(plan_of(-1), eve), [60])
    assert_allclose(asset.costs_eur(plan_of(0, -1), eve), [0, 150])


def test_a_unit_without_these_keys_has_one_state_on_every_idle_day():
    asset = unit(start_eur=10)
    states = {asset.state(context(before=plan_of(-1, *[0] * off_h))) for off_h in (1, 5)}
    assert states == {Running(0, 0, np.inf)}
    assert not asset.inputs


def test_fuel_and_carbon_are_paid_on_what_is_burnt():
    """A MWh burns two, at the price of gas and 10 for carbon: 60, 100 and 60, and 5 beside."""
    asset = unit(**GAS, cost_eur_mwh=5)
    day = context(3, inputs={asset.inputs[0]: floats(20, 40, 20)})
    plan, objective_eur = best(asset, [100, 100, 64], day)
    assert_allclose(plan.power_mw, [-1, 0, 0])
    assert objective_eur == pytest.approx(65 - 100)
    half_hours = replace(plan_of(-1, -1, 0), hours=np.full(3, 0.5))
    assert_allclose(asset.operating_eur(half_hours, day), [32.5, 52.5, 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cold_start_eur": 5}, "go together"),
        ({"cold_after_h": 5}, "go together"),
        (COLD | {"cold_start_eur": 5}, "below start_eur"),
        ({"cold_start_eur": 5, "cold_after_h": 1, "min_power_mw": 0}, "need min_power_mw"),
    ],
)
def test_cold_starts_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Generator(name="gas", kind="generator", **{"max_power_mw": 1, "min_power_mw": 1} | keys)
