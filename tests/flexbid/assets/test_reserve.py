"""Upward reserve, which must last for two hours and be there within half an hour."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.generator import Generator
from flexbid.assets.reserve import Holding, Readiness
from flexbid.optimization.blocks import compile_unit
from flexbid.planning.reserve import Reserve
from flexbid.planning.schedule import plan_assets
from tests.flexbid.assets.planning import context, plan_of
from tests.flexbid.builders import EXACT, battery, floats, horizon, problem

READY = Readiness(lasts_h=2, within_h=0.5)


def engine(**keys):
    defaults = {"min_power_mw": 1, "max_power_mw": 4, "cost_eur_mwh": 50}
    return Generator(name="it", kind="generator", **defaults | keys)


def store(**keys):
    return battery(**{"name": "it", "capacity_mwh": 4, "initial_mwh": 2} | keys)


def planned(asset, prices, required_mw, given=None, **keys):
    span, state = horizon(len(prices)), asset.state(given or context(len(prices)))
    task = replace(
        problem({}, prices, **keys),
        units=(compile_unit(Holding(asset, READY), span, state),),
        reserve=Reserve(np.zeros(len(prices)) + required_mw, READY),
    )
    schedule = plan_assets(task, {asset: state}, span, EXACT)
    return schedule.plans["it"].power_mw, list(schedule.fallbacks)


@pytest.mark.parametrize(
    ("asset", "power_mw", "available", "held_mw"),
    [
        (engine(), [0, -1, -3], (), [0, 3, 1]),
        (engine(), [-1, -1, 0], (1, 0.5, 0), [3, 1, 0]),
        (engine(min_power_mw=0), [0, -1, -4], (), [4, 3, 0]),
        (engine(inverter_mva=2), [-1, -2, -3], (), [1, 0, 0]),
        (engine(ramp_up_mw_per_h=2), [-1, -2.5, -1], (), [1, 0.25, 1]),
        (engine(daily_fuel_mwh=10, fuel_efficiency=0.5), [-1, -2, -2], (), [2, 1, 0]),
        (store(), [1, 0, -0.75], (), [1, 1, 0.25]),
        (store(), [0, 0, 0], (1, 0.5, 0), [1, 0.5, 0]),
        (store(min_mwh=1, discharge_efficiency=0.8), [0, 1, -0.8], (), [0.4, 0.4, 0.2]),
        (store(max_daily_cycles=0.25), [0, -0.5, -0.5], (), [0.5, 0.25, 0]),
    ],
)
def test_what_a_plan_holds(asset, power_mw, available, held_mw):
    day = context(3, available=available)
    done = asset.deliver(plan_of(*power_mw), day)
    assert_allclose(asset.reserve_mw(done, horizon(3), asset.state(day), READY), held_mw, atol=1e-9)


@pytest.mark.parametrize(
    ("asset", "prices", "required_mw", "power_mw"),
    [
        (engine(), [0, 99], 1, [-1, -3]),
        (engine(min_power_mw=0), [0, 99], 1, [0, -3]),
        (engine(ramp_up_mw_per_h=2, initial_mw=1), [99, 99], 0.5, [-2, -3]),
        (engine(daily_fuel_mwh=5), [90, 99], 1, [-1, -2]),
        (store(), [99, 0], 0.25, [-0.75, 0.75]),
        (store(min_mwh=1), [99, 0], 0.25, [-0.5, 0.5]),
        (store(max_daily_cycles=0.2), [99, 0], 0.25, [-0.3, 0.3]),
    ],
)
def test_a_plan_leaves_just_the_reserve(asset, prices, required_mw, power_mw):
    found_mw, notes = planned(asset, prices, required_mw)
    assert_allclose(found_mw, power_mw, atol=1e-7)
    assert not notes


def test_a_reserve_that_an_outage_takes_gives_way_and_says_so():
    power_mw, notes = planned(engine(), [99, 99], 2, context(2, available=(1, 0.5)))
    assert_allclose(power_mw, [-2, -1])
    assert notes == ["the plan does not hold the reserve: 1 MW short at 01:00"]


def test_the_connection_is_not_overloaded_for_the_reserve():
    """Running would export 0.1 MW too much, which by its price alone is worth 3 MW of reserve."""
    power_mw, notes = planned(engine(), [99], 3, headroom=(-0.9, 9))
    assert_allclose(power_mw, [0], atol=1e-7)
    assert notes == ["the plan does not hold the reserve: 3 MW short at 00:00"]


def test_a_battery_keeps_its_promise_before_the_reserve():
    power_mw, notes = planned(store(final_mwh=1), [40, 50], floats(1, 1))
    assert_allclose(power_mw, [0, -1], atol=1e-7)
    assert notes == ["the plan does not hold the reserve: 1 MW short at 01:00"]
