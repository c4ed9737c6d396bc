"""Forecast prices and powers for an auction, and fit their errors."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.arrays import Floats
from flexbid.decisions.setup import Setup
from flexbid.forecasting.forecast import Forecast
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.forecasting.paths import DEFAULT_PATHS, net_demand_paths, price_paths
from flexbid.forecasting.price import naive_price_forecast
from flexbid.forecasting.scores import percentiles
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.names import DAY_AHEAD_PRICE, NET_DEMAND
from flexbid.scenarios.sets import Scenarios
from schemas.tables import ERROR_MODELS, FORECAST_BANDS, FORECASTS, PERCENTILE_COLUMNS
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import fingerprint


@task(cache_policy=NO_CACHE, task_run_name="forecast {desk.day} {auction.name}")
def forecast(desk: Desk, auction: Auction) -> None:
    setup, known = desk.setup, desk.known_for_bid(auction)
    exposures = setup.portfolio.exposures
    desk.perform(
        desk.key("forecast", auction),
        fingerprint(auction, desk.grid, exposures, setup.forecast, desk.seen(known)),
        lambda: _forecast(setup, known, auction),
        known.time,
    )


def _forecast(setup: Setup, known: Known, auction: Auction) -> Output:
    exposures = setup.portfolio.exposures
    outlook = build_outlook(known, setup.market, auction, exposures, setup.forecast)
    estimates = [each for each in (outlook.price, *(power for _, power in outlook.powers)) if each]
    total = Forecast(NET_DEMAND, outlook.grid, outlook.net_demand_mw, "sum of assets")
    bands = [_bands(total, net_demand_paths(outlook, DEFAULT_PATHS), _supplied_mw(known, outlook))]
    if outlook.price:
        paths = price_paths(outlook, DEFAULT_PATHS)
        bands.append(_bands(outlook.price.forecast, paths, _naive_price(setup, known, auction)))
    models = [
        {
            "series": estimate.forecast.series,
            "phi": estimate.errors.phi,
            "sigma": estimate.errors.sigma,
            "observations": estimate.errors.observations,
        }
        for estimate in (*estimates, *(whole for _, whole in outlook.pools))
        if estimate.errors
    ]
    forecasts = [rows.from_forecast(each) for each in (*(e.forecast for e in estimates), total)]
    tables = {FORECASTS: forecasts, FORECAST_BANDS: bands, ERROR_MODELS: models}
    return Output(tables, outlook.fallbacks)


def _bands(point: Forecast, paths: Scenarios, baseline: Floats) -> rows.Row:
    described = {"series": point.series, "value": point.values, "baseline": baseline}
    spread = dict(zip(PERCENTILE_COLUMNS, percentiles(paths), strict=True))
    return rows.periods(point.grid) | described | spread


def _naive_price(setup: Setup, known: Known, auction: Auction) -> Floats:
    if not auction.is_day_ahead:
        return known.values(DAY_AHEAD_PRICE, auction.grid)
    naive = naive_price_forecast(known, setup.market, auction)
    return naive.values if naive else np.full(auction.grid.size, np.nan)


def _supplied_mw(known: Known, outlook: Outlook) -> Floats:
    total_mw = np.zeros(outlook.grid.size)
    for exposure, _ in outlook.powers:
        supplied = exposure.profile.forecast
        total_mw += exposure.mw_per_unit * (
            known.values(supplied, outlook.grid) if supplied else np.nan
        )
    return total_mw
