"""Local trading with grid prices of 120 and 20, so local ones of 75 and 65."""

import numpy as np
import pytest

from flexbid.assets.battery import Battery, Charge
from flexbid.members.member import Member
from flexbid.members.rates import Rates
from flexbid.network.settings import Site
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon
from flexbid.studies.exchange import balance
from flexbid.studies.settings import LocalTradingSettings
from flexbid.studies.trading import LocalMarket

HOURS = Horizon((1.0, 1.0), (0, 60))
GRID = Rates(np.ones(2), np.full(2, 120.0), np.full(2, 20.0))
BATTERY = Battery(name="b", kind="battery", max_power_mw=1, capacity_mwh=1)


def site(*fixed_mw, battery=False):
    units = (compile_unit(BATTERY, HOURS, Charge(0.0)),) if battery else ()
    return Member(Site(name="s"), units, np.array(fixed_mw, float))


def market(*members, **keys):
    settings = LocalTradingSettings(tariff="grid", **{"tolerance": 1e-4} | keys)
    return LocalMarket(members, GRID, settings, SolverSettings())


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_surplus_goes_to_the_neighbour_at_the_local_prices(method):
    pair = market(site(-2, 0), site(1, 1))
    trading = getattr(pair, method)()
    assert pair.alone_eur == pytest.approx([-40, 240])
    assert pair.utopia_eur == pytest.approx([-130, 150])
    assert trading.agreement.local_mw == pytest.approx(np.array([[-1, 0], [1, 0]]), abs=1e-3)
    assert trading.cost_eur == pytest.approx([-65 - 20, 75 + 120], abs=0.1)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_battery_serves_others_only_as_far_as_it_loses_nothing(method):
    # It gains 45 on 0.1 MWh for itself, and loses 10 on each MWh that it passes on.
    three = market(site(-2, 0), site(0, 2), site(0, 0.1, battery=True))
    trading = getattr(three, method)()
    assert trading.agreement.converged
    assert trading.agreement.local_mw[2] == pytest.approx([0.55, -0.45], abs=5e-3)
    assert trading.cost_eur[2] == pytest.approx(three.alone_eur[2], abs=0.05)


def test_the_interior_point_solve_of_large_markets_finds_the_same_cost(monkeypatch):
    three = market(site(-2, 0), site(0, 2), site(0, 0.1, battery=True))
    simplex_eur = three.central().cost_eur
    monkeypatch.setattr("flexbid.studies.trading._SIMPLEX_SITES", 0)
    assert three.central().cost_eur == pytest.approx(simplex_eur, abs=1e-3)


def test_rounds_cut_short_still_balance_and_leave_nobody_worse_off():
    three = market(site(-2, 0), site(0, 2), site(0, 0.1, battery=True), max_iterations=1)
    trading = three.admm()
    assert not trading.agreement.converged
    assert trading.agreement.local_mw.sum(axis=0) == pytest.approx([0, 0], abs=1e-9)
    assert (trading.cost_eur - trading.rebate_eur <= three.alone_eur + 1e-9).all()


def test_balancing_cuts_only_the_long_side():
    offers_mw = np.array([[3.0, 1], [1, 1], [-2, 0]])
    assert balance(offers_mw).tolist() == [[1.5, 0], [0.5, 0], [-2, 0]]
