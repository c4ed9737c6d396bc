"""Missed charging targets under chance constraints and under planning on the means.

Each day is planned once, after the day-ahead result, and delivered with no rolling dispatch. The
planner never sees the outcomes, which are the same for both strategies.
"""

import sys
from dataclasses import replace
from datetime import timedelta

from scipy.stats import binomtest

from benchmarks.harness import report, scratch
from benchmarks.microgrid.setting import ingested, site, timed
from flexbid.assets.base import SessionResult
from flexbid.assets.ev.charging import MODES
from flexbid.assets.ev.fleet import EvFleet
from flexbid.config.model import Config
from flexbid.decisions.rescheduling import reschedule
from flexbid.decisions.situation import Situation
from flexbid.delivery.physics import Delivery
from flexbid.delivery.record import record_day
from flexbid.demo.folder import FIRST_DAY, write_demo
from flexbid.history import END_OF_TIME, History
from flexbid.market.names import DAY_AHEAD_PRICE

DAYS = 14
_FLEET = {
    "name": "cars",
    "kind": "ev_fleet",
    "max_charge_mw": 0.011,
    "capacity_mwh": 0.06,
    "min_mwh": 0.012,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.92,
    "wear_eur_mwh": 20,
    "arrival_sd_minutes": 30,
    "departure_sd_minutes": 30,
    "arrival_sd_mwh": 0.002,
    "miss_probability": 0.05,
    "patterns": [
        {"vehicles": 30, "stops": [{"arrival": "06:00", "departure": "14:00", "distance_km": 90}]},
        {"vehicles": 25, "stops": [{"arrival": "14:00", "departure": "22:00", "distance_km": 90}]},
        {"vehicles": 25, "stops": [{"arrival": "19:00", "departure": "07:00", "distance_km": 60}]},
    ],
}


def main(days: int = DAYS) -> None:
    with scratch() as folder:
        base, history = ingested(write_demo(folder), FIRST_DAY, FIRST_DAY + timedelta(days))
    rows = []
    for mode in MODES:
        fleet = EvFleet.model_validate(_FLEET | {"charging": mode})
        config, costs_eur = site(base, 0.1, 0.7, fleet), []
        for name in ("deterministic", "stochastic"):
            (sessions, cost_eur), wall_s, cpu_s = timed(_run, config, history, fleet, name, days)
            short_mwh = [s.target_mwh - s.departure_mwh for s in sessions if s.attainable]
            missed = [mwh for mwh in short_mwh if mwh > 1e-6]
            low, high = binomtest(len(missed), len(short_mwh)).proportion_ci()
            costs_eur.append(cost_eur)
            rows.append(
                (
                    *(mode, name, len(sessions), len(short_mwh), len(missed)),
                    f"{len(missed) / len(short_mwh):.1%} ({low:.1%} to {high:.1%})",
                    *(sum(missed), cost_eur, cost_eur - costs_eur[0], wall_s, cpu_s),
                )
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    columns = ["charging", "strategy", "sessions", "attainable", "missed", "rate (95% interval)"]
    columns += ["short_mwh", "cost_eur", "extra_eur", "wall_s", "cpu_s"]
    report("Missed targets, with no rolling dispatch", columns, rows)


def _run(
    config: Config, history: History, fleet: EvFleet, name: str, days: int
) -> tuple[list[SessionResult], float]:
    """The sessions, and the cost of the fleet's energy at day-ahead prices with its wear."""
    strategy = config.strategy(name).model_copy(update={"rescheduling": "price_only"})
    outcome, planned, delivered = history.as_of(END_OF_TIME), {}, {}
    sessions, cost_eur = [], 0.0
    for offset in range(days):
        auction = config.market.day_ahead(FIRST_DAY + timedelta(offset))
        known = history.as_of(auction.result_time)
        situation = Situation(config.setup, strategy, auction, known, before=planned)
        schedule, grid = reschedule(situation), situation.day_grid
        if schedule.report is None:
            sys.exit(f"{auction.day} has no plan: {schedule.fallbacks}")
        world = Delivery(config.portfolio, None, config.market.timezone, grid, outcome, delivered)
        record = record_day(world, schedule.plans, {})
        sessions += [result for _, result in record.sessions]
        done = record.assets[fleet.name]
        cost_eur += float(outcome.values(DAY_AHEAD_PRICE, grid) @ done.power_mw) * grid.hours
        cost_eur += float(done.operating_eur.sum())
        tomorrow = history.as_of(config.market.day_ahead(auction.day + timedelta(1)).result_time)
        planned = replace(situation, known=tomorrow, before=delivered).carry_out(schedule.plans)
        delivered = {fleet.name: done.plan}  # No stay lasts over a day.
    return sessions, cost_eur
