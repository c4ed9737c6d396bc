"""Settle a day from its trades, the readings and the published prices."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.market.names import DAY_AHEAD, LONG_PRICE, SHORT_PRICE
from flexbid.settlement import payments
from flexbid.settlement.metering import metered_power_mw, meters_of
from schemas.tables import METERS, PLANS, SETTLEMENT, TRADES
from tasks import rows
from tasks.desk import Desk, Output
from tasks.fingerprint import checksum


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
    planned = [run for run in runs if run.key.step == "reschedule"]
    plans = rows.to_plans(desk.ledger.rows(PLANS, planned[-1])) if planned else {}
    bid = desk.done("bid", desk.auctions[0])
    meters = (
        rows.to_meters(desk.ledger.rows(METERS, bid)) if bid else meters_of(desk.config.portfolio)
    )
    known, grid = desk.outcome(), desk.grid
    paid = payments.settle(
        grid,
        day_ahead=trades.pop(DAY_AHEAD),
        intraday=trades.values(),
        metered_mw=metered_power_mw(known, meters, plans, grid),
        long_eur_mwh=known.values(LONG_PRICE, grid),
        short_eur_mwh=known.values(SHORT_PRICE, grid),
    )
    desk.perform(desk.key("settle", None), checksum(paid), lambda: _output(desk, paid))


def _output(desk: Desk, paid: payments.Payments) -> Output:
    pending = np.isnan(paid.total_eur)
    columns = rows.periods(desk.grid) | vars(paid)
    columns["status"] = np.where(pending, "pending", "settled")
    return Output({SETTLEMENT: [columns]}, status="waiting" if pending.any() else None)
