from datetime import UTC, datetime

import numpy as np
import pytest

from flexbid.assets.shiftable import Due, Shiftable
from flexbid.grid import Grid
from flexbid.market.orders import Curves
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.lots import best_lots
from flexbid.optimization.risk import Risk
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon
from flexbid.planning.model import Problem, optimise_plans
from flexbid.scenarios.sets import Scenarios

START = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("weight", "power_mw", "objective_eur"), [(0.05, [1, 0], 0.95 * 28 + 5), (0.5, [0, 1], 40)]
)
def test_risk_aversion_leaves_the_hour_that_is_cheap_on_average_but_can_spike(
    weight, power_mw, objective_eur
):
    grid = Grid(START, 60, 2)
    prices = Scenarios(grid, np.array([[20.0, 40], [100, 40]]), np.array([0.9, 0.1]))
    nothing = Scenarios.certain(grid, np.zeros(2))
    asset = Shiftable(name="a", kind="shiftable", max_power_mw=1, daily_energy_mwh=1)
    problem = Problem(
        units=(compile_unit(asset, Horizon((1.0, 1.0), (0, 60)), Due(1.0)),),
        prices=Scenarios.certain(grid, prices.mean),
        demand_mw=np.zeros(2),
        position_mw=np.zeros(2),
        headroom_mw=(np.full(2, -9), np.full(2, 9)),
        imbalance=None,
        risk=Risk(weight, 0.9, prices, np.zeros(2, int), nothing),
    )
    plans, report = optimise_plans(problem, SolverSettings())
    assert plans["a"].power_mw == pytest.approx(power_mw)
    assert report.objective_eur == pytest.approx(objective_eur)


@pytest.mark.parametrize(("band_mw", "lots_mw"), [(None, [2.3, 2.0]), ((1.05, 1.25), [2.2, 2.1])])
def test_lots_cover_more_at_the_price_where_a_deficit_is_dearer(band_mw, lots_mw):
    grid = Grid(START, 60, 1)
    demand = Scenarios.equally_likely(grid, np.array([[1.0], [1.15], [1.3]]))
    band = band_mw and tuple(np.array([edge]) for edge in band_mw)
    even = Imbalance(demand, np.array([[10.0]]), np.array([[10.0]]), band)
    tilted = Imbalance(demand, np.array([[2.0], [30]]), np.array([[30.0], [2]]), band)
    planned = Curves(grid, np.array([[50.0]]), np.array([[2.15]]))
    found = best_lots(planned, even, np.array([[10.0], [90]]), tilted, 0.1)
    assert found.ravel() == pytest.approx(lots_mw)
