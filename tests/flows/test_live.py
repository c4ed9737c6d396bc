from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid import clock
from flexbid.errors import DaysFailedError, SourceError
from flows import events as flow_events
from tasks import bid as bid_task
from tests.rehearsal import STRATEGY, add, auction, bid, clear, settle, small_desk
from tests.workspace import DAY, EVE, local

MINUTE = timedelta(minutes=1)
_BID = """SELECT status, fallbacks, finished_at FROM runs
WHERE step = 'bid' AND mode = 'live' AND auction = ? AND delivery_day = ? ORDER BY version"""


@pytest.fixture
def desk(prefect, tmp_path):
    return small_desk(tmp_path / "work")


@pytest.fixture(autouse=True)
def events(monkeypatch):
    seen = []
    monkeypatch.setattr(
        flow_events, "emit_event", lambda name, _, payload: seen.append((name, payload))
    )
    return seen


@pytest.fixture(autouse=True)
def arrivals(monkeypatch, set_clock):
    """Waiting moves the clock, and does what is listed here for the times that it passes."""
    due = {}

    def sleep_until(instant):
        set_clock(max(instant, clock.now()))
        for time in [time for time in due if time <= instant]:
            due.pop(time)()

    monkeypatch.setattr(clock, "sleep_until", sleep_until)
    return due


def withhold(desk, column):
    """Drop a column's values from `DAY` on, and return the function that delivers them."""
    whole, cut = desk.market(), desk.market()
    cut.loc[local(DAY) :, column] = np.nan
    desk.write_market(cut)
    return lambda: desk.write_market(whole)


def report_matched(desk, power_mw):
    starts = pd.date_range(local(DAY), periods=96, freq="15min", name="period_start")
    pd.DataFrame({"mw": power_mw}, starts).to_csv(desk.folder / "matched.csv")
    source = 'path = "matched.csv"\nunit = "MW"\nknown_at = "D-1 13:00"'
    add(desk, f'[[sources]]\n{source}\ncolumns = {{ mw = "matched.day_ahead" }}')


def test_a_forecast_that_comes_before_the_margin_is_used(desk, set_clock, arrivals, events):
    punctual = desk.copy(desk.folder.with_name("punctual"))
    arrival = auction(desk).decision_time + 10 * MINUTE
    arrivals[arrival] = withhold(desk, "wind_forecast_mw")
    bid(desk, set_clock)
    assert desk.rows(_BID, "day_ahead", DAY) == [("ok", None, arrival)]
    assert events == []
    known = "SELECT DISTINCT known_at FROM series WHERE series = ? AND published_at = ?"
    assert desk.rows(known, "wind.forecast", local(EVE, "11:00")) == [(arrival,)]
    bid(punctual, set_clock)
    assert desk.day_rows("bids", DAY, STRATEGY) == punctual.day_rows("bids", DAY, STRATEGY) != []


def test_a_forecast_that_never_comes_degrades_the_bid_at_the_margin(desk, set_clock, events):
    withhold(desk, "wind_forecast_mw")
    bid(desk, set_clock)
    [(status, why, finished_at)] = desk.rows(_BID, "day_ahead", DAY)
    assert (status, finished_at) == ("degraded", auction(desk).gate - 10 * MINUTE)
    assert "wind.forecast, due at 11:00, has not arrived" in why
    assert [(name, payload["why"]) for name, payload in events] == [("flexbid.run.degraded", why)]
    assert desk.value("SELECT count(*) FROM bids WHERE mode = 'live'") > 0


def test_nothing_is_bid_intraday_without_the_day_ahead_result(desk, set_clock):
    withhold(desk, "day_ahead_eur_mwh")
    bid(desk, set_clock)
    bid(desk, set_clock, "intraday_1")
    [(status, why, _)] = desk.rows(_BID, "intraday_1", DAY)
    assert status == "degraded"
    assert "not trading on a guessed position" in why
    assert desk.rows("SELECT DISTINCT auction FROM bids") == [("day_ahead",)]


def test_a_bid_finished_after_its_gate_is_missed(desk, set_clock, monkeypatch, events):
    decide = bid_task.decide_bid

    def slowly(situation):
        set_clock(situation.auction.gate)
        return decide(situation)

    monkeypatch.setattr(bid_task, "decide_bid", slowly)
    bid(desk, set_clock)
    assert [row[0] for row in desk.rows(_BID, "day_ahead", DAY)] == ["missed"]
    assert desk.value("SELECT count(*) FROM bids_versions") == 0
    assert [name for name, _ in events] == ["flexbid.gate.missed"]


