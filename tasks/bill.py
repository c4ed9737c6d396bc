"""Bill the members for a settled day, and work out the aggregator's margin."""

from dataclasses import replace
from functools import partial

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.decisions.situation import Situation
from flexbid.errors import SolveError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.members import bills
from flexbid.members.rates import Rates
from flexbid.members.settings import Tariff
from flexbid.members.site_day import SiteDay
from flexbid.network.charges.rates import expected_rates
from flexbid.plan import Horizon
from schemas.tables import (
    AGGREGATOR_MARGIN,
    BILL_CORRECTIONS,
    MEMBER_BILLS,
    NETWORK_CHARGES,
    SETTLEMENT,
)
from warehouse import format_1, rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum
from warehouse.ledger import Run


@task(cache_policy=NO_CACHE, task_run_name="bill {desk.day} {desk.name}")
def bill(desk: Desk) -> None:
    settlement, earlier = desk.done("settle", None), desk.done("bill", None)
    if settlement is None:
        return
    key, terms = desk.key("bill", None), desk.terms
    if desk.lacks_terms:
        if earlier and settlement.finished_at > earlier.finished_at:
            desk.perform(
                key,
                settlement.fingerprint,
                lambda: _output(desk, settlement, *format_1.billed_again(desk, earlier)),
            )
    elif terms.members.billed:
        inputs = settlement.fingerprint
        if settlement.status == "waiting":  # Only a new plan has anything to add.
            inputs = checksum(terms.tariffs, terms.sites, desk.all_plans(), *desk.meters)
        desk.perform(key, inputs, lambda: _output(desk, settlement, *_bills(desk, settlement)))
    elif earlier:
        gone = {BILL_CORRECTIONS: _corrections(desk, settlement, [])}
        desk.perform(key, "withdrawn", lambda: Output(gone, status="withdrawn"))


def _bills(desk: Desk, settlement: Run) -> tuple[list[rows.Row], float, list[str]]:
    """The rows, the compensation that they credit, and any notes."""
    terms, world, solver = desk.terms, situations.world(desk), desk.config.solver
    record, orders, seen = desk.delivered(), desk.orders_in_force(), situations.as_planned(desk)
    prices, horizon = (
        world.known.values(DAY_AHEAD_PRICE, desk.grid),
        Horizon.of(desk.grid, world.zone),
    )
    made, credited_eur, notes, charges = [], 0.0, [], situations.grid_rates(desk)
    for connection, name in terms.billed_sites():
        site = SiteDay(world, connection, grid_rates=charges.get(connection.site.name))
        tariff = terms.tariffs[name]
        row = vars(bills.Bill()) | {"site": connection.site.name, "tariff": name}
        try:
            row |= _as_planned(desk, seen, site, tariff) if seen else {}
            if settlement.status != "waiting":
                rates = Rates.of(tariff, horizon, prices)
                delivered, alone = site.as_delivered(record, orders, rates, solver)
                row |= vars(bills.bill(delivered, alone, rates, prices, tariff.gain_share))
                credited_eur += bills.cents(delivered.compensation_eur) / 100
        except SolveError as error:
            notes.append(f"{connection.site.name} has no plan alone ({error}): bill pending")
        made.append(row)
    return made, credited_eur, notes


def _as_planned(desk: Desk, seen: Situation, site: SiteDay, tariff: Tariff) -> dict[str, float]:
    """The same sums for the last plans, on the day-ahead forecasts."""
    prices = seen.latest_prices_eur_mwh(desk.grid)
    site = replace(site, world=replace(site.world, expected=partial(seen.expected, grid=desk.grid)))
    if np.isnan(prices + site.fixed_mw).any():
        return {}
    for meter in (each for each in desk.meters if each.name == site.connection.site.name):
        charges, _ = expected_rates(meter.tariff, desk.grid, site.world.zone, seen.known, 0)
        site = replace(
            site, grid_rates=replace(charges, peak_mw=seen.peaks_mw.get(meter.name, 0.0))
        )
    rates = Rates.of(tariff, seen.horizon(desk.grid), prices)
    planned, alone = site.as_planned(desk.all_plans(), rates, desk.config.solver)
    made = bills.bill(planned, alone, rates, prices, tariff.gain_share)
    return {"planned_eur": made.bill_eur, "planned_alone_eur": made.alone_eur}


def _output(
    desk: Desk, settlement: Run, made: list[rows.Row], credited_eur: float, notes: list[str]
) -> Output:
    paid = desk.ledger.rows(SETTLEMENT, settlement)
    market_eur, operating_eur = (
        rows.floats(paid, name).sum() for name in ("total_eur", "operating_eur")
    )
    grid_eur = rows.floats(desk.ledger.rows(NETWORK_CHARGES, settlement), "grid_eur").sum()
    margin = bills.margin(
        (row["bill_eur"] for row in made), market_eur, operating_eur - credited_eur, grid_eur
    )
    tables = {
        MEMBER_BILLS: made,
        AGGREGATOR_MARGIN: [vars(margin)],
        BILL_CORRECTIONS: _corrections(desk, settlement, made),
    }
    is_waiting = margin.status == "pending" and not notes
    return Output(tables, tuple(notes), status="waiting" if is_waiting else None)


def _corrections(desk: Desk, settlement: Run, made: list[rows.Row]) -> list[rows.Row]:
    """A site that joins or leaves a billed day counts with its whole bill."""
    earlier = desk.done("bill", None)
    stored = desk.ledger.rows(MEMBER_BILLS, earlier).to_pylist() if earlier else []
    old = {row["site"]: np.nan if row["bill_eur"] is None else row["bill_eur"] for row in stored}
    new = {row["site"]: row["bill_eur"] for row in made}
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
