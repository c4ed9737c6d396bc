"""Record what every asset really did, and each limit or promise that it broke."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.delivery.breaches import summarise
from flexbid.delivery.record import record_day
from flexbid.plan import Horizon
from schemas.tables import PLANS
from tasks.dispatch import dispatch as dispatch  # Its home in the first release.
from warehouse import format_1, situations
from warehouse.delivery_rows import as_plans, from_record
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="deliver {desk.day} {desk.name}")
def deliver(desk: Desk) -> None:
    if desk.lacks_terms:
        return
    grid, world = desk.grid, situations.world(desk)
    is_planned = desk.done("reschedule", desk.auctions[0])
    record = record_day(
        world, desk.orders_in_force() if is_planned else None, desk.reactive_in_force()
    )
    tables, notes = (
        from_record(record, grid),
        summarise(record.findings, Horizon.of(grid, world.zone)),
    )
    if is_planned and (desk.done("dispatch", None) or format_1.repeats_delivery(world.portfolio)):
        tables[PLANS] = as_plans(record, grid)
    issued = max((plan.size for plan in desk.setpoints().values()), default=0)
    if (
        is_planned
        and desk.live
        and (desk.terms.dispatched or issued)
        and issued < min(grid.index(clock.now()), grid.size)
    ):
        since = Horizon.of(grid, world.zone).clock(issued)
        notes += (f"no set-points from {since} on: taken as following the last auction's plan",)
    is_waiting = not notes and np.isnan(record.total_mw(grid.size)).any()
    output = Output(tables, notes, status="waiting" if is_waiting else None)
    desk.perform(
        desk.key("deliver", None), checksum(list(tables.values()), notes), lambda: output, grid.end
    )
