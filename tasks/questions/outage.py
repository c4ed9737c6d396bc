"""The `outage` study of one day."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.arrays import Floats
from flexbid.assets.ev.fleet import EvFleet
from flexbid.config.amendments import counterparts
from flexbid.config.terms import booked
from flexbid.delivery.physics import Delivery
from flexbid.forecasting.tomorrow import plain_powers
from flexbid.studies.resilience.course import Days
from flexbid.studies.resilience.study import OutageStudy
from flexbid.studies.settings import OutageSettings
from schemas import tables
from tasks.questions.answers import Answer, answer, columns
from warehouse import situations
from warehouse.desk import Desk

_GAP = 1e-4  # Cases are compared by their difference.


@task(cache_policy=NO_CACHE, task_run_name="study outage {desk.day} {desk.name}")
def study_outage(desk: Desk, settings: OutageSettings) -> None:
    later = desk.on(desk.day + timedelta(2 + settings.hours // 24))
    answer(
        desk, "study_outage", settings, lambda: _outage(desk, settings), later.seen(desk.outcome())
    )


def _outage(desk: Desk, settings: OutageSettings) -> Answer:
    record, config, world = desk.delivered(), desk.config, situations.world(desk)
    if not all(each.is_known.all() for each in record.values()):
        return {}, ["A day whose delivery is not known throughout is left out."]

    @cache
    def world_after(later: int) -> Delivery:
        """What would have happened is simulated, whatever the meters read."""
        book = desk.on(desk.day + timedelta(later))
        # Only bookings are the later day's: its other terms may be edits made since.
        theirs = counterparts(desk.terms, book.terms)
        terms = desk.terms.with_assets(
            booked(a, fleet.bookings) if isinstance(fleet := theirs.get(a.name), EvFleet) else a
            for a in world.portfolio.assets
        )
        portfolio, network = terms.portfolio, terms.network
        return replace(world, portfolio=portfolio, network=network, day_grid=book.grid, live=False)

    def forecast(time: datetime, later: int, series: str) -> Floats:
        exposures, day = world_after(later).portfolio.exposures, desk.day + timedelta(later)
        known = desk.known_at(time)
        return plain_powers(known, config.market, exposures, day, config.forecast.holidays)(series)

    solver = config.solver.model_copy(update={"mip_gap": min(config.solver.mip_gap, _GAP)})
    delivered = {
        a.name: replace(plan, power_mw=plan.power_mw / (1 + world.portfolio.loss_factor(a)))
        for a in world.portfolio.flexible
        for plan in [record[a.name].plan]
    }
    study = OutageStudy(Days(world_after, settings, solver, forecast), delivered).run()
    return {
        tables.OUTAGE_TABLES[name]: columns(found) for name, found in study.rows.items()
    }, study.notes
