"""Re-plan the assets period by period."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.plan import overlaid
from schemas.tables import REACTIVE_SETPOINTS, SETPOINTS
from warehouse import rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import fingerprint


@task(cache_policy=NO_CACHE, task_run_name="dispatch {desk.day} {desk.name}")
def dispatch(desk: Desk) -> None:
    """Simulate the day's loop, or on a live day add the set-points of the period that has begun."""
    plans, grid = desk.plans(desk.auctions), desk.grid
    earlier = desk.done("dispatch", None) if desk.live else None
    count = max((plan.size for plan in desk.setpoints().values()), default=0) if earlier else 0
    last = grid.index(clock.now()) if desk.live else grid.size - 1
    if not plans or not count <= last < grid.size:
        return
    known = desk.known_at(grid.part(last, 1).start)
    whole_day = situations.situation(desk, desk.auctions[-1], known, cleared=True)

    def loop() -> Output:
        dispatcher = situations.dispatcher(desk)
        if earlier:
            dispatcher.notes += filter(None, (earlier.fallbacks or "").split("; "))
            dispatcher.reactive_mvar = rows.to_reactive(
                desk.ledger.rows(REACTIVE_SETPOINTS, earlier), grid
            )
        if desk.live and count < last:
            dispatcher.notes.append(
                "some periods were not dispatched: taken as following the last auction's plan"
            )
            missed = {name: plan.cut(0, last) for name, plan in plans.items()}
            dispatcher.issued = overlaid(missed, dispatcher.issued, count)
        dispatcher.run_to(last + 1)
        tables = rows.from_plans(dispatcher.issued, grid, table=SETPOINTS)
        tables[REACTIVE_SETPOINTS] = rows.from_reactive(dispatcher.reactive_mvar, grid)
        return Output(tables, dispatcher.fallbacks, dispatcher.report)

    inputs = fingerprint(situations.inputs(desk, whole_day), plans, desk.config.dispatch, last)
    desk.perform(desk.key("dispatch", None), inputs, loop)
