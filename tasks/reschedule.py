"""Re-plan the flexible assets after an auction."""

from dataclasses import replace
from datetime import datetime, timedelta

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.decisions import rescheduling
from flexbid.decisions.hindsight import perfect_schedule
from flexbid.decisions.situation import Situation
from flexbid.market.calendar import Auction
from flexbid.planning.schedule import Schedule
from schemas.tables import REACTIVE_SETPOINTS
from warehouse import rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import fingerprint
from warehouse.network_rows import from_coordination, from_network

_GRACE = timedelta(minutes=5)


@task(cache_policy=NO_CACHE, task_run_name="reschedule {desk.day} {auction.name} {desk.name}")
def reschedule(desk: Desk, auction: Auction) -> None:
    time = _planning_time(desk, auction)
    if desk.live and clock.just_after() < time:
        return
    if desk.live and clock.now() >= auction.grid.start and _plan_stands(desk, auction):
        return  # The assets are following it already.
    situation = situations.situation(desk, auction, desk.known_at(time), cleared=True)

    def plan() -> Output:
        schedule = rescheduling.reschedule(situation)
        if desk.live and schedule.plans and clock.now() > auction.grid.start + _GRACE:
            note = "planned after delivery began: only the assets' meters can show what they did"
            schedule = replace(schedule, fallbacks=(*schedule.fallbacks, note))
        return _output(situation, schedule)

    inputs, config = situations.inputs(desk, situation), desk.config
    if desk.setup.network:  # The method changes no bid.
        inputs = fingerprint(inputs, config.coordination)
    desk.perform(desk.key("reschedule", auction), inputs, plan, time)


@task(cache_policy=NO_CACHE, task_run_name="hindsight {desk.day} {desk.name}")
def trade_with_hindsight(desk: Desk) -> None:
    auction = desk.auctions[0]
    situation = situations.situation(desk, auction, desk.outcome())
    desk.perform(
        desk.key("reschedule", auction),
        situations.inputs(desk, situation),
        lambda: _output(situation, perfect_schedule(situation)),
        desk.grid.end,
    )


def _plan_stands(desk: Desk, auction: Auction) -> bool:
    """An auction with no bid, such as one configured since, is no reason to re-plan the past."""
    planned = (auction,) if desk.done("bid", auction) else desk.auctions
    return any(desk.done("reschedule", each) for each in planned)


def _planning_time(desk: Desk, auction: Auction) -> datetime:
    """When the result came in, but no later than a plan is needed."""
    later = desk.auctions[desk.auctions.index(auction) + 1 :]
    deadline = min([auction.grid.start, *(each.decision_time for each in later)])
    arrived = desk.known_at(deadline).first_known(auction.price_series, auction.grid)
    return min(max(arrived, auction.result_time), deadline) if arrived else deadline


def _output(situation: Situation, schedule: Schedule) -> Output:
    costs_eur = situation.world.costs_eur(schedule.plans)
    tables = rows.from_plans(schedule.plans, situation.day_grid, costs_eur)
    if schedule.network:
        grid = situation.day_grid.since(situation.auction.grid.start)
        tables |= from_network(schedule.network, grid)
        tables[REACTIVE_SETPOINTS] = rows.from_reactive(schedule.reactive_mvar, grid)
    tables |= from_coordination(schedule)
    return Output(tables, schedule.fallbacks, schedule.report)
