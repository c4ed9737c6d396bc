"""Store the terms that a day is traded on."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from schemas.tables import TERMS
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import checksum


@task(cache_policy=NO_CACHE, task_run_name="terms {desk.day} {desk.name}")
def keep_terms(desk: Desk) -> None:
    if desk.lacks_terms:
        return
    stored = rows.from_terms(desk.terms)
    # New terms come with new orders, so they too must be in before the gate.
    gate = desk.auctions[0].gate if desk.live and desk.renews and desk.done("terms", None) else None
    desk.perform(
        desk.key("terms", None), checksum(stored), lambda: Output({TERMS: [stored]}), gate=gate
    )
