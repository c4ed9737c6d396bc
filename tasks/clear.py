"""Work out what an auction's orders traded."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.decisions.hindsight import perfect_trades
from flexbid.delivery.record import Record
from flexbid.market import clearing
from flexbid.market.calendar import Auction
from flexbid.market.orders import Orders
from schemas.tables import BLOCK_RESULTS, TRADES
from warehouse import format_1, rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="clear {desk.day} {auction.name} {desk.name}")
def clear(desk: Desk, auction: Auction) -> None:
    orders = desk.orders(auction)
    if orders is not None:
        trades = clearing.clear(desk.outcome(), auction, orders, live=desk.live)
        notes = (*trades.fallbacks, *_missed(desk, orders, trades))
        results = []
        if (group := orders.group) and trades.complete:
            accepted = clearing.accepted_block(orders, trades, auction.rules)
            surplus_eur = group.surplus_eur_per_h(trades.prices_eur_mwh) * auction.grid.hours
            numbers = np.arange(surplus_eur.size)
            results = [
                {"block": numbers + 1, "accepted": numbers == accepted, "surplus_eur": surplus_eur}
            ]
            if accepted is None and surplus_eur.max() > 0:
                notes += ("no block was accepted although one was in the money",)
        store_trades(desk, auction, replace(trades, fallbacks=notes), results)


def _missed(desk: Desk, orders: Orders, trades: clearing.Trades) -> Iterator[str]:
    limits = desk.terms.portfolio.settings
    missed_mw = orders.missed_mw(
        trades.prices_eur_mwh, limits.max_buy_eur_mwh, limits.min_sell_eur_mwh
    )
    for sign, verb, key in ((1, "bought", "max_buy_eur_mwh"), (-1, "sold", "min_sell_eur_mwh")):
        if (own_mw := (sign * missed_mw).clip(min=0)).any():
            yield (
                f"{own_mw.sum() * orders.grid.hours:g} MWh was not {verb}, in "
                f"{np.count_nonzero(own_mw)} of {own_mw.size} periods, as the price passed "
                f"{key} = {getattr(limits, key):g}"
            )


@task(cache_policy=NO_CACHE, task_run_name="clear {desk.day} with hindsight {desk.name}")
def buy_what_was_delivered(desk: Desk) -> None:
    delivered = format_1.delivered(desk) if desk.lacks_terms else desk.delivered()
    total_mw = Record(delivered).total_mw(desk.grid.size)
    store_trades(desk, desk.auctions[0], perfect_trades(desk.outcome(), desk.grid, total_mw))


def store_trades(
    desk: Desk, auction: Auction, trades: clearing.Trades, blocks: Sequence[rows.Row] = ()
) -> None:
    status = None if trades.complete else "waiting"
    desk.perform(
        desk.key("clear", auction),
        checksum(trades),
        lambda: Output(
            {TRADES: [rows.from_trades(trades)], BLOCK_RESULTS: blocks},
            trades.fallbacks,
            status=status,
        ),
    )
