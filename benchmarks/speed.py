"""How long the commands take, and one decision against the paper's MILP in the same run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import chain
from pathlib import Path
from statistics import mean, median
from time import perf_counter, sleep

from benchmarks.fleet import FLEET_DAYS, write_fleet
from benchmarks.harness import Usage, backfill, flexbid, report, scratch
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
Row = tuple[str, Sequence[Usage], str]
"""The work, each time that it was done, and what else there is to say."""
_REPEATS = 3  # One timing on a virtual machine can be out by half.
_COMMANDS = {
    "run for one day, with nothing to do": ("run", "--day", "2025-11-12"),
    "run for one day, deciding it anew": ("run", "--day", "2025-11-12", "--force"),
    "ingest with nothing new": ("ingest",),
    "bids": ("bids", "--day", "2025-11-12"),
    "status": ("status",),
    "sql, summing the year": ("sql", "SELECT sum(total_eur) FROM settlement"),
}


def main() -> None:
    shown = []
    for work, runs, also in chain(_year(), _served(), _fleets(), _ten_years(), _demos()):
        times_s = sorted(run.seconds for run in runs)
        spread = f"{times_s[0]:.1f} to {times_s[-1]:.1f}" if len(runs) > 1 else ""
        peak_mb = round(max(run.peak_mb for run in runs))
        shown.append((work, round(median(times_s), 1), spread, peak_mb, also))
    report("Speed, as whole processes", ["work", "median_s", "range_s", "peak_mb", "also"], shown)


def _year() -> Iterator[Row]:
    years, agains, commands, decisions, added = [], [], defaultdict(list), [], 0
    for day in DAYS:  # One repeat for each, so that the baseline is timed beside the year.
        with scratch("es-2025") as folder:
            years.append(backfill(folder, *YEAR, "stochastic"))
            files, steps = (folder / "data").rglob("*.parquet"), _count_steps(folder)
            sizes = [(path.parts[-3], path.stat().st_size / 1e6) for path in files]
            agains.append(backfill(folder, *YEAR, "stochastic"))
            added += _count_steps(folder) - steps
            for work, words in _COMMANDS.items():
                commands[work].append(flexbid(folder, *words))
            decisions += _decisions(folder, day)
    columns = ["day", "model", "seconds", "times_faster", "objective_eur"]
    report("A day-ahead decision on 10 x 20 scenarios", columns, decisions)
    baseline_s = 365 * mean(row[2] for row in decisions if row[1] == "paper's MILP")
    bands_mb = sum(mb for table, mb in sizes if table == "forecast_bands")
    also = f"{baseline_s / _median_s(years):.0f} times the MILP; {sum(s[1] for s in sizes):.0f} MB"
    yield "a stochastic year", years, f"{also}, of which {bands_mb:.0f} are bands"
    yield "the same again", agains, f"{added} steps done"
    yield from ((work, runs, "") for work, runs in commands.items())


def _served() -> Iterator[Row]:
    alone, served = [], []
    for _ in range(_REPEATS):
        with scratch("es-2025") as folder:
            alone.append(backfill(folder, *HALF_YEAR, "stochastic"))
        with scratch("es-2025") as folder, prefect_server() as api:
            served.append(backfill(folder, *HALF_YEAR, "stochastic"))
            sleep(10)  # The server records task runs in the background.
            named = {"task_runs": {"name": {"like_": "simulate 2025"}}}
            pages = (api.post("/task_runs/filter", json=named | {"offset": n}) for n in (0, 200))
            days = {run["name"] for page in pages for run in page.json()}
    yield "half a year with no server", alone, ""
    also = f"{_median_s(served) / _median_s(alone) - 1:+.0%}; {len(days)} days are visible there"
    yield "half a year on a Prefect server", served, also


def _fleets() -> Iterator[Row]:
    for count in (50, 500):
        with scratch() as folder:
            write_fleet(folder, count)
            yield f"ingest {count} meters", [flexbid(folder, "ingest")], ""
            for day in FLEET_DAYS:
                usage = flexbid(folder, "run", "--day", day)
                [(lowest, degraded)] = query_rows(folder / "data", _FLEET_DAY, [day])[1]
                also = f"prices from {lowest:g} EUR/MWh" + ", degraded" * degraded
                yield f"{count} loads and {count} batteries on {day}", [usage], also


def _ten_years() -> Iterator[Row]:
    for dialect, is_spanish in (("ISO 8601", False), ("local times, decimal commas", True)):
        with scratch() as folder:
            write_meters(folder, 10, is_spanish)
            yield "ingest ten years of ten columns", [flexbid(folder, "ingest")], dialect


def _demos() -> Iterator[Row]:
    for example in ("aggregator", "microgrid", "heat", "feeder"):
        with scratch() as folder:
            yield f"the {example} demo", [flexbid(folder, "demo", "demo", "--example", example)], ""
            for study in ("outage", "contracts", "retail-prices") if example == "feeder" else ():
                days = ("--from", "2026-05-04", "--to", "2026-05-05")
                usage = flexbid(folder / "demo", "study", study, *days)
                yield f"study {study} on it", [usage], "two days"


def _median_s(runs: Sequence[Usage]) -> float:
    return median(run.seconds for run in runs)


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
