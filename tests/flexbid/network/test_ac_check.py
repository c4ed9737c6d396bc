from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flexbid import demo
from flexbid.network import ac
from flexbid.network.feeder import read_feeder
from flexbid.network.settings import FeederSettings
from flexbid.planning.model import optimise_day
from flexbid.planning.schedule import plan_assets
from tests.flexbid.builders import EXACT, floats, horizon
from tests.flexbid.network.small_feeders import ac_voltage_pu, chain, heaters, placed


def at_full_load(folder, prefix=""):
    tables = {name: f"{prefix}{name}.csv" for name in ("buses", "lines")}
    feeder = read_feeder(FeederSettings(**tables, base_kv=12.66), folder)
    flow = ac.power_flow(feeder, feeder.load_mw[:, None], feeder.load_mvar[:, None])
    return pd.Series(flow.voltage_pu[:, 0], feeder.buses), flow.losses_mw[0]


def schedule_of(feeder, states, prices, **keys):
    return plan_assets(placed(feeder, states, prices, **keys), states, horizon(len(prices)), EXACT)


def test_the_shipped_feeder_gives_the_known_figures():
    voltage_pu, losses_mw = at_full_load(Path(demo.__file__).parent, "ieee33_")
    assert (voltage_pu.idxmin(), round(voltage_pu.min(), 4)) == ("18", 0.9131)
    assert losses_mw == pytest.approx(0.20268, abs=5e-6)


@pytest.mark.cases
def test_every_voltage_of_the_reference_case(cases):
    expected = pd.read_csv(cases / "ieee33/buses.csv", dtype={"bus": str})
    voltage_pu, _ = at_full_load(cases / "ieee33")
    assert_allclose(voltage_pu[expected["bus"]], expected["expected_voltage_pu"], atol=1e-6)


def test_tightening_removes_a_voltage_breach_that_only_the_ac_flow_sees():
    feeder = chain(0.05, ac_check=True)
    first = optimise_day(placed(feeder, heaters(1.5), [10, 90]), EXACT).network
    assert first.power_flow.voltage_pu[1, 0] == pytest.approx(ac_voltage_pu(0.05, 0.975))
    assert first.power_flow.voltage_pu[1, 0] < 0.949
    schedule = schedule_of(feeder, heaters(1.5), [10, 90])
    assert not schedule.fallbacks
    # The exact limit is 0.95 * 0.05 / r = 0.95 MW.
    assert 0.94 < schedule.plans["heaters"].power_mw[0] <= 0.95


def test_tightening_leaves_room_in_a_line_for_its_losses():
    schedule = schedule_of(chain(0.02, rating_mva=1, ac_check=True), heaters(1.5), [10, 90])
    assert not schedule.fallbacks
    # 1 MW sent at 1 p.u. loses 0.02 MW.
    assert 0.975 < schedule.plans["heaters"].power_mw[0] <= 0.98


@pytest.mark.parametrize(
    ("feeder", "keys", "note"),
    [
        # The far voltage is (1 + sqrt(0.7)) / 2 = 0.9183.
        (chain(0.02, 0.03, ac_check=True), {}, "bus c is 0.0317 p.u. outside its band at 01:00"),
        (chain(0.001, rating_mva=1), {}, "the line to bus b is 0.500 MVA over at 01:00"),
        (None, {"max_import_mw": 1.2}, "site 'farm' is 0.300 MW over its connection at 01:00"),
    ],
)
def test_a_breach_that_no_plan_mends_is_noted_and_not_made_worse(feeder, keys, note):
    schedule = schedule_of(feeder, heaters(0.5), [90, 10], mw=floats(0, 1.5), **keys)
    assert schedule.fallbacks == (f"no plan fits the network: {note}",)
    assert_allclose(schedule.plans["heaters"].power_mw, [0.5, 0], atol=1e-7)


def test_a_collapse_is_noted_and_spoils_only_its_own_period():
    schedule = schedule_of(chain(0.05, ac_check=True), heaters(0.5), [90, 10], mw=floats(0, 6))
    assert "the AC power flow has no solution" in schedule.fallbacks[0]
    voltage_pu = schedule.network.state.power_flow.voltage_pu[1]
    assert_allclose(voltage_pu, [ac_voltage_pu(0.05, 0.5), np.nan])


@pytest.mark.parametrize("wanted", [True, False])
def test_a_missing_solver_is_noted_if_the_check_is_wanted(monkeypatch, wanted):
    monkeypatch.setattr(ac, "find_spec", lambda _: None)
    schedule = schedule_of(chain(0.05, ac_check=wanted), heaters(1.5), [10, 90])
    assert ["install the feeder extra" in note for note in schedule.fallbacks] == [True] * wanted
    assert schedule.plans["heaters"].power_mw[0] == pytest.approx(0.975)
