"""Slow services, stopped processes, and damage to the files under `raw/`."""

import shutil
import socket
import subprocess
import sys
from datetime import timedelta
from threading import Event

import pytest
from filelock import FileLock

from flexbid.config.model import load_config
from flexbid.sources.services.feed import feeds_of
from flexbid.sources.services.poll import poll
from tests.services import TOKEN
from tests.tasks.served import BASE, DAY, EVE, IMBALANCE, NEXT, OMIE, stored, truth
from tests.tasks.test_meters import METERS, A, B, drop
from tests.workspace import local
from warehouse.database import open_warehouse

SOON = local(NEXT, "09:00") + timedelta(seconds=0.6)
SLOW = {
    "silent": {"delay_s": 600},
    "body": {"byte_s": 0.1},
    "headers": {"byte_s": 0.1, "headers_too": True},
}


def fetch(space, deadline=None):
    config = load_config(space.config)
    feeds = [feed for source in config.sources for feed in feeds_of(source, config.market)]
    return poll(feeds, config.warehouse / "raw", config.http, lambda _: TOKEN, deadline)


@pytest.mark.parametrize("has_deadline", [True, False])
@pytest.mark.parametrize("how", [*SLOW, "connect"])
def test_a_slow_service_is_cut_off(desk, services, monkeypatch, how, has_deadline):
    space, over = desk(omie=OMIE), Event()
    if not has_deadline:
        space.edit_config("retries = 2", "retries = 1, timeout_seconds = 0.3")
    if how == "connect":
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_: over.wait(600) and [])
    else:
        services.slow("omie", **SLOW[how])
    [problem] = fetch(space, SOON if has_deadline else None)
    over.set()
    assert "Timeout" in problem or (has_deadline and "deadline" in problem)
    assert not list(space.warehouse.glob("raw/*/*/new/*"))


def test_a_retry_after_beyond_the_deadline_is_not_waited_for(desk, services):
    services.fail("omie", 429, headers={"Retry-After": 100})
    [problem] = fetch(desk(omie=OMIE), local(NEXT, "09:01"))
    assert ("HTTP 429) on attempt 1" in problem, len(services.requests)) == (True, 1)


