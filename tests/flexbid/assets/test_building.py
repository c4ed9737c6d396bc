from dataclasses import replace
from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from flexbid.assets.building.building import Building
from flexbid.assets.building.comfort import Occupants
from flexbid.assets.heat_pump import cooling_cop, heating_cop
from tests.flexbid.assets.planning import best, context, plan_of, said
from tests.flexbid.builders import floats, horizon

# The house, the weather and the tariff of Shokri Gazafroudi et al., "Energy Flexibility Management
# Based on Predictive Dispatch Model of Domestic Energy Management System".
HOUSE = {
    "resistance_k_per_kw": 18,
    "capacity_kwh_per_k": 0.525,
    "max_power_kw": 2,
    "setpoint_c": 23,
}
WEATHER_C = (5.5, 5.5, 5.2, 5.2, 4.8, 5.5, 6.5, 7.5, 9.8, 10, 11, 12)
WEATHER_C += (12, 12, 11, 10, 9, 8.5, 8, 7.5, 7, 6.5, 6.2, 6)
TARIFF_EUR_MWH = np.repeat([81.4, 140.8, 356.4, 140.8, 81.4], [7, 7, 6, 2, 2])
KEPT = exp(-1 / (18 * 0.525))


def house(**keys):
    return Building(name="homes", kind="building", temperature="air", **(HOUSE | keys))


def weather(asset, outdoor_c, **keys):
    return context(len(outdoor_c), inputs={asset.inputs[0]: floats(*outdoor_c)}, **keys)


def thermostat(asset, outdoor_c):
    return asset.unmanaged(horizon(len(outdoor_c)), asset.state(weather(asset, outdoor_c)))


def optimum(asset, outdoor_c=WEATHER_C, prices=TARIFF_EUR_MWH):
    return best(asset, list(prices), weather(asset, outdoor_c))[0]


def test_the_papers_house_under_a_thermostat():
    plan = thermostat(house(), WEATHER_C)
    assert 1000 * plan.power_mw.sum() == pytest.approx(19.989, abs=5e-4)
    assert plan.power_mw @ TARIFF_EUR_MWH == pytest.approx(3.3038, abs=5e-5)
    assert_allclose(plan.level("indoor_c"), 23)


def test_the_papers_house_at_its_optimum():
    plan = optimum(house(keep_mean=False))
    assert plan.power_mw @ TARIFF_EUR_MWH == pytest.approx(2.8458, abs=5e-5)
    assert plan.level("indoor_c")[-1] == pytest.approx(23)
    assert plan.level("indoor_c").mean() < 22.6


def test_by_default_a_saving_is_not_a_colder_house():
    plan = optimum(house(count=500))
    assert plan.level("indoor_c").mean() == pytest.approx(23)
    assert 2.8458 < plan.power_mw @ TARIFF_EUR_MWH / 500 < 3.3038
    paid = optimum(house(), prices=[-100] * 24)
    assert paid.level("indoor_c").mean() == pytest.approx(23)


@pytest.mark.parametrize(("air_c", "vote", "pct"), [(22, -0.75, 16.9), (27, 0.77, 17.3)])
def test_iso_7730(air_c, vote, pct):
    occupants = Occupants(1.2, 0.5, 0.1, 60)
    assert occupants.mean_vote(floats(air_c)) == pytest.approx([vote], abs=0.007)
    assert occupants.dissatisfied_pct(floats(air_c)) == pytest.approx([pct], abs=0.05)


def test_priced_discomfort_pulls_towards_the_neutral_temperature_and_costs_no_cash():
    keys = {"keep_mean": False, "min_c": 19, "max_c": 27, "clothing_clo": 0.5, "humidity_pct": 60}
    cheap, dear = (house(discomfort_eur_per_h=eur, **keys) for eur in (0.001, 100))
    assert np.median(optimum(cheap).level("indoor_c")) < 21
    plan = optimum(dear)
    assert np.median(plan.level("indoor_c")) == pytest.approx(24.5, abs=0.3)
    assert not dear.operating_eur(plan, weather(dear, WEATHER_C)).any()
    at_22 = thermostat(house(discomfort_eur_per_h=2, count=10, **keys, setpoint_c=22), [5])
    assert at_22.level("discomfort_eur") == pytest.approx([2 * 10 * 0.119], abs=0.01)


