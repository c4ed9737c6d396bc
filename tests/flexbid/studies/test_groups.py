"""Tariff groups for 1 MW generators in one hour at 45 EUR/MWh."""

import numpy as np
import pytest

from flexbid.assets.generator import Generator
from flexbid.plan import Horizon, Plan
from flexbid.studies.groups import cluster, regroup
from flexbid.studies.settings import TariffGroupSettings
from tests.flexbid.assets.planning import context

HOUR = Horizon((1.0,), (0,))
COSTS = {"cheap": 10, "middling": 20, "dear": 42, "idle": 90}


def day(_):
    return context(1)


def merit_order(assets):
    return {a.name: Plan.of(HOUR, np.array([-1.0 * (a.cost_eur_mwh < 45)])) for a in assets}


def outcomes(**keys):
    assets = [
        Generator(name=name, kind="generator", max_power_mw=1, cost_eur_mwh=cost)
        for name, cost in COSTS.items()
    ]
    return regroup(assets, merit_order, np.array([45.0]), day, TariffGroupSettings(**keys))


def test_the_mean_moves_money_within_a_group_and_leaves_the_idle_out():
    found = outcomes(groups=2)
    assert [o.tariff_group for o in found] == ["generator-1", "generator-1", "generator-2", None]
    assert [o.owner_gain_eur for o in found] == [5, -5, 0, 0]
    assert sum(o.aggregator_gain_eur for o in found) == 0


def test_the_highest_price_loses_no_owner_anything():
    found = outcomes(groups=1, rule="max")
    assert [o.owner_gain_eur for o in found] == [32, 22, 0, 0]
    assert sum(o.aggregator_gain_eur for o in found) == -54


def test_an_asset_priced_out_by_its_group_is_rescheduled():
    def with_a_must_run(assets):
        plans = merit_order(assets)
        return plans | {"idle": Plan.of(HOUR, np.array([-1.0]))}

    assets = [
        Generator(name=name, kind="generator", max_power_mw=1, cost_eur_mwh=COSTS[name])
        for name in ("cheap", "idle")
    ]
    settings = TariffGroupSettings(groups=1)
    cheap, _ = regroup(assets, with_a_must_run, np.array([45.0]), day, settings)
    assert (cheap.group_eur_mwh, cheap.scheduled_mwh, cheap.rescheduled_mwh) == (50, 1, 0)
    assert cheap.aggregator_gain_eur == pytest.approx(10 - 45)


def test_energy_counts_as_much_as_price_and_equal_points_share_a_group():
    points = np.array([[0.001, 50], [0.001, 51], [0.009, 52], [0.009, 53]])
    assert cluster(points, 2, 0).tolist() == [0, 0, 1, 1]
    assert cluster(np.ones((3, 2)), 3, 0).tolist() == [0, 0, 0]
