"""The optimiser against a textbook MILP that shares no code with it."""

import numpy as np
import pyomo.environ as pyo
import pytest

from flexbid.market.orders import assign_steps
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.settings import SolverSettings
from flexbid.planning.model import optimise_curves, optimise_plans
from flexbid.scenarios.sets import Scenarios
from tests.flexbid.builders import (
    DAY,
    EXACT,
    battery,
    horizon,
    omie,
    periods,
    problem,
    shiftable,
    start,
)

SIZE, HOURS, LIMITS_MW, HEADROOM_MW = 6, 0.5, (-1.5, 3.5), (-0.8, 1.4)


def draw(seed, paths, lowest_price):
    random, grid = np.random.default_rng(seed), periods(SIZE, 30)
    store = battery(
        capacity_mwh=random.uniform(0.4, 1.2),
        initial_mwh=random.uniform(0, 0.4),
        charge_efficiency=random.uniform(0.7, 1),
        discharge_efficiency=random.uniform(0.7, 1),
    )
    heaters = shiftable(daily_energy_mwh=random.uniform(0.2, 2))
    values = random.uniform(lowest_price, lowest_price + 120, (paths, SIZE)).round(-1)
    prices = Scenarios(grid, values, random.dirichlet(np.ones(paths)))
    demand = Scenarios(grid, random.normal(1, 1, (4, SIZE)), random.dirichlet(np.ones(4)))
    task = problem(
        {store: store.initial_mwh, heaters: heaters.daily_energy_mwh},
        prices,
        position=random.uniform(-1, 3, SIZE),
        headroom=HEADROOM_MW,
        imbalance=Imbalance(demand, *random.uniform(2, 35, (2, SIZE))),
    )
    return store, heaters, task


def plain_cost(store, heaters, task, trades=None):
    """The least expected cost, with `trades` free if None. Held energy is valued at the price."""
    prices, imbalance = task.prices.values, task.imbalance
    paths, times, outcomes = range(len(prices)), range(SIZE), range(imbalance.demand.size)
    m = pyo.ConcreteModel()
    m.charge, m.discharge, m.heat = (pyo.Var(paths, times, bounds=(0, 1)) for _ in range(3))
    m.charging = pyo.Var(paths, times, domain=pyo.Binary)
    m.bought = pyo.Var(paths, times, bounds=LIMITS_MW)
    m.long, m.short = (pyo.Var(paths, times, outcomes, bounds=(0, None)) for _ in range(2))
    m.rules = pyo.ConstraintList()
    add, cost = m.rules.add, 0
    for s in paths:
        stored = store.initial_mwh
        for t in times:
            add(m.charge[s, t] <= m.charging[s, t])
            add(m.discharge[s, t] <= 1 - m.charging[s, t])
            stored = stored + HOURS * m.charge[s, t] * store.charge_efficiency
            stored = stored - HOURS * m.discharge[s, t] / store.discharge_efficiency
            add((0, stored, store.capacity_mwh))
            flexible = m.charge[s, t] - m.discharge[s, t] + m.heat[s, t]
            add((HEADROOM_MW[0], flexible, HEADROOM_MW[1]))
            if trades is not None:
                add(m.bought[s, t] == task.position_mw[t] + trades[s, t])
            for other in paths:
                if other != s and prices[s, t] <= prices[other, t]:
                    add(m.bought[s, t] + 1e-8 >= m.bought[other, t])
            payment = m.bought[s, t] * prices[s, t]
            for d in outcomes:
                long, short = m.long[s, t, d], m.short[s, t, d]
                add(long - short == m.bought[s, t] - flexible - imbalance.demand.values[d, t])
                paid = short * (prices[s, t] + imbalance.short_spread_eur_mwh[t])
                earned = long * (prices[s, t] - imbalance.long_spread_eur_mwh[t])
                payment = payment + (paid - earned) * imbalance.demand.probabilities[d]
            cost = cost + payment * HOURS * task.prices.probabilities[s]
        add(stored == store.initial_mwh)
        add(sum(m.heat[s, t] for t in times) * HOURS == heaters.daily_energy_mwh)
    m.cost = pyo.Objective(expr=cost)
    result = pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0, "parallel": "off"})
    pyo.assert_optimal_termination(result)
    return pyo.value(m.cost)


