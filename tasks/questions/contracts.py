"""The `contracts` study of one day."""

from collections.abc import Mapping

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.arrays import Floats
from flexbid.errors import ConfigError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.members.settings import tariff_named
from flexbid.members.site_day import SiteDay
from flexbid.settlement.prices import imbalance_prices
from flexbid.studies.contracts import SiteTerms
from flexbid.studies.pooling import Pool
from flexbid.studies.settings import ContractSettings
from schemas import tables
from schemas.tables import MEMBER_BILLS, SETTLEMENT
from tasks.questions.answers import Answer, answer, columns
from warehouse import rows, situations
from warehouse.desk import Desk

_REST = "(other assets)"


@task(cache_policy=NO_CACHE, task_run_name="study contracts {desk.day} {desk.name}")
def study_contracts(desk: Desk, settings: ContractSettings) -> None:
    billed = desk.done("bill", None)
    more = desk.config.members.tariffs, billed and billed.run_id
    answer(desk, "study_contracts", settings, lambda: _contracts(desk, settings), more)


def _contracts(desk: Desk, settings: ContractSettings) -> Answer:
    terms, world, grid = desk.terms, situations.world(desk), desk.grid
    sites = [
        c for c in (terms.network.connections if terms.network else ()) if c.site in terms.sites
    ]
    if not sites:
        raise ConfigError(
            "The study needs members' sites. Add [[sites]], and trade the days again."
        )
    tariffs = desk.config.members.tariffs | terms.tariffs
    for name in filter(None, (settings.flat_tariff, settings.varying_tariff)):
        tariff_named(name, tariffs, "studies.contracts")
    settled, billed, seen = (
        desk.done("settle", None),
        desk.done("bill", None),
        situations.as_planned(desk),
    )
    prices = (
        world.known.values(DAY_AHEAD_PRICE, grid),
        *imbalance_prices(world.known, terms.imbalance_shares, grid),
    )
    stored = desk.ledger.rows(MEMBER_BILLS, billed).to_pylist() if billed else []
    is_pending = np.isnan(prices).any() or any(row["bill_eur"] is None for row in stored)
    if not (settled and seen) or settled.status == "waiting" or is_pending:
        return {}, ["A day that is not settled in full, with both imbalance prices, is left out."]
    record, orders, portfolio = desk.delivered(), desk.orders_in_force(), terms.portfolio
    expected_mw = {
        a.name: portfolio.mw_per_unit(a) * seen.expected(a.actual, grid) for a in portfolio.fixed
    }
    planned = desk.all_plans()
    expected_mw |= {
        a.name: planned.get(a.name, record[a.name].plan).power_mw for a in portfolio.flexible
    }
    parties = {each.site.name: [a.name for a in each.assets] for each in sites}
    if rest := [
        a.name for a in portfolio.assets if not any(a.name in own for own in parties.values())
    ]:
        parties[_REST] = rest

    def by_party(powers_mw: Mapping[str, Floats]) -> Floats:
        sums = [
            sum((powers_mw[name] for name in own), np.zeros(grid.size)) for own in parties.values()
        ]
        return np.array(sums) * grid.hours

    pool = Pool(
        by_party({n: e.power_mw for n, e in record.items()}), by_party(expected_mw), *prices
    )
    shares_eur = pool.shares_eur(
        rows.floats(desk.ledger.rows(SETTLEMENT, settled), "total_eur").sum()
    )
    auction, charges, made = desk.auctions[0], situations.grid_rates(desk), []
    for number, connection in enumerate(sites):
        name = connection.site.name
        site = SiteDay(world, connection, grid_rates=charges.get(name))
        own = SiteTerms(
            site,
            record,
            orders,
            pool,
            number,
            shares_eur[number],
            tariffs,
            settings,
            desk.config.solver,
        )
        bill = next((row for row in stored if row["site"] == name), None)
        for each in own.contracts(auction.grid, auction.rules.quantity_tick_mw, bill):
            made.append(
                vars(each)
                | {"site": name, "in_force": bool(bill) and each.contract == "controlled"}
            )
    pooling = {
        "site": list(parties),
        "error_mwh": np.abs(pool.errors_mwh).sum(axis=1),
        "imbalance_alone_eur": pool.penalty_eur(pool.errors_mwh),
        "imbalance_pooled_eur": pool.pooled_eur,
        "market_eur": shares_eur,
    }
    lacking = {"flat": "fixed", "own response": "time_of_use or dynamic"}
    notes = [
        f"There is no {kind} tariff, so {contract!r} is left out. Add one under [tariffs]."
        for contract, kind in lacking.items()
        if all(row["contract"] != contract for row in made)
    ]
    if not (settings.fee_eur_day or settings.fee_eur_mwh):
        notes.append(
            "Trading alone is free of fees here. Set fee_eur_day and fee_eur_mwh to yours."
        )
    return {tables.CONTRACTS: columns(made), tables.POOLING: [pooling]}, notes
