"""A quarter-hourly day-ahead bid for five generators, five batteries and interruptible load."""

import sys
from dataclasses import replace
from datetime import date

from benchmarks.harness import report, scratch
from benchmarks.microgrid.assets import add_assets
from benchmarks.microgrid.setting import ingested, timed
from flexbid.config.model import load_config
from flexbid.decisions.bidding import decide_bid
from flexbid.decisions.situation import Situation
from flexbid.optimization.blocks import compile_unit

DAYS = (date(2025, 10, 15), date(2025, 11, 15), date(2025, 12, 15))


def main() -> None:
    with scratch("es-2025") as folder:
        path = folder / "flexbid.toml"
        others = load_config(path).portfolio.flexible
        add_assets(path)
        config, history = ingested(path, DAYS[0], DAYS[-1])
    assets = tuple(asset for asset in config.portfolio.assets if asset not in others)
    config, rows = replace(config, portfolio=replace(config.portfolio, assets=assets)), []
    for day in DAYS:
        auction = config.market.day_ahead(day)
        known = history.as_of(auction.decision_time)
        compile_unit.cache_clear()
        situation = Situation(config.setup, config.strategy("stochastic"), auction, known)
        bid, wall_s, cpu_s = timed(decide_bid, situation)
        if (solved := bid.report) is None:
            sys.exit(f"{day} has no optimised bid: {bid.fallbacks}")
        facts = (solved.seconds, solved.status, f"{solved.gap:.2%}", "; ".join(bid.fallbacks))
        rows.append((day, auction.grid.size, wall_s, cpu_s, *facts))
        print(*rows[-1], file=sys.stderr, flush=True)
    columns = ["day", "periods", "wall_s", "cpu_s", "solver_s", "status", "gap", "fallbacks"]
    report("A stochastic bid, forecasts and building included", columns, rows)
