"""What a heat plant does by itself, and when the demand is not the one that was planned for."""

import numpy as np
import pytest

from tests.flexbid.assets.heat_plants import BOILER, CHP, PUMP, given, levels, plant
from tests.flexbid.assets.planning import best, said
from tests.flexbid.builders import floats, horizon

approx = pytest.approx
LEAST = {"min_power_mw": 0.5}


def unmanaged(asset, heat):
    return asset.unmanaged(horizon(len(heat)), asset.state(given(asset, heat)))


def delivered(asset, prices, expected, real, power_mw=None, **keys):
    order, _ = best(asset, prices, given(asset, expected))
    order = order if power_mw is None else order.at_power(floats(*power_mw))
    outcome = given(asset, real, keys)
    done = asset.deliver(order, outcome)
    return done, said(asset.review(done, outcome))


def test_unmanaged_the_chp_leads_and_the_boiler_does_the_rest():
    plan = unmanaged(plant(chp=CHP | LEAST, boiler=BOILER), [0.6, 1.5, 5])
    assert levels(plan, "chp_mw", "boiler_heat_mw") == [[0, 0.75, 1], [0.6, 0, 3]]


@pytest.mark.parametrize(("cop", "pump_mw"), [(3, [1, 1]), (None, [0, 0.5])])
def test_unmanaged_a_heat_pump_comes_before_the_boiler_and_an_electric_one_after(cop, pump_mw):
    plan = unmanaged(plant(heat_pump=PUMP | {"cop": cop}, boiler=BOILER), [3, 4.5])
    assert plan.power_mw == approx(pump_mw)


def test_unmanaged_the_tank_covers_a_peak_and_is_filled_again():
    plan = unmanaged(plant(heat_pump=PUMP, tank={"capacity_mwh": 4, "initial_mwh": 2}), [4, 0.5, 0])
    assert plan.stored_mwh == approx([1, 2, 2])
    assert plan.power_mw == approx([1, 0.5, 0])


def test_unmanaged_it_keeps_to_the_days_fuel():
    plan = unmanaged(plant(chp=CHP | {"daily_fuel_mwh": 6}, boiler=BOILER), [2, 2, 2])
    assert plan.power_mw == approx([-1, -0.5, 0])


def test_the_boiler_and_the_tank_take_up_the_error():
    asset = plant(chp=CHP, boiler=BOILER, tank={"capacity_mwh": 1})
    done, notes = delivered(asset, [99, 99, 99], [3, 3, 3], [3.5, 1.5, 6.5])
    assert done.power_mw == approx([-1, -1, -1])
    assert levels(done, "boiler_heat_mw", "tank_heat_mw") == [[1.5, 0, 4], [0, -0.5, 0.5]]
    assert not notes


def test_the_chp_leaves_its_order_before_heat_goes_unserved():
    done, notes = delivered(plant(chp=CHP | LEAST, boiler=BOILER), [0] * 3, [3] * 3, [4.2, 5.5, 7])
    assert levels(done, "chp_mw", "boiler_heat_mw") == [[0.5, 0.75, 1], [3.2, 4, 4]]
    assert levels(done, "unserved_mw") == [[0, 0, 1]]
    assert notes == ["leaves heat unserved, as its units are too small"]


def test_two_units_rise_together_to_keep_the_ordered_power():
    done, _ = delivered(plant(chp=CHP, heat_pump=PUMP), [70], [1], [3.5])
    assert done.power_mw == approx([-0.5])
    assert levels(done, "chp_mw", "heat_pump_mw") == [[1], [0.5]]


@pytest.mark.parametrize(
    ("keys", "chp_mw", "dumped_mw", "words"),
    [
        ({"chp": CHP | LEAST}, [0.75, 0], [0, 0], []),
        ({"chp": CHP | LEAST, "dump_heat": True}, [1, 1], [0.5, 1.6], []),
        ({"chp": CHP | LEAST | {"min_up_h": 2}}, [0.75, 0.5], [0, 0.6], ["dumps heat"]),
    ],
)
def test_a_surplus_is_dumped_only_if_allowed_or_unavoidable(keys, chp_mw, dumped_mw, words):
    done, notes = delivered(plant(boiler=BOILER, **keys), [99, 99], [2, 2], [1.5, 0.4])
    assert levels(done, "chp_mw", "dumped_mw") == [chp_mw, dumped_mw]
    assert notes == words


def test_an_outage_takes_the_electric_units_and_leaves_the_boiler():
    asset = plant(chp=CHP, boiler=BOILER)
    done, notes = delivered(asset, [99, 99], [3, 5], [3, 5], available=(0.5, 0.0))
    assert levels(done, "chp_mw", "boiler_heat_mw", "unserved_mw") == [[0.5, 0], [2, 4], [0, 1]]
    assert notes == ["leaves heat unserved"]


@pytest.mark.parametrize(
    ("keys", "power_mw"), [({"chp": CHP}, -0.25), ({"heat_pump": PUMP}, 1 / 6)]
)
def test_held_back_it_keeps_the_limit_and_owns_up_to_the_heat(keys, power_mw):
    done, notes = delivered(plant(**keys), [50], [2], [2], [power_mw])
    assert done.power_mw == approx([power_mw])
    assert levels(done, "unserved_mw") == [[1.5]]
    assert notes == ["leaves heat unserved"]


@pytest.mark.parametrize("seed", range(40))
def test_whatever_it_is_told_heat_balances_within_every_limit(seed):
    rng = np.random.default_rng(seed)
    slow = {"min_up_h": 2, "min_down_h": 2, "ramp_up_mw_per_h": 0.3, "ramp_down_mw_per_h": 0.3}
    tank = {"capacity_mwh": 3, "initial_mwh": 1, "max_heat_mw": 1, "loss_per_day": 0.3}
    keys = {"boiler": BOILER, "heat_pump": PUMP, "tank": tank, "dump_heat": True}
    keys = {key: value for key, value in keys.items() if rng.random() < 0.6}
    asset = plant(chp=CHP | LEAST | (slow if seed % 2 else {}), **keys)
    prices, (expected, real) = rng.uniform(-50, 150, 8).tolist(), rng.uniform(0, 7, (2, 8))
    order, _ = best(asset, prices, given(asset, expected))
    kept = asset.deliver(order, given(asset, expected))
    if order.level("unserved_mw").max() + order.level("dumped_mw").max() < 1e-6:
        assert kept.power_mw == approx(order.power_mw, abs=1e-6)
    outcome = given(asset, real, {"available": tuple(rng.choice([1, 1, 1, 0.6, 0], 8))})
    habit = asset.unmanaged(horizon(8), asset.state(outcome))
    assert asset.deliver(habit, outcome).power_mw == approx(habit.power_mw, abs=1e-6)
    held = order.at_power(order.power_mw * rng.random(8))
    for done in (habit, asset.deliver(order, outcome), asset.deliver(held, outcome)):
        assert all(each.gives_way for each in asset.review(done, outcome))
