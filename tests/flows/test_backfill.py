from datetime import date, timedelta

import numpy as np
import pytest

from flexbid.errors import DaysFailedError, SolveError
from flexbid.strategy import MAIN_STRATEGIES
from tests.workspace import DAY, EVE, Workspace, local


@pytest.fixture
def space(traded, tmp_path):
    return traded.copy(tmp_path / "copy")


def test_a_day_alone_equals_that_day_in_a_backfill(traded, workspace, set_clock):
    set_clock("2030-01-01T00:00Z")
    workspace.run(DAY)
    for view in ("scenarios", "bids", "trades", "schedules", "settlement"):
        assert workspace.day_rows(view) == traded.day_rows(view) != [], view


def test_repeating_adds_no_rows(traded, space):
    space.backfill(EVE, DAY, MAIN_STRATEGIES)
    assert space.stored_rows() == traded.stored_rows()


def test_a_changed_configuration_does_the_day_again_and_keeps_the_old_version(traded, space):
    space.edit_config("daily_energy_mwh = 8.0", "daily_energy_mwh = 5.0")
    space.backfill()
    energy = space.rows(
        """SELECT delivery_day, round(sum(power_mw) / 4, 4) FROM schedules
        WHERE strategy = 'stochastic' AND asset = 'water-heaters' GROUP BY ALL ORDER BY ALL"""
    )
    assert energy == [(EVE, 8), (DAY, 5)]
    earlier = space.rows("SELECT run_id, count(*) FROM bids_versions WHERE version = 1 GROUP BY 1")
    assert set(earlier) == set(traded.rows("SELECT run_id, count(*) FROM bids GROUP BY 1"))
    assert len(space.day_rows("settlement")) == 96


def test_a_dropped_auction_leaves_the_views_and_can_return(traded, space):
    space.edit_config("[1, 2, 3]", "[1]")
    space.backfill()
    for view in ("bids", "trades", "plans"):
        auctions = space.rows(
            f"SELECT DISTINCT auction FROM {view} WHERE delivery_day = ? AND strategy = ?",
            DAY,
            "stochastic",
        )
        assert sorted(auctions) == [("day_ahead",), ("intraday_1",)], view
    assert space.day_rows("settlement") != traded.day_rows("settlement")

    space.edit_config("intraday_auctions = [1]", "intraday_auctions = [1, 2, 3]")
    space.backfill()
    assert space.day_rows("settlement") == traded.day_rows("settlement")


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2025, 10, 26), 25)])
def test_clock_change_days(prefect, tmp_path, day, hours):
    space = Workspace.synthetic(tmp_path, day - timedelta(10), day)
    space.backfill(day)
    settled = "SELECT count(total_eur), min(period_start), max(period_start) FROM settlement"
    assert space.rows(settled) == [(4 * hours, local(day), local(day, "23:45"))]
    energy = "SELECT sum(power_mw) / 4 FROM schedules WHERE asset = 'water-heaters'"
    assert space.value(energy) == pytest.approx(8)


def test_the_first_day_of_data_is_traded_and_marked_degraded(prefect, tmp_path):
    space = Workspace.synthetic(tmp_path, DAY, DAY)
    space.backfill()
    assert space.rows("SELECT status, degraded FROM daily_results") == [("settled", True)]
    assert space.value("SELECT count(*) FROM trades WHERE auction = 'day_ahead'") == 96


def test_missing_data_is_pending_until_it_arrives(traded, workspace):
    complete, market = workspace.market(), workspace.market()
    market.loc[local(DAY, "03:00"), "wind_actual_mw"] = np.nan
    market.loc[local(DAY, "20:15"), ["long_eur_mwh", "short_eur_mwh"]] = np.nan
    workspace.write_market(market)
    workspace.backfill(strategies=["passive"])
    pending = "SELECT period_start, total_eur FROM settlement WHERE status = 'pending' ORDER BY 1"
    assert workspace.rows(pending) == [(local(DAY, "03:00"), None), (local(DAY, "20:15"), None)]
    assert workspace.rows("SELECT status, pending_periods FROM daily_results") == [("pending", 2)]

    workspace.write_market(complete)
    workspace.backfill(strategies=["passive"])
    settled = traded.day_rows("settlement", strategy="passive")
    assert workspace.day_rows("settlement", strategy="passive") == settled


def test_a_failed_day_is_named_spares_the_others_and_is_tried_again(workspace, monkeypatch):
    from tasks import bid

    decide = bid.decide_bid

    def fail_on_the_eve(situation):
        if situation.auction.day == EVE:
            raise SolveError("no plan")
        return decide(situation)

    days = "SELECT delivery_day FROM daily_results ORDER BY 1"
    with monkeypatch.context() as patch:
        patch.setattr(bid, "decide_bid", fail_on_the_eve)
        with pytest.raises(DaysFailedError, match=f"{EVE} passive: no plan"):
            workspace.backfill(EVE, DAY, ["passive"])
    assert workspace.rows(days) == [(DAY,)]
    workspace.backfill(EVE, DAY, ["passive"])
    assert workspace.rows(days) == [(EVE,), (DAY,)]


def test_a_live_day_hides_its_simulation(workspace, set_clock):
    set_clock(local(EVE, "11:30"))
    workspace.run(DAY, ["passive"])
    assert workspace.rows("SELECT DISTINCT mode FROM bids") == [("live",)]
    assert workspace.rows("SELECT * FROM trades") == []

    set_clock("2030-01-01T00:00Z")
    workspace.backfill(strategies=["passive"])
    counts = "SELECT mode, count(total_eur) FROM {} GROUP BY 1 ORDER BY 1"
    assert workspace.rows(counts.format("settlement")) == [("live", 96)]
    assert workspace.rows(counts.format("settlement_versions")) == [("live", 96), ("simulated", 96)]
