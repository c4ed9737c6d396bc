import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from importlib.resources import files

import httpx
import pytest
from prefect.blocks.system import Secret

from flexbid.config.model import load_config
from flexbid.errors import SourceError
from flexbid.sources.services import clients
from flexbid.sources.services.feed import feeds_of
from flexbid.sources.services.http import retry_after_s
from flexbid.sources.services.poll import poll
from tasks.ingest import ingest, token_of
from tests.services import TOKEN, Services, acknowledgement
from tests.tasks.served import BASE, DAY, EVE, IMBALANCE, LOAD, NEXT, OMIE, stored, truth
from tests.workspace import local
from warehouse.series import SeriesStore


def test_omie_is_asked_from_the_result_time_until_it_answers(desk, services, set_clock):
    space = desk(omie=OMIE)
    services.publish_late("day_ahead_eur_mwh", DAY, local(EVE, "13:01"))
    for clock, is_asked, added in (
        ("12:59", 0, 0),
        ("13:00", 1, 0),
        ("13:01", 1, 100),
        ("13:02", 0, 0),
    ):
        set_clock(local(EVE, clock))
        services.requests.clear()
        result = space.ingest()
        assert (bool(services.requests), result.counts.added, result.refused) == (
            is_asked,
            added,
            (),
        )
    services.table["day_ahead_eur_mwh"] += 1
    services.revise("day_ahead", DAY, 3)
    set_clock(local(EVE, "14:00"))
    assert space.ingest().counts.revised == 100
    assert stored(space, "price.day_ahead") == truth(services, "day_ahead_eur_mwh")


def test_pages_and_windows_lose_and_double_nothing(desk, services, set_clock, monkeypatch):
    services.page_size = 20
    monkeypatch.setattr(clients, "_PAGE_SIZE", 20)
    set_clock(local(DAY, "12:00"))
    first = DAY - timedelta(125)
    space = desk(first, entsoe='columns = { day_ahead = "price.day_ahead" }')
    result = space.ingest()
    assert (result.refused, result.counts.added) == ((), len(services.table))
    # Four recent days, then 122 in four windows of 28 and one of 10.
    offsets = [request.query["offset"] for request in services.requests]
    assert offsets == ["0", *["0", "20"] * 4, "0"]
    assert stored(space, "price.day_ahead") == truth(services, "day_ahead_eur_mwh", first)


@pytest.mark.parametrize("is_zip", [True, False])
def test_imbalance_prices_are_revised_months_later(desk, services, set_clock, is_zip):
    services.zip_imbalance = is_zip
    space = desk(entsoe=IMBALANCE)
    assert space.ingest().counts.added == 200
    services.table["long_eur_mwh"] -= 2
    set_clock(local(DAY + timedelta(200)))
    assert space.ingest().counts.revised == 100
    assert stored(space, "l") == truth(services, "long_eur_mwh")


def test_a_corrected_unit_applies_to_kept_replies(desk, services):
    first = DAY - timedelta(28)
    space = desk(first, esios=LOAD)
    assert space.ingest().refused == ()
    space.edit_config('"MW"', '"GW"')
    services.fail("esios", 404, times=9)
    space.ingest()
    assert stored(space, "load") == [1000 * v for v in truth(services, "load_actual_mw", first)]


def test_a_crash_between_fetch_and_store_loses_nothing(desk, services, monkeypatch):
    space = desk(entsoe=IMBALANCE)
    with monkeypatch.context() as patch:
        patch.setattr(SeriesStore, "add", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            space.ingest()
    assert (space.ingest().counts.added, len(services.requests)) == (200, 1)
    assert not list(space.warehouse.glob("raw/*/*/new/*"))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"times": 3}, "HTTP 503) on attempt 3"),
        ({"status": 401, "body": TOKEN.encode()}, "Check the token"),
        ({"status": 400, "body": acknowledgement(f"Bad {TOKEN}")}, "Bad ***"),
        ({"status": 200, "body": f"<html>{TOKEN}</html>".encode()}, "not in entsoe's format"),
        ({"status": 302, "headers": {"Location": "/entsoe"}, "times": 9}, "without end"),
    ],
)
def test_a_failing_service_stops_no_other_and_leaks_no_token(desk, services, caplog, fault, cause):
    caplog.set_level(logging.DEBUG, "httpx")
    space = desk(entsoe=IMBALANCE, esios=LOAD)
    services.fail("entsoe", **fault)
    result = space.ingest()
    [problem] = result.refused
    assert (cause in problem, result.counts.added) == (True, 100)
    assert "securityToken=***" in caplog.text
    assert TOKEN not in problem + caplog.text
    kept = filter(lambda path: path.is_file(), space.warehouse.rglob("*"))
    assert not any(TOKEN.encode() in path.read_bytes() for path in kept)


def test_a_token_follows_no_redirect_to_another_server(desk, services):
    with Services(services.table) as other:
        services.fail("esios", 302, headers={"Location": other.url("esios")})
        assert "not given the token" in desk(esios=LOAD).ingest().refused[0]
        assert other.requests == []


