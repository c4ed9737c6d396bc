"""Bill the members for a settled day, and work out the aggregator's margin."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.delivery.physics import Delivery
from flexbid.errors import SolveError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.members import bills
from flexbid.members.rates import Rates
from flexbid.members.site_day import SiteDay
from flexbid.network.layout import Connection
from flexbid.plan import Horizon
from schemas.tables import AGGREGATOR_MARGIN, BILL_CORRECTIONS, MEMBER_BILLS, SETTLEMENT
from warehouse import format_1, rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum
from warehouse.ledger import Run

_WITHOUT_TERMS = "the day's terms were not stored: billed on the configuration as it is now"


@task(cache_policy=NO_CACHE, task_run_name="bill {desk.day} {desk.name}")
def bill(desk: Desk) -> None:
    settlement, earlier, key = (
        desk.done("settle", None),
        desk.done("bill", None),
        desk.key("bill", None),
    )
    if settlement is None or (desk.lacks_terms and not _is_overtaken(earlier, settlement)):
        return
    if not desk.terms.members.billed:
        if earlier and not desk.lacks_terms:
            gone = {BILL_CORRECTIONS: _corrections(desk, settlement, {})}
            desk.perform(key, "withdrawn", lambda: Output(gone, status="withdrawn"))
        return
    planned = desk.done("reschedule", desk.auctions[0]), desk.all_plans()
    # While it is pending, only a new plan has anything to add.
    inputs = (
        checksum(desk.terms.tariffs, desk.terms.sites, bool(planned[0]), planned[1])
        if settlement.status == "waiting"
        else settlement.fingerprint
    )
    desk.perform(key, inputs, lambda: _output(desk, settlement))


def _is_overtaken(earlier: Run | None, settlement: Run) -> bool:
    """Whether new data has come since a day was billed."""
    return earlier is not None and settlement.finished_at > earlier.finished_at


def _output(desk: Desk, settlement: Run) -> Output:
    paid, terms, world = (
        desk.ledger.rows(SETTLEMENT, settlement),
        desk.terms,
        situations.world(desk),
    )
    market_eur, operating_eur = (
        float(rows.floats(paid, name).sum()) for name in ("total_eur", "operating_eur")
    )
    record = format_1.delivered(desk) if desk.lacks_terms else desk.delivered()
    sites = {
        each.site.name: each
        for each in (terms.network.connections if terms.network else ())
        if each.site.name in terms.members.billed
    }
    made, quoted, notes = (
        dict.fromkeys(sites, bills.Bill()),
        {},
        [_WITHOUT_TERMS] * desk.lacks_terms,
    )
    prices, orders = world.known.values(DAY_AHEAD_PRICE, desk.grid), desk.orders_in_force()
    horizon, solver = Horizon.of(desk.grid, world.zone), desk.config.solver
    for name, connection in sites.items():
        tariff = terms.tariffs[terms.members.billed[name]]
        try:
            quoted[name] = _quote(desk, world, connection)
            if unknown := [asset.name for asset in connection.assets if asset.name not in record]:
                notes.append(
                    f"{name} has assets that the day had not ({', '.join(unknown)}): bill pending"
                )
            elif not np.isnan(market_eur):
                rates = Rates.of(tariff, horizon, prices)
                delivered, alone = SiteDay(world, connection).as_delivered(
                    record, orders, rates, solver
                )
                made[name] = bills.bill(delivered, alone, rates, prices, tariff.gain_share)
                operating_eur -= delivered.compensation_eur
        except SolveError as error:
            notes.append(f"{name} has no plan alone ({error}): bill pending")
    margin = bills.margin(made.values(), market_eur, operating_eur)
    tables = {
        MEMBER_BILLS: [
            vars(each) | quoted.get(name, {}) | {"site": name, "tariff": terms.members.billed[name]}
            for name, each in made.items()
        ],
        AGGREGATOR_MARGIN: [vars(margin)],
        BILL_CORRECTIONS: _corrections(desk, settlement, made),
    }
    return Output(
        tables, tuple(notes), status="waiting" if margin.status == "pending" and not notes else None
    )


def _quote(desk: Desk, world: Delivery, connection: Connection) -> dict[str, float]:
    """The same sums for the last plans, on the day-ahead forecasts."""
    if "as planned" not in desk.memo:
        desk.memo["as planned"] = situations.as_planned(desk)
    seen, terms = desk.memo["as planned"], desk.terms
    if seen is None or np.isnan(prices := seen.latest_prices_eur_mwh(desk.grid)).any():
        return {}
    site = SiteDay(replace(world, expected=partial(seen.expected, grid=desk.grid)), connection)
    if np.isnan(site.fixed_mw).any():
        return {}
    tariff = terms.tariffs[terms.members.billed[connection.site.name]]
    rates = Rates.of(tariff, seen.horizon(desk.grid), prices)
    made = bills.bill(
        *site.as_planned(desk.all_plans(), rates, desk.config.solver),
        rates,
        prices,
        tariff.gain_share,
    )
    return {"planned_eur": made.bill_eur, "planned_alone_eur": made.alone_eur}


def _corrections(desk: Desk, settlement: Run, made: Mapping[str, bills.Bill]) -> list[rows.Row]:
    """A site that joins or leaves a billed day counts with its whole bill."""
    earlier = desk.done("bill", None)
    stored = desk.ledger.rows(MEMBER_BILLS, earlier).to_pylist() if earlier else []
    old = {row["site"]: np.nan if row["bill_eur"] is None else row["bill_eur"] for row in stored}
    new = {name: each.bill_eur for name, each in made.items()}
    if not old and not desk.repricing:
        return []
    changes = {
        name: bills.cents(new.get(name, 0.0) - old.get(name, 0.0)) / 100 for name in old | new
    }
    return [
        {
            "site": name,
            "settlement_id": settlement.run_id,
            "correction_eur": eur,
            "previous_bill_eur": old.get(name),
            "bill_eur": new.get(name),
        }
        for name, eur in changes.items()
        if abs(eur) > 0
    ]
