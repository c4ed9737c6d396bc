"""One dispatch step for 30 vehicles, 48 periods and 100 demand samples, beside a big-M model.

The sizes are those of the thesis's case C3 (see `big_m`).
"""

import sys
from dataclasses import replace
from statistics import median

import numpy as np

from benchmarks.harness import report, scratch
from benchmarks.microgrid.big_m import solve_big_m
from benchmarks.microgrid.setting import ingested, site, timed
from flexbid.assets.battery import Battery
from flexbid.assets.ev.charging import MODES
from flexbid.assets.ev.fleet import EvFleet
from flexbid.decisions.beliefs import demand_scenarios
from flexbid.decisions.bidding import decide_bid
from flexbid.decisions.dispatch import dispatch_period
from flexbid.decisions.rescheduling import reschedule
from flexbid.decisions.situation import Situation
from flexbid.demo.folder import FIRST_DAY, write_demo
from flexbid.operations import DispatchSettings
from flexbid.optimization.blocks import compile_unit

NOON, SAMPLES = 48, 100
_BATTERY = Battery(
    name="battery",
    kind="battery",
    max_power_mw=0.05,
    capacity_mwh=0.5,
    initial_mwh=0.25,
    charge_efficiency=0.92,
    discharge_efficiency=0.92,
)
_FLEET = {
    "name": "cars",
    "kind": "ev_fleet",
    "max_charge_mw": 0.0016,
    "capacity_mwh": 0.023,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.92,
    "arrival_sd_minutes": 15,
    "departure_sd_minutes": 15,
    "arrival_sd_mwh": 0.0005,
    "patterns": [
        {"vehicles": 30, "stops": [{"arrival": "13:00", "departure": "22:30", "distance_km": 25}]}
    ],
}


def main(time_limit_s: float = 30.0) -> None:
    with scratch() as folder:
        base, history = ingested(write_demo(folder), FIRST_DAY, FIRST_DAY)
    base = replace(base, dispatch=DispatchSettings(enabled=True, fine_minutes=720))
    sizes = {"paths": SAMPLES, "demand_scenarios": SAMPLES, "intraday": "none"}
    strategy = base.strategy("stochastic").model_copy(update=sizes)
    auction, rows = base.market.day_ahead(FIRST_DAY), []
    for mode in MODES:
        fleet = EvFleet.model_validate(_FLEET | {"charging": mode})
        config = site(base, 0.04, 0.2, _BATTERY, fleet)
        before = Situation(config.setup, strategy, auction, history.as_of(auction.decision_time))
        orders = {auction: decide_bid(before).orders}
        cleared = replace(before, known=history.as_of(auction.result_time), orders=orders)
        past = {name: plan.cut(0, NOON) for name, plan in reschedule(cleared).plans.items()}
        grid = cleared.day_grid.part(NOON, 48)
        now = replace(cleared, known=history.as_of(grid.start))
        demand = demand_scenarios(now, "scenarios", now.day_grid).scenarios
        assert demand.size == SAMPLES
        runs = []
        for _ in range(3):
            compile_unit.cache_clear()  # Building the model counts.
            runs.append(timed(dispatch_period, now, past, NOON))
        solved = runs[0][0].report
        assert solved is not None
        seconds = [median(run[n] for run in runs) for n in (1, 2)]
        rows.append((mode, "flexbid", *seconds, solved.status))
        if mode == "bidirectional":
            facts = (now.latest_prices_eur_mwh(grid), np.array(demand.values[:, NOON:]), 0.2)
            battery = _BATTERY, float(past["battery"].stored_mwh[-1])
            status, *seconds = timed(
                solve_big_m, fleet, battery, grid, config.market.timezone, *facts, time_limit_s
            )
            rows.append((mode, "big-M", *seconds, status))
        print(*rows[-2:], file=sys.stderr, flush=True)
    columns = ["charging", "model", "wall_s", "cpu_s", "status"]
    report("One dispatch step, building included", columns, rows)
