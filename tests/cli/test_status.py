from datetime import timedelta

import numpy as np
import pytest

from flexbid.errors import DaysFailedError
from tasks import bid as bid_task
from tasks import forecast as forecast_task
from tests.rehearsal import STRATEGY, auction, bid, clear, small_desk
from tests.workspace import DAY, EVE, local


@pytest.fixture
def desk(prefect, tmp_path):
    return small_desk(tmp_path / "work")


@pytest.fixture
def status(flexbid, desk):
    return lambda *options: flexbid("status", "-c", desk.config, *options)[:2]


def test_the_exit_code_follows_the_calendar(desk, status, set_clock):
    bid(desk, set_clock)
    code, out = status()
    assert code == 0
    words = " ".join(out.split())
    assert f"{DAY} {STRATEGY} live bid day_ahead" in words
    assert "Gaps in the series: none" in words
    assert f"day_ahead {DAY} {EVE} 11:30 CEST {EVE} 12:00 CEST" in words

    missed = f"no {STRATEGY} orders were issued for intraday_1 of {DAY}"
    set_clock(auction(desk, "intraday_1").gate)
    code, out = status()
    assert (code, f"critical: {missed}" in out) == (2, True)
    set_clock(local(DAY + timedelta(1)))
    code, out = status("--to", DAY)
    assert (code, f"warning: {missed}" in out) == (1, True)


def test_a_degraded_day_warns(desk, status, set_clock):
    table = desk.market()
    table.loc[local(DAY) :, "wind_forecast_mw"] = np.nan
    desk.write_market(table)
    set_clock(auction(desk).decision_time)
    desk.run(DAY, [STRATEGY])
    code, out = status()
    assert (code, f"warning: {DAY} {STRATEGY} is degraded" in out) == (1, True)


def test_a_gap_is_shown_and_warns_once_the_day_has_been_pending_too_long(desk, status, set_clock):
    table = desk.market()
    table.loc[local(DAY, "12:00"), "load_actual_mw"] = np.nan
    desk.write_market(table)
    set_clock(local(DAY + timedelta(3)))
    desk.backfill(DAY, DAY, [STRATEGY])
    code, out = status()
    assert code == 0
    assert f"load.actual {DAY} 12:00 CEST {DAY} 12:15 CEST" in " ".join(out.split())
    set_clock(local(DAY + timedelta(4)))
    code, out = status()
    assert (code, "still has 1 pending periods" in out) == (1, True)


def _boom(*_, **__):
    raise ValueError("boom")


def test_a_failed_intraday_forecast_is_critical_until_it_succeeds(
    desk, status, set_clock, monkeypatch
):
    bid(desk, set_clock)
    with monkeypatch.context() as patch:
        patch.setattr(forecast_task, "Output", _boom)
        with pytest.raises(DaysFailedError):
            bid(desk, set_clock, "intraday_1")
    code, out = status()
    assert (code, "boom" in out, "no deterministic orders" in out) == (2, True, False)
    bid(desk, set_clock, "intraday_1")
    assert status()[0] == 0


def test_orders_that_stood_at_the_gate_outlast_a_failed_second_attempt(
    desk, status, set_clock, monkeypatch
):
    bid(desk, set_clock)
    desk.edit_config("daily_energy_mwh = 8.0", "daily_energy_mwh = 3.0")
    monkeypatch.setattr(bid_task, "decide_bid", _boom)
    with pytest.raises(DaysFailedError):
        bid(desk, set_clock)
    assert status()[0] == 2
    clear(desk, set_clock)
    assert status()[0] == 0


def test_what_cannot_be_read_is_unknown(desk, status):
    assert status()[0] == 3  # No warehouse yet.
    desk.ingest()
    assert status()[0] == 0
    marker = desk.warehouse / "views.sha256"
    marker.unlink()
    marker.mkdir()
    assert status()[0] == 3
    desk.config.write_text("[market")
    assert status()[0] == 3


def test_commands_refuse_a_newer_format_and_touch_nothing(flexbid, desk):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in desk.folder.rglob("*")}

    desk.ingest()
    (desk.warehouse / "format.json").write_text('{"format_version": 99}')
    before = contents()
    for command in (
        ["ingest"],
        ["run", "--day", DAY],
        ["backfill", "--from", DAY, "--to", DAY],
        ["settle"],
        ["sql", "SELECT 1"],
        ["bids", "--day", DAY],
        ["report"],
        ["status"],
        ["serve"],
    ):
        code, _, err = flexbid(*command, "-c", desk.config)
        assert "format version 99" in err, command
        assert code == (3 if command == ["status"] else 1)
    assert contents() == before
