"""Settle a day from its trades, its delivery and the published prices."""

from dataclasses import replace

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.delivery.record import Record
from flexbid.market.names import DAY_AHEAD
from flexbid.network.charges.calendar import lapses
from flexbid.settlement import payments
from flexbid.settlement.prices import imbalance_prices
from schemas.tables import ASSET_RESULTS, NETWORK_CHARGES, REPRICINGS, SETTLEMENT, TRADES
from warehouse import format_1, rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="settle {desk.day} {desk.name}")
def settle(desk: Desk) -> None:
    # The record decides what counts, as a live day outlasts changes to the configuration.
    runs = desk.ledger.steps(desk.day, desk.name, desk.mode)
    runs = sorted(
        (run for run in runs if run.status != "withdrawn"), key=lambda run: run.key.auction or ""
    )
    trades = {
        run.key.auction: rows.to_trades(desk.ledger.rows(TRADES, run))
        for run in runs
        if run.key.step == "clear"
    }
    grid, terms = desk.grid, desk.terms
    record = Record(format_1.delivered(desk) if desk.lacks_terms else desk.delivered())
    prices = imbalance_prices(desk.outcome(), terms.imbalance_shares, grid)
    paid = payments.settle(
        grid,
        trades.pop(DAY_AHEAD),
        trades.values(),
        record.total_mw(grid.size),
        *(format_1.imbalance_prices(desk, *prices) if desk.lacks_terms else prices),
    )
    assets = [
        rows.periods(grid)
        | {
            "asset": name,
            "energy_mwh": each.power_mw * grid.hours,
            "operating_eur": np.where(each.is_known | desk.lacks_terms, each.operating_eur, np.nan),
            "retail_eur": each.power_mw * grid.hours * each.retail_eur_mwh + 0.0,
        }
        for name, each in record.assets.items()
    ]
    charges = _network_charges(desk, record)
    notes = [n for each in desk.meters for n in lapses(each.tariff_name, each.tariff, desk.day)]
    if charges:  # A charge is a price like any other: without it, the period waits.
        is_unpriced = np.isnan([each["grid_eur"] for each in charges]).any(axis=0)
        paid = replace(paid, total_eur=np.where(is_unpriced, np.nan, paid.total_eur))
    # Bills hang on a settlement, so whatever can change them makes a new one.
    billed = [] if desk.lacks_terms or not terms.members.billed else [_billed_on(desk)]
    desk.perform(
        desk.key("settle", None),
        checksum(paid, assets, *billed, *charges, *notes),
        lambda: _output(desk, paid, assets, charges, notes),
    )


def _network_charges(desk: Desk, record: Record) -> list[rows.Row]:
    rates = situations.grid_rates(desk)
    powers_mw = {name: each.power_mw for name, each in record.assets.items()}
    return [
        rows.periods(desk.grid)
        | {"site": meter.name, "network_tariff": meter.tariff_name}
        | vars(rates[meter.name].charged(meter.power_mw(powers_mw, desk.grid.size)))
        for meter in desk.meters
    ]


def _billed_on(desk: Desk) -> object:
    run = desk.done("deliver", None)
    return [
        entry for entry in desk.terms.entries() if entry.kind != "booking"
    ], run and run.fingerprint


def _output(
    desk: Desk,
    paid: payments.Payments,
    assets: list[rows.Row],
    charges: list[rows.Row],
    notes: list[str],
) -> Output:
    pending = np.isnan(paid.total_eur)
    columns = rows.periods(desk.grid) | vars(paid)
    columns["status"] = np.where(pending, "pending", "settled")
    for name in ("operating_eur", "retail_eur"):
        columns[name] = sum((asset[name] for asset in assets), np.zeros(desk.grid.size))
    return Output(
        {
            SETTLEMENT: [columns],
            ASSET_RESULTS: assets,
            NETWORK_CHARGES: charges,
            REPRICINGS: [{}] * (desk.repricing or desk.after_repricing),
        },
        tuple(notes),
        status="waiting" if pending.any() else None,
    )
