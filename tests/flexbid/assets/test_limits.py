from datetime import date

import pytest
from numpy.testing import assert_allclose

from flexbid.assets.battery import Charge
from flexbid.assets.shiftable import Due
from flexbid.grid import Grid
from flexbid.plan import Horizon, Plan
from tests.flexbid.assets.planning import said
from tests.flexbid.builders import MADRID, NAN, battery, floats, horizon, shiftable


@pytest.mark.parametrize(
    ("power", "stored", "faults"),
    [
        ((1, -0.5, 0), (1.5, 1, 1), []),
        ((0, 1.6, -0.8), (1, 1.8, 1), ["exceeds max_power_mw in period 2"]),
        ((0.5, -0.5, 0), (1.5, 1, 1), ["breaks the energy balance in period 1"]),
        ((1, 1, -1), (1.5, 2, 1), ["exceeds capacity_mwh in period 2"]),
        ((-1.2, 1.2, 1.2), (-0.2, 0.4, 1), ["is below min_mwh in period 1"]),
        ((0, 0, -1), (1, 1, 0), ["ends the day at 0 MWh, not 1"]),
        ((0, NAN, 0), (1, 1, 1), ["breaks the energy balance in period 2"]),
    ],
)
def test_a_battery_names_the_limit_that_a_plan_breaks(power, stored, faults):
    asset = battery(max_power_mw=1.5, capacity_mwh=1.9, initial_mwh=1, charge_efficiency=0.5)
    plan = Plan.of(horizon(3), floats(*power), floats(*stored))
    assert said(asset.violations(plan, horizon(3), Charge(1.0))) == faults


@pytest.mark.parametrize(
    ("power", "faults"),
    [
        ((1, 0.5, 0, 0), []),
        ((0, 1.5, 0, 0), ["exceeds max_power_mw or leaves its window in period 2"]),
        ((1, 0, 0, 0.5), ["exceeds max_power_mw or leaves its window in period 4"]),
        ((1, 1, -0.5, 0), ["produces power in period 3"]),
        ((1, 0, 0, 0), ["serves 1 MWh, not 1.5"]),
        ((1, 0.5, NAN, 0), ["serves nan MWh, not 1.5 in period 4"]),
    ],
)
def test_shiftable_demand_names_the_limit_that_a_plan_breaks(power, faults):
    asset = shiftable(daily_energy_mwh=1.5, window="00:00-03:00")
    assert (
        said(asset.violations(Plan.of(horizon(4), floats(*power)), horizon(4), Due(1.5))) == faults
    )


def test_unmanaged_demand_spreads_evenly_over_its_window():
    plan = shiftable(window="23:00-01:30").unmanaged(horizon(24), Due(1.0))
    assert_allclose(plan.power_mw, [0.4, 0.2, *[0] * 21, 0.4])


def test_an_unmanaged_battery_returns_to_its_initial_charge():
    asset = battery(initial_mwh=0.5, charge_efficiency=0.5, discharge_efficiency=0.8)
    assert_allclose(asset.unmanaged(horizon(2), Charge(0.0)).power_mw, [0.5, 0.5])
    assert_allclose(asset.unmanaged(horizon(2), Charge(1.0)).power_mw, [-0.2, -0.2])


def test_a_window_shortened_by_the_clock_change_serves_what_it_can_and_says_so():
    day = date(2025, 3, 30)
    short = Horizon.of(Grid.of_days(day, day, 60, MADRID), MADRID)
    asset = shiftable(daily_energy_mwh=3, window="01:00-04:00")
    plan = asset.unmanaged(short, Due(3.0))
    assert plan.power_mw.sum() == 2
    assert said(asset.violations(plan, short, Due(3.0))) == ["serves 2 MWh, not 3"]
