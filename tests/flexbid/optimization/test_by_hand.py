import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.solver import solve
from flexbid.planning.model import optimise_curves, optimise_plans
from flexbid.scenarios.sets import Scenarios
from tests.flexbid.builders import EXACT, battery, floats, periods, problem, shiftable


def plan(asset, state, prices, **keys):
    plans, report = optimise_plans(problem({asset: state}, prices, **keys), EXACT)
    return plans[asset.name], report.objective_eur


@pytest.mark.parametrize(("minutes", "hours"), [(60, 1), (15, 0.25)])
def test_arbitrage_pays_for_both_losses(minutes, hours):
    asset = battery(charge_efficiency=0.9, discharge_efficiency=0.8)
    best, cost = plan(asset, 0, [10, 100], minutes=minutes)
    assert_allclose(best.power_mw, [1, -0.72])
    assert_allclose(best.stored_mwh, [0.9 * hours, 0])
    assert cost == pytest.approx((10 - 72) * hours, abs=1e-3)


@pytest.mark.parametrize("prices", [[80, 99], [0, 0]])
def test_a_battery_idles_when_the_spread_does_not_cover_its_losses(prices):
    assert_allclose(plan(battery(charge_efficiency=0.8), 0, prices)[0].power_mw, 0)


def test_a_full_battery_burns_no_energy_at_negative_prices():
    # Charging and discharging at once would earn 50 in each hour.
    best, cost = plan(battery(initial_mwh=1, charge_efficiency=0.5), 1, [-100, -100])
    assert_allclose(best.power_mw, [-0.5, 1])
    assert cost == pytest.approx(-50, abs=1e-3)


def test_a_wrapping_window_uses_both_ends_of_the_day_and_part_periods():
    prices = [30, 10, *[0] * 20, 20, 40]
    best, _ = plan(shiftable(daily_energy_mwh=1.5, window="22:45-01:30"), 1.5, prices)
    assert_allclose(best.power_mw, [0.75, 0.5, *[0] * 20, 0.25, 0])


def test_the_connection_limits_both_directions():
    best, _ = plan(battery(), 0, [10, 20, 90, 80], headroom=(-0.7, 0.6))
    assert_allclose(best.power_mw, [0.6, 0.4, -0.7, -0.3])


@pytest.mark.parametrize(
    ("long", "short", "band", "most", "position"),
    [
        (10, 10, None, 9, 3),
        (10, 30, None, 9, 4),
        (90, 10, None, 9, 1),
        (90, 10, (1.5, 4.5), 9, 1.5),
        (1, 99, (1.5, 4.5), 9, 4.5),
        (10, 30, None, 2.5, 2.5),
    ],
)
def test_the_position_is_the_newsvendor_quantile(long, short, band, most, position):
    demand = Scenarios.equally_likely(periods(1), floats([5], [1], [4], [2], [3]))
    imbalance = Imbalance(demand, floats(long), floats(short), band and tuple(map(floats, band)))
    task = problem({}, [-20], position=2, imbalance=imbalance)
    curves, _ = optimise_curves(task, np.zeros((1, 1), int), (-9, most), EXACT)
    assert_allclose(curves.quantities_mw, [[position - 2]], atol=1e-7)


def test_a_limit_whose_margins_overlap_gives_way_around_their_middle():
    program = Program()
    power = program.variables(1, -9, 9)
    program.minimise(program.excess(Linear.of(power), np.array([3.0]), np.array([1.0])).amount)
    assert solve(program, EXACT).values[power] == pytest.approx([2])
