"""How long the commands take, and one decision against the paper's MILP in the same run."""

from collections.abc import Iterator
from dataclasses import astuple
from datetime import date
from pathlib import Path
from statistics import mean, median
from time import perf_counter, sleep

from benchmarks.fleet import FLEET_DAYS, write_fleet
from benchmarks.harness import backfill, flexbid, report, scratch
from benchmarks.meters import write_meters
from benchmarks.paper_milp import solve_paper_milp
from benchmarks.server import prefect_server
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
_FLEET_DAY = """SELECT min(price_eur_mwh), bool_or(degraded)
FROM trades JOIN daily_results USING (delivery_day) WHERE delivery_day = ?"""
HALF_YEAR = ("2025-01-01", "2025-06-30")
Row = tuple[str, float, float | None, str]
"""The work, its seconds, its largest process in MB, and what else there is to say."""


def main() -> None:
    rows = [*_year(), *_served(), *_fleets(), *_ten_years(), *_demos()]
    shown = [(work, round(s, 1), mb and round(mb), also) for work, s, mb, also in rows]
    report("Speed, as whole processes", ["work", "seconds", "peak_mb", "also"], shown)


def _year() -> Iterator[Row]:
    with scratch("es-2025") as folder:
        year, steps = backfill(folder, *YEAR, "stochastic"), _count_steps(folder)
        files = (folder / "data").rglob("*.parquet")
        sizes = [(path.parts[-3], path.stat().st_size / 1e6) for path in files]
        bands_mb = sum(mb for table, mb in sizes if table == "forecast_bands")
        again = backfill(folder, *YEAR, "stochastic")
        added = f"{_count_steps(folder) - steps} steps done"
        commands = {
            "run for one day, with nothing to do": ("run", "--day", "2025-11-12"),
            "run for one day, deciding it anew": ("run", "--day", "2025-11-12", "--force"),
            "ingest with nothing new": ("ingest",),
            "bids": ("bids", "--day", "2025-11-12"),
            "status": ("status",),
            "sql, summing the year": ("sql", "SELECT sum(total_eur) FROM settlement"),
        }
        times_s = {
            work: median(flexbid(folder, *words).seconds for _ in range(3))
            for work, words in commands.items()
        }
        decisions = [row for day in DAYS for row in _decisions(folder, day)]
    columns = ["day", "model", "seconds", "times_faster", "objective_eur"]
    report("A day-ahead decision on 10 x 20 scenarios", columns, decisions)
    baseline_s = 365 * mean(row[2] for row in decisions if row[1] == "paper's MILP")
    also = f"{baseline_s / year.seconds:.0f} times the MILP; {sum(mb for _, mb in sizes):.0f} MB"
    yield "a stochastic year", *astuple(year), f"{also}, of which {bands_mb:.0f} are bands"
    yield "the same again", *astuple(again), added
    yield from ((work, seconds, None, "") for work, seconds in times_s.items())


def _served() -> Iterator[Row]:
    with scratch("es-2025") as folder:
        alone = backfill(folder, *HALF_YEAR, "stochastic")
    with scratch("es-2025") as folder, prefect_server() as api:
        served = backfill(folder, *HALF_YEAR, "stochastic")
        sleep(10)  # The server records task runs in the background.
        named = {"task_runs": {"name": {"like_": "simulate 2025"}}}
        days = api.post("/task_runs/count", json=named).json()
    yield "half a year with no server", *astuple(alone), ""
    also = f"{served.seconds / alone.seconds - 1:+.0%}; {days} task runs of a day"
    yield "half a year on a Prefect server", *astuple(served), also


def _fleets() -> Iterator[Row]:
    for count in (50, 500):
        with scratch() as folder:
            write_fleet(folder, count)
            yield f"ingest {count} meters", *astuple(flexbid(folder, "ingest")), ""
            for day in FLEET_DAYS:
                usage = flexbid(folder, "run", "--day", day)
                [(lowest, degraded)] = query_rows(folder / "data", _FLEET_DAY, [day])[1]
                also = f"prices from {lowest:g} EUR/MWh" + ", degraded" * degraded
                yield f"{count} loads and {count} batteries on {day}", *astuple(usage), also


def _ten_years() -> Iterator[Row]:
    for dialect, is_spanish in (("ISO 8601", False), ("local times, decimal commas", True)):
        with scratch() as folder:
            write_meters(folder, 10, is_spanish)
            yield "ingest ten years of ten columns", *astuple(flexbid(folder, "ingest")), dialect


def _demos() -> Iterator[Row]:
    for example in ("aggregator", "microgrid", "heat", "feeder"):
        with scratch() as folder:
            usage = flexbid(folder, "demo", "demo", "--example", example)
            yield f"the {example} demo", *astuple(usage), ""
            for study in ("outage", "contracts", "retail-prices") if example == "feeder" else ():
                days = ("--from", "2026-05-04", "--to", "2026-05-05")
                usage = flexbid(folder / "demo", "study", study, *days)
                yield f"study {study} on it", *astuple(usage), "two days"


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
