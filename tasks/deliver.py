"""Dispatch the assets period by period, and record what they really did."""

from dataclasses import asdict, replace
from datetime import datetime
from functools import cache

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.decisions.dispatch import dispatch_periods
from flexbid.decisions.situation import Situation
from flexbid.delivery.physics import Delivery
from flexbid.market.calendar import Auction
from flexbid.plan import Plan, extended
from schemas.tables import EV_SESSIONS, SETPOINTS
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum, fingerprint


@task(cache_policy=NO_CACHE, task_run_name="dispatch {desk.day} {desk.name}")
def dispatch(desk: Desk) -> None:
    """Simulate the day's loop, or on a live day add the set-points of the period that has begun."""
    if not desk.plans(desk.auctions):
        return
    issued = _setpoints(desk) if desk.live else {}
    count = next(iter(issued.values()), Plan.empty()).size
    last = desk.grid.index(clock.now()) if desk.live else desk.grid.size - 1
    if not count <= last < desk.grid.size:
        return
    world = desk.world()
    whole_day = desk.situation(desk.auctions[-1], world.outcome, cleared=True)
    inputs = fingerprint(
        desk.inputs(whole_day), desk.plans(desk.auctions), desk.config.dispatch, world.before, last
    )
    desk.perform(
        desk.key("dispatch", None), inputs, lambda: _loop(desk, world, issued, count, last)
    )


@task(cache_policy=NO_CACHE, task_run_name="deliver {desk.day} {desk.name}")
def deliver(desk: Desk) -> None:
    plans, world, size = desk.plans(desk.auctions), desk.world(), desk.grid.size
    if not plans or (desk.live and clock.now() < desk.grid.start):
        return
    if desk.strategy.day_ahead == "passive":
        plans = world.unmanaged()
    for name, issued in _setpoints(desk).items():
        plans[name] = issued.then(plans[name].cut(issued.size, size)) if name in plans else issued
    done = plans | world.carry_out(plans, {})
    sessions = [
        asdict(result) | {"asset": asset.name}
        for asset in desk.config.portfolio.flexible
        if asset.name in done
        for result in asset.sessions_ended(
            done[asset.name], world.context(asset, Plan.empty(), desk.grid)
        )
    ]
    tables = rows.from_plans(done, desk.grid, desk.config.portfolio.costs_eur(done, world.before))
    output = Output(tables | {EV_SESSIONS: sessions})
    desk.perform(
        desk.key("deliver", None),
        checksum(list(output.tables.values())),
        lambda: output,
        desk.grid.end,
    )


def _setpoints(desk: Desk) -> dict[str, Plan]:
    run = desk.done("dispatch", None)
    return desk.read_plans(run, SETPOINTS) if run else {}


def _loop(desk: Desk, world: Delivery, issued: dict[str, Plan], count: int, last: int) -> Output:
    @cache
    def after(auction: Auction) -> Situation:
        return desk.situation(auction, desk.known_at(auction.result_time), cleared=True)

    def situation_at(start: datetime) -> Situation:
        begun = [auction for auction in desk.auctions if auction.grid.start <= start]
        closed = [auction for auction in desk.auctions if auction.result_time <= start]
        known = desk.known_at(start)
        return replace(
            after(begun[-1]), known=known, orders=after(closed[-1]).orders, before=world.before
        )

    notes: list[str] = []
    if desk.live and (earlier := desk.done("dispatch", None)) and earlier.fallbacks:
        notes += earlier.fallbacks.split("; ")
    if desk.live and count < last:
        notes.append("some periods were not dispatched: taken as following the last auction's plan")
        missed = {name: plan.cut(count, last) for name, plan in desk.plans(desk.auctions).items()}
        issued, count = extended(issued, missed), last
    done = dispatch_periods(world, situation_at, issued, range(count, last + 1))
    tables = rows.from_plans(done.plans, desk.grid, table=SETPOINTS)
    return Output(tables, (*notes, *done.fallbacks), done.report)
