"""One decision and a whole year, against the paper's MILP timed in the same run."""

import sys
from datetime import date
from pathlib import Path
from statistics import mean, median
from time import perf_counter

from benchmarks.harness import backfill, flexbid, report, scratch
from benchmarks.paper_milp import solve_paper_milp
from flexbid.config.model import load_config
from flexbid.decisions.beliefs import demand_scenarios, price_scenarios
from flexbid.decisions.bidding import bid_on
from flexbid.decisions.position import imbalance_model
from flexbid.decisions.situation import Situation
from flexbid.optimization.blocks import compile_unit
from warehouse.desk import history_span
from warehouse.layout import Layout
from warehouse.query import query_rows
from warehouse.series import SeriesStore

YEAR = ("2025-01-01", "2025-12-31")
DAYS = (date(2025, 2, 15), date(2025, 5, 15), date(2025, 8, 15))  # Mid-quarter, 24 periods.


def main() -> None:
    with scratch("es-2025") as folder:
        year = backfill(folder, *YEAR, "stochastic")
        print(f"The year took {year.seconds:.0f} s.", file=sys.stderr, flush=True)
        steps = _count_steps(folder)
        again = backfill(folder, *YEAR, "stochastic")
        query = "SELECT sum(total_eur) FROM settlement"
        sql_s = median(flexbid(folder, "sql", query).seconds for _ in range(5))
        decisions = [row for day in DAYS for row in _decisions(folder, day)]
        columns = ["day", "model", "seconds", "times_faster", "objective_eur"]
        report("A day-ahead decision on 10 x 20 scenarios", columns, decisions)
        baseline_s = 365 * mean(row[2] for row in decisions if row[1] == "paper's MILP")
        report(
            "Whole processes",
            ["job", "seconds", "peak_mb", "times_faster", "steps_done"],
            [
                ("365 baseline solves", baseline_s, None, 1.0, None),
                ("stochastic year", year.seconds, year.peak_mb, baseline_s / year.seconds, steps),
                (
                    "the same again",
                    again.seconds,
                    again.peak_mb,
                    None,
                    _count_steps(folder) - steps,
                ),
                ("sum a year in SQL", sql_s, None, None, None),
            ],
        )


def _count_steps(folder: Path) -> int:
    return int(query_rows(folder / "data", "SELECT count(*) FROM runs")[1][0][0])


def _decisions(folder: Path, day: date) -> list[tuple[date, str, float, float, float]]:
    """All three face the same scenarios and the paper's imbalance ratios."""
    config = load_config(folder / "flexbid.toml")
    auction = config.market.day_ahead(day)
    store = SeriesStore(Layout(config.warehouse))
    known = store.history(config.used_series(), *history_span(config, day, day)).as_of(
        auction.decision_time
    )
    ours = config.strategy("stochastic").model_copy(update={"imbalance": "ratios"})
    paper = Situation(config.setup, config.strategy("paper_probabilistic"), auction, known)
    situation = Situation(config.setup, ours, auction, known)
    prices = price_scenarios(situation, "scenarios")
    demand = demand_scenarios(situation, "scenarios", auction.grid)
    assert prices is not None
    spreads = imbalance_model(paper, demand, prices.values, bidding=True)
    long, short = spreads.long_spread_eur_mwh, spreads.short_spread_eur_mwh

    started = perf_counter()
    objective_eur = solve_paper_milp(
        config.portfolio, prices, demand.scenarios, prices.values - long, prices.values + short
    )
    baseline_s = perf_counter() - started
    rows = [(day, "paper's MILP", baseline_s, 1.0, objective_eur)]
    for name, each in (("paper_probabilistic", paper), ("stochastic", situation)):
        times_s = []
        for _ in range(7):
            compile_unit.cache_clear()  # A backfill reuses these, but building counts here.
            started = perf_counter()
            bid = bid_on(each, prices, demand)
            times_s.append(perf_counter() - started)
        assert bid.report is not None
        rows.append(
            (day, name, median(times_s), baseline_s / median(times_s), bid.report.objective_eur)
        )
    return rows