def test_the_process_exits_while_a_service_still_trickles(desk, services):
    services.slow("omie", byte_s=5, headers_too=True)
    script = f"""
from datetime import datetime
from flexbid.config.model import load_config
from flexbid.sources.services.feed import feeds_of
from flexbid.sources.services.poll import poll
config = load_config({str(desk(omie=OMIE).config)!r})
feeds = feeds_of(config.sources[0], config.market)
print(*poll(feeds, config.warehouse, config.http, str, datetime.fromisoformat("{SOON}")))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout[:5], done.stderr) == (0, b"omie:", b"")


def test_a_writer_that_is_stopped_midway_holds_up_nothing(desk):
    space = desk(omie=OMIE)
    shelf = space.warehouse / "raw" / "omie" / "day_ahead_ES"
    open_warehouse(space.warehouse)
    (shelf / "new").mkdir(parents=True)
    (shelf / "new" / ".draft-1").write_text("MARGINALPDBC;")
    with FileLock(shelf / ".lock"):  # As an earlier release would hold it.
        result = space.ingest()
    assert (result.refused, result.counts.added) == ((), 100)


def spoil(path, how, older=None):
    if how == "deleted":
        path.unlink()
    elif how == "duplicated":
        for name in (f"{path.stem} (copy){path.suffix}", f"{path.name}.bak"):
            shutil.copy(path, path.with_name(name))
    elif how == "older":
        path.write_bytes(older.read_bytes() if older.exists() else path.read_bytes())
    else:
        content = path.read_bytes()
        path.write_bytes({"halved": content[: len(content) // 2], "empty": b""}.get(how, b"[7]"))


@pytest.mark.parametrize("how", ["deleted", "halved", "empty", "foreign", "duplicated", "older"])
def test_damage_to_any_one_file_heals(desk, services, set_clock, tmp_path_factory, how):
    """One reply is stored, one is waiting, and then the service returns to its first prices."""
    space, prices = desk(omie=OMIE), truth(services, "day_ahead_eur_mwh")
    set_clock(local(EVE, "13:00"))
    space.ingest()
    older = space.copy(tmp_path_factory.mktemp("older") / "desk")
    services.misquote("omie", "day_ahead_eur_mwh", 1)
    set_clock(local(EVE, "14:00"))
    assert fetch(space) == []
    files = [p.relative_to(space.folder) for p in space.warehouse.glob("raw/**/*") if p.is_file()]
    assert len(files) == 5
    for file in files:
        copy = space.copy(tmp_path_factory.mktemp("copy") / "desk")
        spoil(copy.folder / file, how, older.folder / file)
        for time, by in (("14:00", 1), ("16:00", 0)):
            set_clock(local(EVE, time))
            services.misquote("omie", "day_ahead_eur_mwh", by)
            if refused := copy.ingest().refused:
                assert (file.name in refused[0], copy.ingest().refused) == (True, ())
            assert stored(copy, "price.day_ahead") == [price + by for price in prices], file


def test_an_outdated_note_does_not_hide_a_return_to_old_values(desk, services, set_clock):
    space = desk(omie=OMIE)
    note = space.warehouse / "raw" / "omie" / "day_ahead_ES" / "days.json"
    space.ingest()
    older = note.read_bytes()
    for days, by in ((1, 1), (2, 0)):
        set_clock(local(NEXT + timedelta(days), "09:00"))
        services.misquote("omie", "day_ahead_eur_mwh", by)
        assert space.ingest().counts.revised == 100
        note.write_bytes(older)


def test_a_reply_that_was_never_stored_undoes_no_later_one(desk, services, set_clock):
    space = desk(entsoe=IMBALANCE)
    space.ingest()
    [reply] = space.warehouse.glob("raw/entsoe/*/2026-10/*")
    services.table["long_eur_mwh"] -= 2
    set_clock(local(NEXT + timedelta(1)))
    space.ingest()
    shutil.copy(reply, reply.with_name(f"{DAY}_{DAY}_1_A85.zip"))  # As earlier releases kept them.
    (reply.parent.parent / "read_with.json").unlink()
    assert space.ingest().counts.revised == 0
    assert stored(space, "l") == truth(services, "long_eur_mwh")


@pytest.mark.parametrize("note", ["[7]", "1e400", "1e18", "NaN", ""])
def test_a_damaged_wait_is_ignored(desk, note):
    space = desk(omie=OMIE)
    (space.warehouse / "raw" / "omie").mkdir(parents=True)
    (space.warehouse / "raw" / "omie" / "retry_after.json").write_text(note)
    assert fetch(space) == []


@pytest.fixture
def metered(desk):
    """Two meters were seen, one after the other. Now only the first one's files are left."""
    space = desk()
    space.config.write_text(BASE + METERS)
    (space.folder / "in").mkdir()
    drop(space, A, [1], EVE)
    space.ingest()
    shutil.copytree(space.warehouse / "raw", space.folder / "older")
    second = drop(space, B, [10], EVE)
    space.ingest()
    second.unlink()
    drop(space, A, [2], DAY)
    return space


@pytest.mark.parametrize("copy", ["seen.json", "seen-*.json"])
@pytest.mark.parametrize("how", ["deleted", "halved", "foreign", "duplicated", "older"])
def test_no_meter_is_forgotten_with_one_file(metered, how, copy):
    [path] = metered.warehouse.glob(f"raw/meters/*/{copy}")
    spoil(path, how, *metered.folder.glob(f"older/meters/*/{copy}"))
    result = metered.ingest()
    assert (result.refused, stored(metered, "homes")) == ((), [0.011])
    assert (str(path) in result.warnings[0]) == (how in ("halved", "foreign"))
    assert [B in each.read_text() for each in path.parent.glob("*.json")] == [True, True]


def test_no_total_is_stored_if_every_copy_is_damaged(metered):
    for path in metered.warehouse.glob("raw/meters/*/*.json"):
        spoil(path, "empty")
    [problem] = metered.ingest().refused
    assert "list of the meters seen so far is damaged" in problem
    assert stored(metered, "homes") == [0.011]
