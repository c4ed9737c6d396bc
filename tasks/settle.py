"""Settle a day from its trades, the readings and the published prices."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.arrays import Floats
from flexbid.delivery.metering import asset_powers_mw, meters_of
from flexbid.market.names import DAY_AHEAD
from flexbid.settlement import payments
from flexbid.settlement.prices import imbalance_prices
from schemas.tables import ASSET_RESULTS, METERS, PLANS, SETTLEMENT, TRADES
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum
from warehouse.ledger import Run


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
    final = desk.final_plan(desk.day)
    plans = desk.read_plans(final) if final else {}
    bid = desk.done("bid", desk.auctions[0])
    meters = (
        rows.to_meters(desk.ledger.rows(METERS, bid)) if bid else meters_of(desk.config.portfolio)
    )
    known, grid = desk.outcome(), desk.grid
    powers_mw = asset_powers_mw(known, meters, plans, grid)
    paid = payments.settle(
        grid,
        trades.pop(DAY_AHEAD),
        trades.values(),
        sum(powers_mw.values(), np.zeros(grid.size)),
        *imbalance_prices(known, desk.config.market, grid),
    )
    costs_eur, tariffs = _operating_eur(desk, final), {m.asset: m.retail_eur_mwh for m in meters}
    assets = [
        rows.periods(grid)
        | {
            "asset": name,
            "energy_mwh": power_mw * grid.hours,
            "operating_eur": costs_eur.get(name, np.zeros(grid.size)),
            "retail_eur": power_mw * grid.hours * tariffs.get(name, 0.0) + 0.0,
        }
        for name, power_mw in powers_mw.items()
    ]
    desk.perform(
        desk.key("settle", None), checksum(paid, assets), lambda: _output(desk, paid, assets)
    )


def _operating_eur(desk: Desk, run: Run | None) -> dict[str, Floats]:
    if run is None:
        return {}
    stored = desk.ledger.rows(PLANS, run)
    costs_eur = rows.floats(stored, "operating_eur")
    return {asset: costs_eur[span] for asset, span in rows.by_asset(stored).items()}


def _output(desk: Desk, paid: payments.Payments, assets: list[rows.Row]) -> Output:
    pending = np.isnan(paid.total_eur)
    columns = rows.periods(desk.grid) | vars(paid)
    columns["status"] = np.where(pending, "pending", "settled")
    for name in ("operating_eur", "retail_eur"):
        columns[name] = sum((asset[name] for asset in assets), np.zeros(desk.grid.size))
    return Output(
        {SETTLEMENT: [columns], ASSET_RESULTS: assets}, status="waiting" if pending.any() else None
    )
