"""Work out what an auction's orders traded."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.market import clearing
from flexbid.market.calendar import Auction
from schemas.tables import TRADES
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="clear {desk.day} {auction.name} {desk.name}")
def clear(desk: Desk, auction: Auction) -> None:
    orders = desk.orders(auction)
    if orders is not None:
        store_trades(desk, auction, clearing.clear(desk.outcome(), auction, orders, live=desk.live))


def store_trades(desk: Desk, auction: Auction, trades: clearing.Trades) -> None:
    status = None if trades.complete else "waiting"
    desk.perform(
        desk.key("clear", auction),
        checksum(trades),
        lambda: Output({TRADES: [rows.from_trades(trades)]}, trades.fallbacks, status=status),
    )