def bid(task):
    prices = task.prices
    steps = assign_steps(prices.values, prices.probabilities, omie().day_ahead(DAY).rules)
    return optimise_curves(task, steps, LIMITS_MW, EXACT)


@pytest.mark.parametrize("seed", range(16))
def test_plans_are_optimal_at_any_prices(seed):
    store, heaters, task = draw(seed, 1, -110)
    plans, report = optimise_plans(task, EXACT)
    best = plain_cost(store, heaters, task, np.zeros((1, SIZE)))
    assert report.objective_eur == pytest.approx(best, abs=0.01)
    flexible = sum(plan.power_mw for plan in plans.values())
    price, imbalance = task.prices.values[0], task.imbalance
    surplus = task.position_mw - flexible - imbalance.demand.values
    spread = np.where(surplus > 0, -imbalance.long_spread_eur_mwh, imbalance.short_spread_eur_mwh)
    payments = task.position_mw * price - surplus * (price + spread)
    assert HOURS * imbalance.demand.probabilities @ payments.sum(1) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_curves_are_optimal_where_wasting_energy_never_pays(seed):
    store, heaters, task = draw(seed, 3, 40)
    curves, report = bid(task)
    best = plain_cost(store, heaters, task)
    assert report.objective_eur == pytest.approx(best, abs=0.01)
    assert plain_cost(store, heaters, task, curves.quantities_mw) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_curves_at_negative_prices_are_within_the_gap_that_they_report(seed):
    store, heaters, task = draw(seed, 2, -100)
    _, report = bid(task)
    gross = HOURS * np.abs(task.prices.mean) @ np.abs(task.demand_mw)
    excess = report.objective_eur - plain_cost(store, heaters, task)
    assert -0.01 <= excess <= report.gap * max(abs(report.objective_eur), gross) + 0.01


@pytest.mark.parametrize("seed", range(30))
def test_plans_are_feasible_at_the_default_gap(seed):
    store, heaters, task = draw(100 + seed, 1, -90)
    plans, _ = optimise_plans(task, SolverSettings())
    for asset, state in ((store, store.initial_mwh), (heaters, heaters.daily_energy_mwh)):
        assert not list(asset.violations(plans[asset.name], horizon(SIZE, 30), start(asset, state)))
    flexible = sum(plan.power_mw for plan in plans.values())
    assert HEADROOM_MW[0] - 1e-6 <= flexible.min() <= flexible.max() <= HEADROOM_MW[1] + 1e-6


def least_cost_alone(store, prices):
    m, times = pyo.ConcreteModel(), range(len(prices))
    m.charge, m.discharge = (pyo.Var(times, bounds=(0, 1)) for _ in range(2))
    m.charging, m.rules = pyo.Var(times, domain=pyo.Binary), pyo.ConstraintList()
    stored = 0
    for t in times:
        m.rules.add(m.charge[t] <= m.charging[t])
        m.rules.add(m.discharge[t] <= 1 - m.charging[t])
        stored = stored + m.charge[t] * store.charge_efficiency - m.discharge[t]
        m.rules.add((0, stored, store.capacity_mwh))
    m.rules.add(stored == 0)
    m.cost = pyo.Objective(expr=sum(prices[t] * (m.charge[t] - m.discharge[t]) for t in times))
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0, "parallel": "off"})
    return pyo.value(m.cost)


def test_many_batteries_at_negative_prices_earn_what_each_would_alone():
    random, prices = np.random.default_rng(0), [40, -3, -8, -9, -7, -9, -6, -2, 90, 120]
    stores = [
        battery(name=f"b{n}", capacity_mwh=size, charge_efficiency=share, discharge_efficiency=1)
        for n, (size, share) in enumerate(random.uniform((1, 0.8), (3, 0.95), (20, 2)))
    ]
    plans, _ = optimise_plans(problem(dict.fromkeys(stores, 0), prices), SolverSettings())
    for store in stores:
        assert not list(store.violations(plans[store.name], horizon(10, 60), start(store, 0)))
    best_eur = sum(least_cost_alone(store, prices) for store in stores)
    cost_eur = sum(plan.power_mw @ prices for plan in plans.values())
    assert best_eur - 0.01 <= cost_eur <= best_eur * 0.998
