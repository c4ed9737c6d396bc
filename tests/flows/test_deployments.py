"""The deployments' schedules, and what `serve` says when it cannot start."""

import asyncio
import os
import socket
import subprocess
import sys
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import pytest
from prefect import tags
from prefect.server.schemas.schedules import CronSchedule

from flexbid import clock, load_config
from flows.deployments import plan_deployments, prefect_yaml
from flows.live import bid_auction
from tests.workspace import EVE, local


@pytest.fixture
def starter(tmp_path, set_clock):
    set_clock("2026-03-01T09:00Z")
    path = tmp_path / "flexbid.toml"
    path.write_text(files("flexbid.config").joinpath("starter.toml").read_text())
    return path


def crons(path):
    return {each.name: each.crons for each in plan_deployments(load_config(path), str(path))}


@pytest.mark.parametrize("change", [date(2026, 3, 29), date(2026, 10, 25)])
@pytest.mark.parametrize("name", ["day_ahead", "intraday_1", "intraday_2", "intraday_3"])
@pytest.mark.parametrize(("step", "moment"), [("bid", "decision_time"), ("clear", "result_time")])
def test_runs_follow_the_calendar_across_a_clock_change(starter, change, name, step, moment):
    starter.write_text(starter.read_text().replace("auctions = [1]", "auctions = [1, 2, 3]"))
    market = load_config(starter).market
    due = [getattr(market.auction(name, change + timedelta(n)), moment) for n in range(-2, 4)]
    [cron] = crons(starter)[f"my-portfolio-{step}-{name.replace('_', '-')}"]
    schedule = CronSchedule(cron=cron, timezone=str(market.timezone))
    start = local(market.day_of(due[0])).to_pydatetime()
    runs = asyncio.run(schedule.get_dates(n=len(due), start=start))
    assert [run.timestamp() for run in runs] == [instant.timestamp() for instant in due]


@pytest.mark.parametrize("first", ["2026-06-01", "2028-06-01"])
def test_a_dated_override_adds_its_cron(starter, first):
    override = f'\n[[market.day_ahead]]\nfrom = {first}\ngate = "D-1 11:00"\n'
    starter.write_text(starter.read_text() + override)
    assert crons(starter)["my-portfolio-bid-day-ahead"] == ("30 10 * * *", "30 11 * * *")
    assert crons(starter)["my-portfolio-clear-day-ahead"] == ("0 13 * * *",)


def test_the_cron_of_another_timetable_does_not_bid_early(workspace, set_clock, monkeypatch):
    monkeypatch.setattr(clock, "sleep_until", set_clock)
    set_clock(local(EVE, "10:30"))
    with tags("auto-scheduled"):
        bid_auction(str(workspace.config), "day_ahead")
    bids = workspace.rows("SELECT status, finished_at FROM runs WHERE step = 'bid'")
    assert bids == [("ok", local(EVE, "11:30"))]


def serve(config, **environment):
    command = [Path(sys.executable).with_name("flexbid"), "serve"]
    environment = os.environ | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"} | environment
    done = subprocess.run(
        command, cwd=config.parent, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


def test_serve_asks_for_a_server(starter):
    assert "PREFECT_API_URL is not set. Run `prefect server start`" in serve(starter)


def test_serve_names_a_server_that_does_not_answer(starter):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}/api"
        message = serve(starter, PREFECT_API_URL=url)
    assert f"{url} does not answer" in message
    assert "unset" not in message  # That helps the other commands, but not this one.


def test_the_shipped_yaml_is_the_starter_configurations(starter):
    _comment, shipped = (Path(__file__).parents[2] / "prefect.yaml").read_text().split("\n", 1)
    assert shipped == prefect_yaml(load_config(starter), "flexbid", "{{ $FLEXBID_CONFIG }}")


def test_dispatch_and_settlement_run_in_the_repeated_autumn_hour(starter):
    starter.write_text(starter.read_text() + "\n[dispatch]\nenabled = true\n")
    planned = {each.step: each for each in plan_deployments(load_config(starter), str(starter))}
    start, end = (local(date(2026, 10, day)).to_pydatetime() for day in (25, 26))
    for step, count in (("dispatch", 100), ("settle", 25)):
        schedule = CronSchedule(cron=planned[step].crons[0], timezone=planned[step].timezone)
        runs = asyncio.run(schedule.get_dates(n=200, start=start))
        assert sum(run.timestamp() < end.timestamp() for run in runs) == count
