"""Score an auction's stored forecasts against what happened."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pyarrow.compute as pc
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.forecasting.scores import score
from flexbid.market.names import NET_DEMAND
from schemas.tables import FORECAST_BANDS, FORECAST_SCORES, PERCENTILE_COLUMNS
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="score forecasts {desk.day}")
def score_forecasts(desk: Desk) -> None:
    known = desk.outcome()
    for auction in desk.auctions:
        run = desk.done("forecast", auction)
        if run is None:
            continue
        stored, scores = desk.ledger.rows(FORECAST_BANDS, run), []
        for series in stored["series"].unique().to_pylist():
            own = stored.filter(pc.equal(stored["series"], series))
            grid = rows.to_grid(own)
            if series == NET_DEMAND:
                outcome = desk.terms.portfolio.metered_net_demand_mw(known, grid)
            else:
                outcome = known.values(series, grid)
            bands = np.array([rows.floats(own, name) for name in PERCENTILE_COLUMNS])
            point, baseline = rows.floats(own, "value"), rows.floats(own, "baseline")
            if scored := score(point, bands, outcome, grid.hours):
                misses = np.abs(outcome - baseline)[~np.isnan(outcome)]
                scores.append(asdict(scored) | {"series": series, "baseline_mae": misses.mean()})
        if scores:
            output = partial(Output, {FORECAST_SCORES: scores})
            desk.perform(desk.key("score", auction), checksum(scores), output)
