from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.network.site_model import Inverter
from flexbid.planning.model import optimise_day
from flexbid.planning.signals import site_signals
from flexbid.scenarios.sets import Scenarios
from tests.flexbid import builders
from tests.flexbid.builders import EXACT, battery, floats, periods
from tests.flexbid.network.small_feeders import chain, heaters, placed


def signal_of(problem):
    (signal,) = site_signals(problem, optimise_day(problem, EXACT).network, EXACT)
    return signal


@pytest.mark.parametrize(
    ("feeder", "added"),
    [
        # A MW at c displaces a MW to the dear hour. At b it takes 2/5 of the voltage,
        (chain(0.02, 0.03), [0, 32, 80]),
        # but all of the first line.
        (replace(chain(0.001, 0.001), rating_mva=floats(np.inf, 1, 5)), [0, 80, 80]),
        (replace(chain(0.001, 0.001), rating_mva=floats(np.inf, 5, 1)), [0, 0, 80]),
    ],
)
def test_a_binding_limit_is_priced_at_what_it_displaces(feeder, added):
    state = optimise_day(placed(feeder, heaters(1.5), [10, 90]), EXACT).network
    assert_allclose(state.marginal_eur_mwh.T, [added, [0, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("step_h", [1, 0.25])
@pytest.mark.parametrize(
    ("keys", "mw"),
    [
        ({}, 0.1),
        ({}, -1.3),
        ({"rating_mva": 0.7}, 0.1),
        ({"preferred_min_voltage_pu": 0.97, "reactive_eur_mvarh": 2}, 0.1),
    ],
)
def test_local_prices_match_finite_differences(keys, mw, step_h):
    feeder, prices = chain(0.02, 0.03, x_pu=0.01, loss_weight=1, **keys), floats(10, 90, 40)
    # Two limits that bind at once would leave the price between them open.
    feeder = replace(feeder, rating_mva=feeder.rating_mva * [1, 1, 2])
    base = placed(feeder, heaters(1.4 * step_h), prices, mw=mw, mvar=0.1)
    if step_h != 1:
        short = Scenarios.certain(periods(3, 15), prices)
        units = builders.problem(heaters(1.4 * step_h), short).units
        base = replace(base, prices=short, units=units)
    planned, held, more_mw = optimise_day(base, EXACT), base.network.feeder, 1e-5
    slopes = np.zeros((3, 3))
    for place in np.ndindex(3, 3):
        fixed_mw = held.fixed_mw.copy()
        fixed_mw[place] += more_mw
        network = replace(base.network, feeder=replace(held, fixed_mw=fixed_mw))
        cost_eur = optimise_day(replace(base, network=network), EXACT).report.objective_eur
        slopes[place] = (cost_eur - planned.report.objective_eur) / (more_mw * step_h)
    assert_allclose(planned.network.marginal_eur_mwh, slopes, atol=0.01)
    assert np.abs(slopes - planned.network.loss_eur_mwh).max() > 10  # A limit binds.


def test_the_terms_of_a_signal():
    keys = {"mw": floats(1, -1), "transformer_mva": 2, "transformer_loss": 0.03}
    signal = signal_of(placed(chain(0.01, loss_weight=1), {}, [100, 50], **keys))
    assert_allclose(signal.loss_eur_mwh, [2, -1])  # 2 r P, at the price.
    assert_allclose(signal.transformer_eur_mwh, [3, -1.5])  # 2 * 3% * half its rating.
    assert_allclose(signal.signal_eur_mwh, [105, 47.5])
    assert_allclose(signal.response_mw, [1, -1])


def test_the_answer_follows_the_signal_and_not_the_market():
    keys = {"mw": floats(2, 0), "transformer_mva": 4, "transformer_loss": 0.1}
    signal = signal_of(placed(None, heaters(1), [100, 105], **keys))
    assert_allclose(signal.net_load_mw, [3, 0])
    assert_allclose(signal.signal_eur_mwh, [115, 105])
    assert_allclose(signal.response_mw, [2, 1])


@pytest.mark.parametrize(
    "keys", [{"max_import_mw": 0.6}, {"inverters": (Inverter("battery", 0.6, None),)}]
)
def test_the_answer_keeps_to_the_sites_own_limits(keys):
    signal = signal_of(placed(chain(0.001), {battery(): 0.0}, [10, 90], **keys))
    assert_allclose(signal.response_mw, [0.6, -0.6])
