"""The `retail-prices` study of one day."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.errors import ConfigError
from flexbid.members.rates import Rates
from flexbid.plan import Horizon
from flexbid.studies.retail import NoPricesError, propose
from flexbid.studies.settings import RetailSettings
from schemas import tables
from tasks.questions.answers import Answer, answer
from warehouse import rows, situations
from warehouse.desk import Desk


@task(cache_policy=NO_CACHE, task_run_name="study retail prices {desk.day} {desk.name}")
def study_retail_prices(desk: Desk, settings: RetailSettings) -> None:
    answer(desk, "study_retail_prices", settings, lambda: _retail(desk, settings), None)


def _retail(desk: Desk, settings: RetailSettings) -> Answer:
    terms, grid, seen = desk.terms, desk.grid, situations.as_planned(desk)
    portfolio, horizon = terms.portfolio, Horizon.of(grid, desk.config.market.civil_timezone)
    if seen is None or np.isnan(prices := seen.latest_prices_eur_mwh(grid)).any():
        return {}, ["A day with no day-ahead prices is left out."]
    members = [
        (
            c.site.name,
            c.assets,
            Rates.of(terms.tariffs[name], horizon, prices).buy_eur_mwh,
            c.site.limits_mw[1],
        )
        for c, name in terms.billed_sites()
    ]
    own = portfolio.settings
    if not members and not own.retail_eur_mwh:
        raise ConfigError("The study needs today's prices: sites with a tariff, or retail_eur_mwh.")
    members = members or [
        (own.name, portfolio.assets, 0 * prices + own.retail_eur_mwh, own.max_import_mw)
    ]
    made, notes = [], []
    for name, assets, tariff_eur_mwh, most_mw in members:
        loads = [a for a in portfolio.fixed if a.kind == "load" and a in assets]
        normal_mw = sum((a.scale * seen.expected(a.actual, grid) for a in loads), 0 * prices).clip(
            min=0
        )
        try:
            supply_mwh = np.maximum(most_mw, normal_mw) * grid.hours
            cost_eur_mwh = prices * (1 + own.loss_factor)
            found = propose(
                normal_mw * grid.hours, tariff_eur_mwh, cost_eur_mwh, supply_mwh, settings
            )
            made.append(
                rows.periods(grid) | found | {"site": name, "elasticity": settings.elasticity}
            )
            if found["proposed_margin_eur"].sum() < found["normal_margin_eur"].sum() - 0.005:
                notes.append(f"{name} earns less than now, as its tariff breaks the floor or cap.")
        except NoPricesError as error:
            notes.append(f"{name} gets no prices, as {error}.")
    return {tables.RETAIL_PRICES: made}, notes
