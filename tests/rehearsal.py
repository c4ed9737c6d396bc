"""A cheap desk to rehearse on, and the children that tests interrupt."""

import os
import signal
import threading
from datetime import timedelta
from itertools import count
from uuid import uuid4

from prefect import Task

from flexbid import load_config
from flows import batch, live
from tests.workspace import DAY, EVE, Workspace
from warehouse.database import connect

STRATEGY = "deterministic"
VIEWS = ("bids", "trades", "plans", "settlement")


def small_desk(folder, first=DAY - timedelta(18), last=DAY + timedelta(1), auctions="[1]"):
    space = Workspace.synthetic(folder, first, last)
    space.edit_config("intraday_auctions = [1, 2, 3]", f"intraday_auctions = {auctions}")
    add(space, f'[operations]\nstrategy = "{STRATEGY}"\npoll_s = 300')
    return space


def add(space, toml):
    space.config.write_text(f"{space.config.read_text()}\n{toml}\n")


def auction(space, name="day_ahead", day=DAY):
    return load_config(space.config).market.auction(name, day)


def bid(space, set_clock, name="day_ahead", day=DAY):
    set_clock(auction(space, name, day).decision_time)
    live.bid_auction(str(space.config), name, day)


def clear(space, set_clock, name="day_ahead", day=DAY):
    set_clock(auction(space, name, day).result_time)
    live.clear_auction(str(space.config), name, day)


def settle(space):
    return live.settle_days(str(space.config))


def results(space):
    """Everything that must not depend on how a run was split or interrupted."""
    with connect(space.warehouse) as connection:
        return {
            view: connection.sql(f"SELECT * EXCLUDE (run_id) FROM {view} ORDER BY ALL").fetchall()
            for view in VIEWS
        }


def undecorated(task, *arguments, **options):
    """In place of `Task.__call__`, where only the warehouse is under test."""
    return task.fn(*arguments, **options)


def simulate(space):
    days = (EVE, DAY)
    outcome = batch.work_through(
        batch.Batch(str(space.config), uuid4().hex, days, days, (STRATEGY,))
    )
    assert not outcome.failures


def child(space, die_at_sync=None, die_after_s=None, barrier=None):
    """Ingest and simulate. A sync comes just before and just after each file is put in place."""
    Task.__call__, batch._COMMIT_EVERY_S = undecorated, -1
    syncs, sync = count(1), os.fsync

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    os.fsync = lambda file: die() if next(syncs) == die_at_sync else sync(file)
    if die_after_s:
        timer = threading.Timer(die_after_s, die)
        timer.daemon = True
        timer.start()
    if barrier:
        barrier.wait(300)
    space.ingest()
    simulate(space)
