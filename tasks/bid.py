"""Decide an auction's orders."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.config.readiness import overdue_inputs
from flexbid.decisions.bidding import Bid, decide_bid
from flexbid.delivery.metering import meters_of
from flexbid.market.calendar import Auction
from flexbid.market.names import matched_series
from flexbid.market.orders import Orders
from schemas.tables import BIDS, BLOCK_BIDS, METERS, SCENARIOS
from warehouse import rows, situations
from warehouse.desk import Desk, Output


@task(cache_policy=NO_CACHE, task_run_name="bid {desk.day} {auction.name} {desk.name}")
def bid(desk: Desk, auction: Auction) -> None:
    known = desk.known_for_bid(auction)
    situation = situations.situation(desk, auction, known)

    def decide() -> Output:
        late = overdue_inputs(desk.config, known, auction) if desk.live else []
        assumed = [note for trades in situation.trades.values() for note in trades.fallbacks]
        notes = late if desk.live else assumed
        return _output(desk, auction, decide_bid(situation), notes)

    gate = auction.gate if desk.live else None
    desk.perform(
        desk.key("bid", auction), situations.inputs(desk, situation), decide, known.time, gate
    )


def close_gate(desk: Desk, auction: Auction) -> None:
    """Record that a live auction's gate has passed with no orders.

    Someone may have bid by hand, so only the exchange's results can tell the position.
    """
    key = desk.key("bid", auction)
    if desk.outcome().first_known(matched_series(auction.name), auction.grid):
        note = "no orders were issued: the position is the one that the exchange reported"
        nothing = Bid(Orders.none(auction.grid))
        desk.perform(key, "matched", lambda: _output(desk, auction, nothing, [note]))
    elif (latest := desk.ledger.latest(key)) is None or latest.status != "missed":
        missed = Output(fallbacks=("no orders were issued before the gate",), status="missed")
        desk.perform(key, "missed", lambda: missed)


def _output(desk: Desk, auction: Auction, decided: Bid, notes: list[str]) -> Output:
    tables = {
        BIDS: [rows.from_orders(decided.orders)],
        SCENARIOS: [rows.from_scenarios(*item) for item in decided.scenarios.items()],
    }
    if group := decided.orders.group:
        tables[BLOCK_BIDS] = [rows.from_group(group, auction.grid)]
    if auction.is_day_ahead:
        tables[METERS] = [rows.from_meters(meters_of(desk.terms.portfolio))]
    return Output(tables, (*notes, *decided.fallbacks), decided.report)
