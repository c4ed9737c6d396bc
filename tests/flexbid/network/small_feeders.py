"""Chains of two or three buses at 10 kV, where 1 ohm is 0.01 p.u."""

from dataclasses import replace

import numpy as np

from flexbid.assets.shiftable import Due
from flexbid.network.feeder import Feeder
from flexbid.network.feeder_model import FeederProblem
from flexbid.network.problem import NetworkProblem
from flexbid.network.settings import FeederSettings, Site
from flexbid.network.site_model import SiteProblem
from tests.flexbid.builders import floats, problem, shiftable


def chain(*r_pu, x_pu=0.0, rating_mva=np.inf, **keys):
    """Buses a, b, c. Losses cost nothing, and there is no AC check, unless `keys` say so."""
    defaults = {"buses": "", "lines": "", "base_kv": 10, "loss_weight": 0, "ac_check": False}
    lines, zeros = len(r_pu), np.zeros(len(r_pu) + 1)
    return Feeder(
        FeederSettings(**defaults | keys),
        tuple("abc"[: lines + 1]),
        np.array([0, *range(lines)]),
        floats(0, *r_pu),
        floats(0, *[x_pu] * lines),
        floats(np.inf, *[rating_mva] * lines),
        zeros,
        zeros,
    )


def heaters(energy_mwh, most_mw=9):
    return {shiftable(max_power_mw=most_mw, daily_energy_mwh=energy_mwh): Due(energy_mwh)}


def placed(feeder, states, prices, *, at=-1, mw=0, mvar=0, inverters=(), enforced=True, **limits):
    """One site, by default at the far end, with these assets and a fixed demand."""
    count = len(feeder.buses) if feeder else 1
    zeros, bus = np.zeros(len(prices)), at % count
    names = tuple(asset.name for asset in states)
    site = SiteProblem(Site(name="farm", **limits), bus, names, zeros + mw, zeros + mvar, inverters)
    there = np.eye(count)[:, [bus]]
    held = feeder and FeederProblem(feeder, there * site.fixed_mw, there * site.fixed_mvar)
    return replace(problem(states, prices), network=NetworkProblem((site,), held, enforced))


def ac_voltage_pu(r_pu, mw):
    """Behind one resistance, V (1 - V) = r P."""
    return (1 + np.sqrt(1 - 4 * r_pu * np.asarray(mw))) / 2