def test_a_reply_for_another_day_is_refused(desk, services):
    services.fail(
        "entsoe",
        200,
        body=services._entsoe(
            "", {"documentType": "A85", "periodStart": "202610010000", "periodEnd": "202610020000"}
        )[1],
    )
    result = desk(entsoe=IMBALANCE).ingest()
    assert result.counts.added == 0
    assert "for 2026-10-01" in result.refused[0]


def test_a_long_retry_after_is_honoured_by_later_runs(desk, services, set_clock):
    space = desk(entsoe=IMBALANCE)
    services.fail("entsoe", 429, headers={"Retry-After": 600})
    assert "HTTP 429" in space.ingest().refused[0]
    assert "not to be called" in space.ingest().refused[0]
    assert len(services.requests) == 1
    set_clock(local(NEXT, "09:10"))
    services.fail("entsoe", times=2)
    assert space.ingest().counts.added == 200
    dates = {
        "Date": "Mon, 26 Oct 2026 08:00:00 GMT",
        "Retry-After": "Mon, 26 Oct 2026 08:01:30 GMT",
    }
    assert retry_after_s(httpx.Headers(dates)) == 90


def test_a_deadline_holds_in_real_seconds(desk, services):
    space = desk(entsoe=IMBALANCE)
    services.fail("entsoe", None, delay_s=60)
    began_s = time.monotonic()
    result = ingest.fn(str(space.config), local(NEXT, "09:00") + timedelta(seconds=0.3))
    assert time.monotonic() - began_s < 10
    assert (len(result.refused), result.counts.added) == (1, 0)


def test_the_starter_reaches_nothing_until_it_is_online(tmp_path):
    path = tmp_path / "flexbid.toml"
    path.write_text(files("flexbid.config").joinpath("starter.toml").read_text())
    config, calls = load_config(path), []
    config.check_provided(lambda _: set())
    feeds = [feed for source in config.sources for feed in feeds_of(source, config.market)]
    transport = httpx.MockTransport(calls.append)
    problems = poll(feeds, tmp_path, config.http, lambda _: TOKEN, transport=transport)
    assert (["online = true" in problem for problem in problems], calls) == ([True, True], [])


def test_in_a_drop_folder_the_later_file_wins_and_unfinished_ones_wait(desk):
    space = desk()
    entry = 'path = "in/"\nunit = "MW"\nknown_at = "end"\ncolumns = { mw = "homes" }'
    space.config.write_text(f"{BASE}[[sources]]\n{entry}\nperiod_minutes = 60")
    (space.folder / "in").mkdir()
    assert space.ingest().refused == ()
    for order, name in enumerate(["z.csv", "a.csv", "b.csv.part", "~$a.csv", ".c", "d.TMP"]):
        (space.folder / "in" / name).write_text(f"period_start,mw\n{EVE}T10:00Z,{order}")
        os.utime(space.folder / "in" / name, (order, order))
    space.ingest()
    assert stored(space, "homes") == [1]


@pytest.mark.parametrize(
    ("item", "rule", "column"),
    [
        ("load_actual", "end + 1h", "load_actual_mw"),
        ("solar_actual", "end + 1h", "pv_actual_mw"),
        ("wind_forecast", "D-1 11:00", "system_wind_forecast_mw"),
        ("intraday_2", "D-1 22:20", "intraday_2_eur_mwh"),
    ],
)
def test_a_day_fills_up_as_it_is_published(desk, services, set_clock, item, rule, column):
    space = desk(entsoe=f'known_at = "{rule}"\ncolumns = {{ {item} = "x" }}')
    for clock in (local(DAY, "12:00"), local(NEXT, "01:00")):
        set_clock(clock)
        assert space.ingest().refused == ()
    assert stored(space, "x") == truth(services, column)


def test_two_runs_at_once_store_each_value_once(desk):
    space = desk(omie=OMIE, entsoe=IMBALANCE)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: space.ingest(), range(2)))
    assert [result.refused for result in results] == [(), ()]
    assert space.value("SELECT count(*) FROM series_versions") == 300


@pytest.mark.parametrize(("body", "problems"), [(b"", 0), (b"<!DOCTYPE html><p>Sorry", 1)])
def test_an_empty_or_html_reply_from_omie_is_no_data(desk, services, set_clock, body, problems):
    set_clock(local(EVE, "13:00"))
    space = desk(omie=OMIE)
    services.fail("omie", 200, body=body)
    result = space.ingest()
    assert (len(result.refused), result.counts.added) == (problems, 0)
    assert space.ingest().counts.added == 100


def test_a_token_comes_from_the_environment_or_else_a_secret_block(desk, monkeypatch):
    [source] = load_config(desk(entsoe=IMBALANCE + '\ntoken_block = "key"').config).sources
    blocks = {"key": Secret(value="from-the-block")}
    monkeypatch.setattr(Secret, "load", lambda name, **_: blocks[name])
    assert token_of(source) == TOKEN
    monkeypatch.delenv("ENTSOE_TOKEN")
    assert token_of(source) == "from-the-block"
    blocks.clear()
    with pytest.raises(SourceError, match="block 'key' cannot be loaded"):
        token_of(source)
