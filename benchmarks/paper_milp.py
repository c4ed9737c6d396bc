"""The day-ahead MILP of Ayón, Moreno and Usaola (2017), equations 4 to 14, plainly in Pyomo."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from flexbid.arrays import Floats
from flexbid.assets.battery import Battery
from flexbid.assets.shiftable import Shiftable
from flexbid.portfolio import Portfolio
from flexbid.scenarios.sets import Scenarios

# At negative prices it can run for many minutes. Stopping it only flatters the baseline.
TIME_LIMIT_S = 60


def solve_paper_milp(
    portfolio: Portfolio, prices: Scenarios, demand: Scenarios, long: Floats, short: Floats
) -> float:
    """The expected cost. `long` and `short` are imbalance prices by price scenario and period."""
    hours, limits = prices.grid.hours, portfolio.settings
    batteries = [asset for asset in portfolio.assets if isinstance(asset, Battery)]
    (shiftable,) = [asset for asset in portfolio.assets if isinstance(asset, Shiftable)]
    periods, ks, js = range(prices.grid.size), range(prices.size), range(demand.size)
    bs, most_mwh = range(len(batteries)), (limits.max_import_mw + limits.max_export_mw) * hours

    m = pyo.ConcreteModel()
    m.bid = pyo.Var(ks, periods, bounds=(-limits.max_export_mw, limits.max_import_mw))
    m.shift = pyo.Var(ks, js, periods, bounds=(0, shiftable.max_power_mw))
    m.surplus = pyo.Var(ks, js, periods, bounds=(0, most_mwh))
    m.deficit = pyo.Var(ks, js, periods, bounds=(0, most_mwh))
    m.charge = pyo.Var(bs, ks, js, periods, within=pyo.NonNegativeReals)
    m.discharge = pyo.Var(bs, ks, js, periods, within=pyo.NonNegativeReals)
    m.discharging = pyo.Var(bs, ks, js, periods, within=pyo.Binary)
    m.stored = pyo.Var(bs, ks, js, periods, bounds=lambda _, b, *__: (0, batteries[b].capacity_mwh))
    m.limits = pyo.ConstraintList()
    cost = 0.0
    for k in ks:
        for j in js:
            m.limits.add(
                sum(m.shift[k, j, t] for t in periods) * hours == shiftable.daily_energy_mwh
            )
            for b, battery in enumerate(batteries):
                before = battery.initial_mwh
                for t in periods:
                    i = b, k, j, t
                    m.limits.add(m.discharge[i] <= battery.max_power_mw * m.discharging[i])
                    m.limits.add(m.charge[i] <= battery.max_power_mw * (1 - m.discharging[i]))
                    gain = battery.charge_efficiency * m.charge[i]
                    gain -= m.discharge[i] / battery.discharge_efficiency
                    m.limits.add(m.stored[i] == before + gain * hours)
                    before = m.stored[i]
                m.limits.add(before == battery.initial_mwh)
            probability = prices.probabilities[k] * demand.probabilities[j]
            for t in periods:
                stored = sum(m.charge[b, k, j, t] - m.discharge[b, k, j, t] for b in bs)
                consumed = demand.values[j, t] + m.shift[k, j, t] + stored
                surplus, deficit = m.surplus[k, j, t], m.deficit[k, j, t]
                m.limits.add(surplus - deficit == (m.bid[k, t] - consumed) * hours)
                cost += probability * (short[k, t] * deficit - long[k, t] * surplus)
        for t in periods:
            cost += prices.probabilities[k] * prices.values[k, t] * m.bid[k, t] * hours
    for t in periods:
        order = np.argsort(prices.values[:, t]).tolist()
        for cheaper, dearer in pairwise(order):
            m.limits.add(m.bid[dearer, t] <= m.bid[cheaper, t])
    m.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("highs").solve(m, timelimit=TIME_LIMIT_S)
    return float(pyo.value(m.cost))