def test_orders_are_frozen_at_the_gate_and_hide_a_simulation(desk, set_clock):
    bid(desk, set_clock)
    issued = desk.rows("SELECT * FROM bids ORDER BY ALL")
    desk.edit_config("daily_energy_mwh = 8.0", "daily_energy_mwh = 3.0")
    set_clock(auction(desk).gate)
    desk.run(DAY, [STRATEGY])
    set_clock(local(DAY + timedelta(2)))
    desk.backfill(DAY, DAY, [STRATEGY])
    assert desk.rows("SELECT * FROM bids ORDER BY ALL") == issued != []
    totals = dict(
        desk.rows(
            "SELECT mode, sum(total_eur) FROM settlement_versions WHERE is_current GROUP BY 1"
        )
    )
    assert totals["live"] != pytest.approx(totals["simulated"])
    shown = desk.rows("SELECT mode, total_eur FROM daily_results")
    assert shown == [("live", pytest.approx(totals["live"]))]


def test_a_missed_day_is_caught_up_as_simulated(desk, set_clock, events):
    bid(desk, set_clock, day=EVE)
    set_clock(local(DAY + timedelta(1), "09:00"))
    settle(desk)
    days = desk.rows("SELECT delivery_day, mode, status FROM daily_results ORDER BY 1")
    assert days == [(EVE, "live", "settled"), (DAY, "simulated", "settled")]
    missed = [(p["delivery_day"], p["auction"]) for name, p in events if name.endswith("missed")]
    assert (str(DAY), "day_ahead") in missed
    events.clear()
    assert (settle(desk), events) == (0, [])


def test_matched_results_replace_clearing(desk, set_clock):
    trades = "SELECT DISTINCT mode, matched, power_mw = 1.5 FROM trades ORDER BY ALL"
    bid(desk, set_clock)
    clear(desk, set_clock)
    assert ("live", False, False) in desk.rows(trades)
    report_matched(desk, 1.5)
    set_clock(local(EVE, "14:00"))
    settle(desk)
    assert desk.rows(trades) == [("live", True, True)]


@pytest.mark.parametrize("days_later", [0, 10])
def test_matched_results_revive_a_missed_day(desk, set_clock, days_later):
    set_clock(auction(desk).gate + MINUTE)
    desk.ingest()
    clear(desk, set_clock)
    assert [row[0] for row in desk.rows(_BID, "day_ahead", DAY)] == ["missed"]
    report_matched(desk, 1.5)
    set_clock(local(EVE + timedelta(days_later), "14:00"))
    settle(desk)
    bought = "SELECT mode, sum(day_ahead_mwh) FROM settlement WHERE delivery_day = ? GROUP BY 1"
    assert desk.rows(bought, DAY) == [("live", 36.0)]
    assert desk.day_rows("bids", DAY, STRATEGY) == []


def test_a_refused_file_does_not_cost_the_gate(desk, set_clock, events):
    report_matched(desk, "garbage")
    set_clock(auction(desk).decision_time)
    with pytest.raises(SourceError, match=r"matched\.csv"):
        desk.run(DAY, [STRATEGY])
    assert desk.rows("SELECT DISTINCT mode FROM bids") == [("live",)]
    bid(desk, set_clock)
    assert [name for name, _ in events] == ["flexbid.source.refused"] * 2


def test_a_failed_bid_names_the_file_that_was_refused(desk, set_clock, monkeypatch):
    def fail(_):
        raise SourceError("nothing to bid on")

    (desk.folder / "broken.csv").write_text("no table")
    add(
        desk,
        '[[sources]]\npath = "broken.csv"\nunit = "MW"\nknown_at = "end"\ncolumns = { a = "a" }',
    )
    monkeypatch.setattr(bid_task, "decide_bid", fail)
    with pytest.raises(DaysFailedError, match=r"(?s)nothing to bid on.*refused.*broken\.csv"):
        bid(desk, set_clock)
    assert "broken.csv" in desk.value("SELECT fallbacks FROM runs WHERE status = 'failed'")
