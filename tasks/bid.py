"""Decide an auction's orders."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.decisions.bidding import Bid, decide_bid
from flexbid.market.calendar import Auction
from schemas.tables import BIDS, SCENARIOS
from tasks import rows
from tasks.desk import Desk, Output


@task(cache_policy=NO_CACHE, task_run_name="bid {desk.day} {auction.name} {desk.name}")
def bid(desk: Desk, auction: Auction) -> None:
    known = desk.known_at(auction.decision_time)
    situation = desk.situation(auction, known)
    inputs = desk.inputs(situation)
    desk.perform(
        desk.key("bid", auction), inputs, lambda: _output(decide_bid(situation)), known.time
    )


def _output(decided: Bid) -> Output:
    scenarios = [rows.from_scenarios(*item) for item in decided.scenarios.items()]
    return Output(
        {BIDS: [rows.from_orders(decided.orders)], SCENARIOS: scenarios},
        decided.fallbacks,
        decided.report,
    )
