from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.generator import Generator, Running
from flexbid.optimization.blocks import compile_unit
from flexbid.planning.model import optimise_plans
from tests.flexbid.assets.planning import best, context, plan_of, said
from tests.flexbid.builders import EXACT, horizon, problem


def unit(**keys):
    defaults = {"min_power_mw": 1, "max_power_mw": 4, "cost_eur_mwh": 50}
    return Generator(name="gas", kind="generator", **defaults | keys)


@pytest.mark.parametrize(
    ("keys", "prices", "output", "cost"),
    [
        ({"quadratic_cost_eur_mw2h": 5, "cost_segments": 3}, [70, 80], [2, 3], -65),
        ({"cost_blocks": [[2, 0], [4, 30]]}, [60, 90], [2, 4], -120),
        ({"start_eur": 30, "stop_eur": 5}, [60, 40, 60, 0], [4, 1, 4, 0], -35),
        ({"start_eur": 41}, [60], [0], 0),
        ({"ramp_up_mw_per_h": 1.5}, [60, 60, 60], [1.5, 3, 4], -85),
        ({"ramp_down_mw_per_h": 1.5, "initial_mw": 4}, [0, 0, 0], [2.5, 1, 0], 175),
        ({"min_up_h": 3}, [90, 40, 40, 40], [4, 1, 1, 0], -140),
        ({"min_down_h": 2}, [90, 0, 60], [4, 0, 0], -160),
        ({"daily_fuel_mwh": 12, "fuel_efficiency": 0.5}, [60, 80, 70], [0, 4, 2], -160),
        ({"min_power_mw": 4}, [60, 40], [4, 0], -40),
        ({"min_power_mw": 0, "ramp_up_mw_per_h": 1}, [60, 60], [1, 2], -30),
    ],
)
def test_by_hand(keys, prices, output, cost):
    plan, objective = best(unit(**keys), prices)
    assert_allclose(-plan.power_mw, output, atol=1e-6)
    accounts = unit(**keys).costs_eur(plan, plan_of()).sum() + plan.power_mw @ prices
    assert (objective, accounts) == pytest.approx((cost, cost), abs=1e-3)


def test_a_run_carries_across_midnight_and_pays_no_second_start():
    asset, before = unit(min_up_h=3, start_eur=99), plan_of(0, 0, -2)
    plan, _ = best(asset, [0, 0, 0], context(before=before))
    assert_allclose(plan.power_mw, [-1, -1, 0])
    assert_allclose(asset.costs_eur(plan, before), [50, 50, 0])


def test_minimum_times_count_hours_and_not_steps():
    plan, cost = best(unit(min_up_h=1.5), [150, 40, 40, 40], hours=(0.25, 0.25, 1.0, 2.0))
    assert_allclose(plan.power_mw, [-4, -1, -1, 0])
    assert cost == pytest.approx(-100 + 2.5 + 10)


@pytest.mark.parametrize("seed", range(6))
def test_against_every_pattern_of_on_and_off(seed):
    prices = np.random.default_rng(seed).uniform(0, 90, 7)
    costs = []
    for on in product((0, 1), repeat=7):
        runs = [(key, len(list(run))) for key, run in groupby((0, 0, *on))]
        if all(length >= 2 + key for key, length in runs[:-1]):
            switching = sum(7 + 13 * key for key, _ in runs[1:])
            costs.append(switching + (5 + np.minimum(50 - prices, 4 * (50 - prices))) @ on)
    asset = unit(min_up_h=3, min_down_h=2, start_eur=20, stop_eur=7, no_load_eur_per_h=5)
    assert best(asset, prices)[1] == pytest.approx(min(costs), abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "power", "fault"),
    [
        ({}, (0, -0.7), "is outside its power range in period 2"),
        ({"ramp_up_mw_per_h": 1}, (-1, -3), "ramps up too fast in period 2"),
        ({"ramp_down_mw_per_h": 1}, (-3, 0), "ramps down too fast in period 2"),
        ({"min_up_h": 2}, (-1, 0), "switches before its minimum time in period 2"),
        ({"min_down_h": 2}, (-1, 0, -1), "switches before its minimum time in period 3"),
        ({"daily_fuel_mwh": 5}, (-3, -3), "exceeds daily_fuel_mwh by 1 in period 2"),
    ],
)
def test_a_broken_plan_is_named(keys, power, fault):
    asset = unit(**keys)
    assert said(asset.violations(plan_of(*power), horizon(len(power)), asset.state(context()))) == [
        fault
    ]


def test_fuel_gives_way_by_no_more_than_the_minimum_run_burns():
    asset, state = unit(daily_fuel_mwh=9), Running(1, 2, 1.5)
    plan = optimise_plans(problem({asset: state}, [900, 900, 900]), EXACT)[0]["gas"]
    assert_allclose(plan.power_mw, [-1, -1, 0])
    assert said(asset.violations(plan, horizon(3), state)) == ["exceeds daily_fuel_mwh by 0.5"]


def test_a_late_start_counts_the_hours_that_it_commits_tomorrow():
    """The last hour earns 4 x 20, and each of the two that follow loses 1 x 50."""
    asset, prices = unit(min_up_h=3), [0, 70, 0, 0]
    assert_allclose(best(asset, prices[:2])[0].power_mw, [0, -4])
    assert_allclose(best(asset, prices, ahead=2)[0].power_mw, 0)


def test_it_keeps_tomorrows_fuel_for_its_ramp_down():
    """From 3 MW, coming down by 1 an hour burns 2 + 1 MWh. Today's own fuel would allow 6 MW."""
    asset = unit(min_power_mw=0, ramp_down_mw_per_h=1, daily_fuel_mwh=3, max_power_mw=9)
    task = problem({}, [9000, 0, 0, 0])
    units = (compile_unit(asset, replace(horizon(4), ahead=3), Running(0, 0, 6)),)
    assert_allclose(
        optimise_plans(replace(task, units=units), EXACT)[0]["gas"].power_mw, [-3, -2, -1, 0]
    )


@pytest.mark.parametrize(
    ("available", "planned", "delivered"),
    [
        ((0, 0, 1), [0, 0, 1], [0, 0, 1]),
        ((1, 0.5, 0.5), [3, 2, 2], [3, 2, 2]),
        ((1, 1, 0.2), [3, 4, 0], [3, 3, 0]),
    ],
)
def test_an_outage_overrides_the_ramp_and_the_minimum_run(available, planned, delivered):
    asset = unit(ramp_up_mw_per_h=1, ramp_down_mw_per_h=1, min_up_h=9)
    given = context(before=plan_of(-2), available=available)
    assert_allclose(-best(asset, [99, 99, 99], given)[0].power_mw, planned, atol=1e-7)
    assert_allclose(-asset.deliver(plan_of(-3, -3, -3), given).power_mw, delivered)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"min_power_mw": 5}, "min_power_mw = 5 is above max_power_mw = 4"),
        ({"initial_mw": 0.5}, "initial_mw = 0.5 is not 0 or 1 to 4"),
        ({"min_up_h": 3, "daily_fuel_mwh": 2}, "gives 3 MWh, but daily_fuel_mwh allows only 2"),
        ({"cost_blocks": [[2, 9], [4, 8]]}, r"\[4.0, 8.0\] does not rise"),
    ],
)
def test_contradictions_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        unit(**keys)


def test_a_start_in_the_very_first_period_still_binds_on_the_second_day():
    assert unit(min_up_h=30).state(context(before=plan_of(*[-1] * 24))).locked_h == 6
    assert unit(min_up_h=30).state(context(before=plan_of(*[-1] * 48))).locked_h == 0
