import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.network.site_model import Inverter
from flexbid.planning.model import optimise_day
from tests.flexbid.builders import EXACT, battery, floats
from tests.flexbid.network.small_feeders import chain, heaters, placed


def state_of(*arguments, **keys):
    return optimise_day(placed(*arguments, **keys), EXACT).network


def test_voltage_drop_and_losses_of_three_buses():
    feeder = chain(0.01, 0.02, x_pu=0.03)
    mw, mvar = floats(7, 1, 0.5)[:, None], floats(7, 0.2, 0.1)[:, None]
    # The lines carry 1.5 + 0.3j and 0.5 + 0.1j; the root's own load crosses neither.
    assert_allclose(feeder.squared_voltages(mw, mvar).ravel(), [1, 0.952, 0.926])
    assert_allclose(feeder.losses_mw(mw, mvar), 0.01 * 2.34 + 0.02 * 0.26)


@pytest.mark.parametrize(("enforced", "mw"), [(True, 0.975), (False, 1.5)])
def test_the_lower_limit_holds_back_the_cheap_hour(enforced, mw):
    state = state_of(chain(0.02, 0.03), heaters(1.5), [10, 900], enforced=enforced)
    assert_allclose(state.site_mw[0], [mw, 1.5 - mw], atol=1e-7)
    assert state.voltage_pu[2, 0] == pytest.approx((1 - 0.1 * mw) ** 0.5)


def test_the_hard_limit_outweighs_a_vehicles_target_far_from_the_weakest_bus():
    state = state_of(chain(0.05, 0.45), heaters(1.5), [0, 10_000], at=1)
    assert state.site_mw[0, 0] == pytest.approx(0.975)


def test_the_upper_limit_holds_back_exports():
    store = battery(max_power_mw=2, capacity_mwh=2, initial_mwh=2)
    state = state_of(chain(0.05), {store: 2.0}, [900, 10, 11, 12])
    assert state.site_mw[0, 0] == pytest.approx(-(1.05**2 - 1) / 0.1)


@pytest.mark.parametrize(("saving", "mw"), [(4.9, 0.396), (5.1, 0.7)])
def test_the_preferred_band_is_left_only_when_that_pays(saving, mw):
    # A MW takes 0.05 p.u., at 100 EUR each; 0.98 p.u. is reached at 0.396 MW.
    feeder = chain(0.05, preferred_min_voltage_pu=0.98, voltage_eur_pu_h=100)
    assert state_of(feeder, heaters(0.7), [50, 50 + saving]).site_mw[0, 0] == pytest.approx(mw)


def test_a_line_rating_is_shared_with_reactive_power():
    feeder = chain(0.001, rating_mva=1)
    assert state_of(feeder, heaters(1.5), [10, 90]).site_mw[0, 0] == pytest.approx(1)
    state = state_of(feeder, heaters(1.5), [10, 90], mvar=0.5)
    assert state.site_mw[0, 0] == pytest.approx(0.75**0.5)
    between_corners = state_of(feeder, heaters(1.5), [10, 90], mvar=0.25).flow_mva[1, 0]
    assert 0.965 < between_corners < 1


def test_a_pv_inverter_holds_the_voltage_with_what_it_has_to_spare():
    roofs = Inverter("roofs", 0.5, floats(-0.3, -0.3))
    state = state_of(chain(0.05, x_pu=0.05), heaters(2), [10, 90], mw=-0.3, inverters=(roofs,))
    assert state.site_mvar[0, 0] == pytest.approx(-0.4)
    assert state.site_mw[0, 0] == pytest.approx(0.975 + 0.3 + 0.4)


@pytest.mark.parametrize("enforced", [True, False])
def test_an_inverter_limits_a_planned_asset(enforced):
    keys = {"inverters": (Inverter("battery", 0.6, None),), "enforced": enforced}
    state = state_of(chain(0.001), {battery(): 0.0}, [10, 90], **keys)
    assert_allclose(state.site_mw[0], [0.6, -0.6])
    assert_allclose(state.site_mvar, 0, atol=1e-7)


@pytest.mark.parametrize(("weight", "mw"), [(0, 2), (1, 1.5)])
def test_losses_spread_the_load(weight, mw):
    # 100 (1 + 0.02 p) = 102 (1 + 0.02 (2 - p)) at p = 1.505, and the pieces are 0.25 MW wide.
    state = state_of(chain(0.01, loss_weight=weight), heaters(2, 2), [100, 102])
    assert state.site_mw[0, 0] == pytest.approx(mw)
    assert state.losses_mw[0] == pytest.approx(0.01 * mw**2)


def test_reactive_exchange_is_cancelled_as_far_as_the_inverter_can():
    feeder, roofs = chain(0.001, reactive_eur_mvarh=7), Inverter("roofs", 0.3, np.zeros(3))
    problem = placed(feeder, {}, [50] * 3, mvar=floats(0.2, 0.5, -0.4), inverters=(roofs,))
    planned = optimise_day(problem, EXACT)
    assert_allclose(planned.network.site_mvar[0], [-0.2, -0.3, 0.3])
    assert planned.report.objective_eur == pytest.approx(7 * 0.3)


def test_site_limits_count_the_fixed_demand_and_need_no_feeder():
    limits = {"max_import_mw": 0.8, "max_export_mw": 0.1}
    state = state_of(None, {battery(): 0.0}, [10, 90, 80], mw=0.2, **limits)
    assert_allclose(state.site_mw[0], [0.6, -0.3, -0.3])
