"""Forecast prices and powers for an auction, and fit their errors."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.forecasting.forecast import Forecast
from flexbid.forecasting.outlook import Outlook, build_outlook
from flexbid.market.calendar import Auction
from flexbid.market.names import NET_DEMAND
from schemas.tables import ERROR_MODELS, FORECASTS
from tasks import rows
from tasks.desk import Desk, Output
from tasks.fingerprint import fingerprint


@task(cache_policy=NO_CACHE, task_run_name="forecast {desk.day} {auction.name}")
def forecast(desk: Desk, auction: Auction) -> None:
    config, known = desk.config, desk.known_at(auction.decision_time)
    exposures = config.portfolio.exposures
    desk.perform(
        desk.key("forecast", auction),
        fingerprint(auction, desk.grid, exposures, config.forecast, desk.seen(known)),
        lambda: _output(build_outlook(known, config.market, auction, exposures, config.forecast)),
        known.time,
    )


def _output(outlook: Outlook) -> Output:
    estimates = [each for each in (outlook.price, *(power for _, power in outlook.powers)) if each]
    total = Forecast(NET_DEMAND, outlook.grid, outlook.net_demand_mw, "sum of assets")
    forecasts = [*(estimate.forecast for estimate in estimates), total]
    models = [
        {
            "series": estimate.forecast.series,
            "phi": estimate.errors.phi,
            "sigma": estimate.errors.sigma,
            "observations": estimate.errors.observations,
        }
        for estimate in estimates
        if estimate.errors
    ]
    return Output(
        {FORECASTS: [rows.from_forecast(each) for each in forecasts], ERROR_MODELS: [*models]},
        outlook.fallbacks,
    )
