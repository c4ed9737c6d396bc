"""The sampled chance constraint for bidirectional charging, in plain Pyomo.

Ravichandran, Optimization-based Microgrid Energy Management Systems (thesis, 2016), equations 4.18
to 4.21: one binary for each sample lifts all its constraints, and at most 5% may be lifted. As
there, one price holds for buying and selling.
"""

from math import ceil, floor
from zoneinfo import ZoneInfo

import pyomo.environ as pyo

from flexbid.arrays import Floats
from flexbid.assets.battery import Battery
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.ev.sessions import draw_day, draw_outcome
from flexbid.grid import Grid

_KILO = 1000.0  # The thesis works in kW and kWh, for which its M is sized.
_M, _CYCLING_EUR_KW = 1000.0, 0.001


def solve_big_m(
    fleet: EvFleet,
    battery: tuple[Battery, float],
    grid: Grid,
    zone: ZoneInfo,
    prices_eur_mwh: Floats,
    demand_mw: Floats,
    connection_mw: float,
    time_limit_s: float,
) -> str:
    """`battery` comes with its charge, and `demand_mw` is sample x period. Return the status."""
    day, seed = grid.start.astimezone(zone).date(), f"{fleet.name} {fleet.seed}"
    sessions = draw_day(fleet.patterns, fleet.capacity_mwh, seed, day, zone)
    periods, cars, samples = range(grid.size), range(len(sessions)), range(len(demand_mw))
    car_kw = _KILO * fleet.max_charge_mw
    model = pyo.ConcreteModel()
    model.z = pyo.Var(samples, within=pyo.Binary)
    model.charge = pyo.Var(cars, periods, within=pyo.UnitInterval)
    model.discharge = pyo.Var(cars, periods, within=pyo.UnitInterval)
    model.rows = pyo.ConstraintList()
    model.rows.add(sum(model.z.values()) <= fleet.miss_probability * len(samples))
    _add_battery(model, *battery, grid)
    flexible_kw = [
        model.into[t]
        - model.out[t]
        + car_kw * sum(model.charge[k, t] - model.discharge[k, t] for k in cars)
        for t in periods
    ]
    for n in samples:
        lifted = _M * model.z[n]
        for t in periods:
            grid_kw = _KILO * demand_mw[n, t] + flexible_kw[t]
            model.rows.add(grid_kw <= lifted + _KILO * connection_mw)
            model.rows.add(-grid_kw <= lifted + _KILO * connection_mw)
        for k, session in enumerate(sessions):
            stay = draw_outcome(session, fleet.deviations, fleet.capacity_mwh, f"sample {n}")
            arrives, leaves = (
                (instant - grid.start).total_seconds() / 60 / grid.minutes
                for instant in (stay.arrival, stay.departure)
            )
            stored_kwh = _KILO * stay.arrival_mwh
            for t in range(max(ceil(arrives), 0), min(floor(leaves), grid.size)):
                stored_kwh = stored_kwh + car_kw * grid.hours * (
                    fleet.charge_efficiency * model.charge[k, t]
                    - model.discharge[k, t] / fleet.discharge_efficiency
                )
                model.rows.add(stored_kwh <= lifted + _KILO * fleet.capacity_mwh)
                model.rows.add(-stored_kwh <= lifted - _KILO * fleet.min_mwh)
            model.rows.add(-stored_kwh <= lifted - _KILO * session.target_mwh)
    cycled_kw = sum(model.into.values()) + car_kw * sum(model.charge.values())
    model.cost = pyo.Objective(
        expr=sum(prices_eur_mwh[t] / _KILO * grid.hours * flexible_kw[t] for t in periods)
        + _CYCLING_EUR_KW * cycled_kw
    )
    options = {"time_limit": time_limit_s, "mip_rel_gap": 0.005, "parallel": "off"}
    result = pyo.SolverFactory("highs").solve(model, options=options, load_solutions=False)
    return str(result.solver.termination_condition)


def _add_battery(model: pyo.ConcreteModel, battery: Battery, charge_mwh: float, grid: Grid) -> None:
    limits_kw = 0, _KILO * (battery.max_power_mw or 0)
    model.into = pyo.Var(range(grid.size), bounds=limits_kw)
    model.out = pyo.Var(range(grid.size), bounds=limits_kw)
    stored_kwh = _KILO * charge_mwh
    for t in range(grid.size):
        stored_kwh = stored_kwh + grid.hours * (
            battery.charge_efficiency * model.into[t] - model.out[t] / battery.discharge_efficiency
        )
        model.rows.add((0, stored_kwh, _KILO * battery.capacity_mwh))
    model.rows.add(stored_kwh == _KILO * battery.initial_mwh)
