from datetime import timedelta

import numpy as np
import pytest

from tests.rehearsal import STRATEGY, bid, clear, results, settle, small_desk
from tests.workspace import DAY, EVE, local

NOON = local(DAY, "12:00")


@pytest.fixture
def desk(prefect, tmp_path, set_clock):
    set_clock(local(DAY + timedelta(30)))
    return small_desk(tmp_path / "work")


def change(desk, column, value):
    table = desk.market()
    table.loc[NOON, column] = value
    desk.write_market(table)


def test_a_revision_settles_its_day_again_and_keeps_the_earlier_version(desk, set_clock):
    change(desk, ["long_eur_mwh", "short_eur_mwh"], 80.0)
    desk.backfill(EVE, DAY, [STRATEGY])
    before = results(desk)
    total_eur = desk.value("SELECT total_eur FROM daily_results WHERE delivery_day = ?", DAY)
    assert settle(desk) == 0

    set_clock(local(DAY + timedelta(60)))
    change(desk, "load_actual_mw", desk.market().loc[NOON, "load_actual_mw"] + 0.4)
    assert settle(desk) == 1
    corrections = """SELECT delivery_day, correction_eur, corrected_periods, previous_total_eur,
        cause FROM corrections"""
    # 0.4 MW for a quarter of an hour at 80 EUR/MWh.
    assert desk.rows(corrections) == [(DAY, pytest.approx(8), 1, pytest.approx(total_eur), "data")]
    versions = """SELECT delivery_day, version, is_current, count(*) FROM settlement_versions
        GROUP BY ALL ORDER BY ALL"""
    assert desk.rows(versions) == [(EVE, 1, True, 96), (DAY, 1, False, 96), (DAY, 2, True, 96)]
    assert results(desk) | {"settlement": None} == before | {"settlement": None}


def test_a_pending_period_settles_when_its_reading_comes(desk, set_clock):
    change(desk, "load_actual_mw", np.nan)
    desk.backfill(DAY, DAY, [STRATEGY])
    state = "SELECT status, pending_periods FROM daily_results"
    assert desk.rows(state) == [("pending", 1)]
    set_clock(local(DAY + timedelta(60)))
    change(desk, "load_actual_mw", 3.0)
    assert settle(desk) == 1
    assert desk.rows(state) == [("settled", 0)]
    paid_eur = desk.value("SELECT total_eur FROM settlement WHERE period_start = ?", NOON)
    assert desk.rows("SELECT correction_eur, newly_settled_eur FROM corrections") == [(0, paid_eur)]


@pytest.mark.parametrize("auctions", ["[]", "[1, 2]"])
def test_a_changed_portfolio_leaves_past_live_accounts_alone(desk, set_clock, auctions):
    for name in ("day_ahead", "intraday_1"):
        bid(desk, set_clock, name)
        clear(desk, set_clock, name)
    set_clock(local(DAY + timedelta(30)))
    settle(desk)
    before = results(desk)
    assert desk.rows("SELECT mode, status FROM daily_results") == [("live", "settled")]

    desk.edit_config("intraday_auctions = [1]", f"intraday_auctions = {auctions}")
    desk.edit_config("daily_energy_mwh = 8.0", "daily_energy_mwh = 3.0")
    desk.edit_config('name = "turbine"\nkind = "wind"', 'name = "mill"\nkind = "load"')
    change(desk, "system_pv_forecast_mw", 1.0)  # Brings the day up again, at no cost.
    settle(desk)
    assert results(desk) == before
