"""Plans of heat plants, worked out by hand."""

import pytest
from pydantic import ValidationError

from flexbid.plan import Plan
from tests.flexbid.assets.heat_plants import BOILER, CHP, PUMP, given, levels, plant
from tests.flexbid.assets.planning import best, said
from tests.flexbid.builders import floats, horizon

approx = pytest.approx


def planned(asset, prices, heat, **keys):
    return best(asset, prices, given(asset, heat), **keys)


def test_the_chp_runs_where_its_power_pays_for_the_extra_fuel():
    asset = plant(chp=CHP, boiler=BOILER)
    plan, cost_eur = planned(asset, [29, 31, 200], [3, 3, 1])
    assert plan.power_mw == approx([0, -1, -0.5])
    assert levels(plan, "boiler_heat_mw", "fuel_mw") == [[3, 1, 0], [3.75, 5.25, 2]]
    assert asset.operating_eur(plan, given(asset, [3, 3, 1])) == approx([75, 105, 40])
    assert cost_eur == approx(220 - 31 - 100)


def test_with_a_cooler_it_also_runs_for_its_power_alone():
    asset = plant(chp=CHP, boiler=BOILER, dump_heat=True)
    plan, _ = planned(asset, [79, 81], [1, 1])
    assert levels(plan, "chp_mw", "dumped_mw") == [[0.5, 1], [0, 1]]
    assert not said(asset.violations(plan, horizon(2), asset.state(given(asset, [1, 1]))))


def test_a_heat_pump_never_runs_into_the_cooler():
    plan, _ = planned(plant(chp=CHP, heat_pump=PUMP, dump_heat=True), [-50], [1.5])
    assert levels(plan, "heat_pump_mw", "dumped_mw") == [[0.5], [0]]


def test_fuel_and_carbon_prices_move_the_plan_and_the_cost():
    keys = {"fuel_price": "gas", "carbon_price": "co2", "emissions_t_mwh": 0.2, "fuel_eur_mwh": 2}
    asset = plant(chp=CHP, boiler=BOILER | {"cost_eur_mwh": 1}, **keys)
    day = given(asset, [2, 2], gas=[8, 28], co2=[50, 50])  # 20 and 40 EUR/MWh of fuel.
    plan, cost_eur = best(asset, [50, 50], day)
    assert plan.power_mw == approx([-1, 0])
    assert asset.operating_eur(plan, day) == approx([80, 102])
    assert cost_eur == approx(132)


@pytest.mark.parametrize(("start_eur", "power_mw"), [(60, [0, -1, -0.5]), (70, [0, 0, 0])])
def test_it_has_a_generators_commitment(start_eur, power_mw):
    """The run earns 70 EUR, and then loses 5 in the hour that it must stay on."""
    chp = CHP | {"min_power_mw": 0.5, "min_up_h": 2, "start_eur": start_eur}
    plan, _ = planned(plant(chp=chp, boiler=BOILER), [0, 100, 20], [2, 2, 2])
    assert plan.power_mw == approx(power_mw)


def test_a_cold_start_costs_what_it_does_for_a_generator():
    chp = CHP | {"min_power_mw": 0.5, "start_eur": 5, "cold_start_eur": 30, "cold_after_h": 2}
    asset, heat = plant(chp=chp, boiler=BOILER), [2, 2, 2]
    plan, _ = planned(asset, [100, 0, 100], heat)
    assert asset.operating_eur(plan, given(asset, heat)) == approx([110, 50, 85])


def test_a_tank_moves_the_heat_and_loses_some():
    tank = {"capacity_mwh": 5, "loss_per_day": 1 - 0.9**24}
    plan, _ = planned(plant(heat_pump=PUMP, tank=tank), [10, 100], [0, 1.35])
    assert plan.power_mw == approx([0.5, 0], abs=1e-6)
    assert plan.stored_mwh == approx([1.5, 0], abs=1e-6)


def test_a_tank_fills_no_faster_than_it_may():
    tank = {"capacity_mwh": 5, "max_heat_mw": 0.6}
    plan, _ = planned(plant(heat_pump=PUMP, tank=tank), [10, 100], [0, 1.5])
    assert plan.power_mw == approx([0.2, 0.3])


def test_the_tank_carries_over_and_is_full_again_when_the_horizon_ends():
    asset = plant(heat_pump=PUMP, tank={"capacity_mwh": 5})
    before = Plan(floats(1), floats(0), floats(1.5))
    plan, _ = best(asset, [100, 10], given(asset, [1.5, 0], {"before": before}), ahead=1)
    assert plan.stored_mwh == approx([0, 1.5])


def test_the_demand_and_the_heat_pump_follow_the_weather():
    """At -13 °C the lift is 80 K in place of 60, with the exchangers', so 3 falls to 2.25."""
    keys = {"heat_demand": None, "temperature": "air", "base_load_mw": 0.4, "load_mw_per_k": 0.05}
    asset = plant(heat_pump=PUMP | {"supply_c": 57}, **keys)
    plan, _ = best(asset, [10, 10, 10], given(asset, air=[7, -13, 22]))
    assert levels(plan, "heat_demand_mw") == [[0.8, 1.8, 0.4]]
    assert plan.power_mw == approx([0.8 / 3, 0.8, 0.1])


def test_a_plant_that_is_too_small_gives_all_it_has_and_says_so():
    asset = plant(chp=CHP, boiler=BOILER, scale=2)
    plan, _ = planned(asset, [-500, 50], [3.5, 1])
    assert levels(plan, "unserved_mw", "chp_mw") == [[1, 0], [1, 1]]
    (breach,) = asset.violations(plan, horizon(2), asset.state(given(asset, [3.5, 1])))
    assert said([breach]) == ["leaves heat unserved, as its units are too small"]


def test_heat_gives_way_before_the_connection():
    room = (floats(-9), floats(0.25))
    plan, _ = planned(plant(heat_pump=PUMP | {"cop": 4}), [50], [3], headroom_mw=room)
    assert levels(plan, "heat_pump_mw", "unserved_mw") == [[0.25], [2]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "nothing makes heat"),
        ({"boiler": BOILER, "heat_demand": None}, "no demand"),
        ({"boiler": BOILER, "fuel_eur_mwh": 0}, "no price"),
        ({"boiler": BOILER, "load_mw_per_k": 1}, "needs temperature"),
        ({"boiler": BOILER, "stored_meter": "tank"}, "needs tank"),
        ({"boiler": BOILER, "heat_demand_forecast": "heat"}, "observed series"),
        ({"heat_pump": PUMP, "fuel_price": "gas"}, "nothing burns"),
        ({"chp": CHP | {"fuel_price": "gas"}}, "whole plant"),
        ({"chp": CHP | {"meter": "power"}}, "whole plant"),
        ({"chp": CHP | {"fuel_efficiency": 0.9}}, "more than the fuel"),
        ({"chp": CHP, "tank": {"capacity_mwh": 1, "initial_mwh": 2}}, "above capacity_mwh"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        plant(**keys)


def test_its_settings_survive_being_stored():
    asset = plant(chp=CHP, boiler=BOILER, heat_pump=PUMP, tank={"capacity_mwh": 1})
    assert type(asset).model_validate_json(asset.model_dump_json()) == asset
    assert asset.power_range_mw == (-1, 1)
