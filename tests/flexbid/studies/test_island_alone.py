"""Diffusion, droop and restoration: what an island does without a plan."""

import numpy as np
import pytest
from scipy.optimize import minimize

from flexbid.studies.resilience.diffusion import Agents, central_mw, diffuse
from flexbid.studies.resilience.droop import share
from flexbid.studies.resilience.restoration import Load, Supply, restoration_sheet


def connected_graph(size, rng):
    links = np.triu(rng.random((size, size)) < 0.1, 1)
    for node in range(1, size):
        links[rng.integers(node), node] = True
    return links | links.T


def test_three_generators_share_401_kw_at_one_marginal_cost():
    # (c - 7.92) / 0.0025 twice, and (c - 7.88) / 0.00388, add up to 401 at c = 8.2894.
    rows = [(200, 0, 150, 7.92, 0.00125), (1, 0, 150, 7.88, 0.00194), (200, 0, 200, 7.92, 0.00125)]
    line = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)
    shared = diffuse(Agents(*np.array(rows).T), line)
    assert shared.converged
    assert shared.shortage_mw == pytest.approx([401] * 3)
    assert shared.supply_mw == pytest.approx([147.75, 105.51, 147.75], abs=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_diffusion_finds_the_central_answer_on_any_connected_graph(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 20)
    least, most = -rng.random(size) * (rng.random(size) < 0.3), rng.uniform(0.1, 3, size)
    slope, curve = rng.uniform(20, 200, size), 10 ** rng.uniform(-1, 2, size)
    demand = rng.dirichlet(np.ones(size)) * rng.uniform(0.05, 0.95) * most.sum()
    best = minimize(
        lambda mw: (slope @ mw + curve @ mw**2) / 100,
        most / 2,
        jac=lambda mw: (slope + 2 * curve * mw) / 100,
        bounds=list(zip(least, most, strict=True)),
        constraints={"type": "eq", "fun": lambda mw: mw.sum() - demand.sum()},
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    agents = Agents(demand, least, most, slope, curve)
    shared = diffuse(agents, connected_graph(size, rng))
    assert shared.converged
    assert shared.shortage_mw == pytest.approx(demand.sum(), abs=1e-4)
    assert shared.supply_mw == pytest.approx(best.x, abs=1e-4)
    assert central_mw(agents) == pytest.approx(best.x, abs=1e-4)


def test_a_shortage_beyond_all_sources_is_not_called_shared():
    rows = [(3, 0, 1, 10, 1), (0, 0, 1, 20, 1)]
    assert not diffuse(Agents(*np.array(rows, float).T), ~np.eye(2, dtype=bool)).converged


@pytest.mark.parametrize(
    ("mismatch", "offsets", "output", "saturated", "uncovered"),
    [
        (0.3, (0, 0), (0.7, 0.6), (False, False), 0),
        # 2 (d + 0.06) + (d - 0.06) = 0.3 at d = 0.08.
        (0.3, (0.06, -0.06), (0.78, 0.52), (False, False), 0),
        (0.9, (0, 0), (1, 0.9), (True, False), 0),
        (1.2, (0, 0), (1, 1), (True, True), 0.2),
        (-1.5, (0, 0), (0, 0), (True, True), -0.5),
    ],
)
def test_droop_shares_by_gain_and_charge(mismatch, offsets, output, saturated, uncovered):
    limits = np.zeros(2), np.ones(2)
    found = share(mismatch, np.full(2, 0.5), limits, np.array([2.0, 1]), np.array(offsets))
    assert found.output_mw == pytest.approx(output)
    assert tuple(found.is_saturated) == saturated
    assert found.uncovered_mw == pytest.approx(uncovered)


def test_eight_steps_restore_75_of_89_8_kw():
    others = [Supply("c", 15), Supply("b", 20), Supply("d", 10)]
    loads = [Load("one", 40, 1, 4), Load("two", 5, 2), Load("three", 20, 3, 4)]
    loads += [Load("four", 20, 3, 2), Load("five", 4.8, 3)]
    sheet = restoration_sheet(Supply("a", 30), others, loads)
    assert [(each.switching_step, each.asset, each.power_mw) for each in sheet] == [
        *[(1, "a", 30), (2, "one", 30), (3, "b", 20), (4, "one", 10), (4, "two", 5)],
        *[(4, "three", 5), (5, "c", 15), (6, "three", 15), (7, "d", 10), (8, "four", 10)],
        *[(None, "four", 10), (None, "five", 4.8)],
    ]


def test_a_block_beyond_the_forming_unit_stays_off_however_much_else_there_is():
    sheet = restoration_sheet(Supply("a", 1), [Supply("sun", 9)], [Load("mill", 2, 1)])
    assert [each.action for each in sheet] == ["form the grid", "leave off"]


def test_a_small_load_does_not_take_the_room_that_a_critical_one_waits_for():
    loads = [Load("shop", 1, 2), Load("ward", 6, 1, 2)]
    sheet = restoration_sheet(Supply("a", 4), [Supply("b", 2)], loads)
    assert [each.asset for each in sheet if each.action == "leave off"] == ["shop"]