def test_efficiency_follows_the_lift():
    assert_allclose(heating_cop(4, 35, floats(7, -12, 30, -200)), [4, 4 * 38 / 57, 4 / 0.6, 1])
    assert_allclose(cooling_cop(3, floats(35, 42)), [3, 3 * 35 / 42])
    # 35 K over 18 K/kW, less the gains, at an efficiency of 8/3.
    plan = thermostat(house(cop=4, count=100, gains_kw=0.5), [-12])
    assert plan.power_mw == pytest.approx([0.1 * (35 / 18 - 0.5) * 3 / 8])


def test_cooling_moves_out_of_a_dear_hour_and_is_never_done_with_heating():
    cooler = house(mode="cooling", cooling_cop=3)
    assert thermostat(cooler, [35]).power_mw == pytest.approx([12 / 18 / 3000])
    plan = optimum(cooler, [35] * 4, [10, 500, 10, 10])
    assert plan.power_mw[1] == 0
    assert plan.level("indoor_c").mean() == pytest.approx(23)
    both = house(mode="both", cooling_cop=1)
    plan = optimum(both, [35] * 4, [-500] * 4)
    assert_allclose(np.abs(plan.level("heat_mw")), plan.power_mw, atol=1e-9)


def test_the_thermostat_overrides_an_order_at_the_edge_of_the_band():
    asset = house()
    done = asset.deliver(plan_of(0, 0, 0.002, 0.002), weather(asset, [14] * 4))
    first_c = 14 + 9 * KEPT
    assert_allclose(done.level("indoor_c"), [first_c, 22, 24, 24])
    assert_allclose(done.power_mw[[0, 3]], [0, 10 / 18 / 1000])
    assert not said(asset.review(done, weather(asset, [14] * 4)))


def test_a_set_back_ends_early_enough_for_the_morning():
    asset = house(max_power_kw=1.2, comfort=[{"window": "00:00-06:00", "setpoint_c": 18}])
    given = weather(asset, [10] * 8)
    done = asset.deliver(plan_of(*[0] * 8), given)
    assert done.level("indoor_c")[0] == pytest.approx(10 + 13 * KEPT)
    assert done.level("indoor_c")[5] == pytest.approx(22)
    assert done.power_mw[5] == pytest.approx(0.0012)
    plan = best(asset, [500] * 6 + [1, 1], given)[0]
    assert_allclose(asset.deliver(plan, given).power_mw, plan.power_mw, atol=1e-9)


def test_a_set_back_that_ends_after_midnight_is_left_before_it():
    """At full power it heads for 31.6 °C, and has one more hour to reach 22 °C."""
    asset = house(max_power_kw=1.2, comfort=[{"window": "12:00-01:00", "setpoint_c": 16}])
    indoor_c = thermostat(asset, [10] * 24).level("indoor_c")
    assert indoor_c[-1] == pytest.approx(31.6 - 9.6 / KEPT)


def test_a_unit_that_is_too_small_says_so_and_warms_up_beforehand():
    asset, outdoor_c = house(max_power_kw=1), [15, 15, -10, -10, -10, 15]
    given = weather(asset, outdoor_c)
    plan = optimum(asset, outdoor_c, [300, 300, 1, 1, 1, 1])
    assert plan.level("indoor_c")[1] == pytest.approx(24)
    expected = "is below its comfort band, as max_power_kw is too small"
    assert expected in said(asset.violations(plan, horizon(6), asset.state(given)))
    assert said(asset.review(asset.deliver(plan, given), given)) == [expected]


def test_a_plan_that_leaves_the_band_needlessly_is_wrong():
    asset = house()
    found = asset.violations(plan_of(0, 0), horizon(2), asset.state(weather(asset, [5, 5])))
    assert said(found)[0] == "is below its comfort band in period 1"


def test_the_temperature_and_what_is_owed_carry_on():
    asset = house()
    past = asset.deliver(plan_of(0), weather(asset, [14] * 4))
    state = asset.state(replace(weather(asset, [14] * 3), past=past))
    assert (state.indoor_c, state.thermostat_c) == pytest.approx((14 + 9 * KEPT, 23))
    assert state.owed_kh == pytest.approx(9 - 9 * KEPT)
    tomorrow = house(count=7).state(weather(asset, [14], before=past))
    assert (tomorrow.indoor_c, tomorrow.owed_kh) == pytest.approx((14 + 9 * KEPT, 0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_c": 24}, "must not fall"),
        ({"mode": "cooling"}, "cooling_cop"),
        ({"capacity_kwh_per_k": 0.000525}, "for one home"),
        ({"comfort": [{"window": "00:00-06:00", "max_c": 20}]}, "comfort: "),
    ],
)
def test_contradictions_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        house(**keys)
