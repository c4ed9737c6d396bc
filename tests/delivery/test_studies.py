import pytest

from flexbid import load_config
from flows import accounts
from flows.batch import Batch, work_through
from tasks import studies
from tests.delivery.desk import DAY, EVE, POINT, WIDE
from tests.workspace import local

SITES = f"""{WIDE}
tariffs.flat = {{ kind = "fixed", buy_eur_mwh = 200 }}
local_trading = {{ tariff = "flat" }}
tariff_groups = {{ groups = 1 }}
islanding = [{{ start = {DAY}T18:00:00+02:00, end = {DAY}T20:00:00+02:00 }}]
sites = [{{ name = "a", tariff = "flat" }}, {{ name = "b" }}]
assets = [
  {{ name = "town", site = "a", kind = "load", actual = "load" }},
  {{ name = "store", site = "b", kind = "battery", max_power_mw = 1, capacity_mwh = 1.5 }},
]
"""
STUDIES = ("study_islanding", "trade_locally", "group_tariffs")


def test_the_runs_at_a_gate_leave_the_studies_to_the_hourly_one(desk):
    live = desk(SITES)
    config = load_config(live.config)
    for time, issue in (("11:30", ("day_ahead",)), ("14:00", ())):
        live.set_clock(local(EVE, time))
        live.ingest()
        work_through(Batch.live(config, DAY, POINT, issue))
    assert live.value("SELECT count(*) FROM runs WHERE step IN ?", STUDIES) == 0
    assert {run.key.step for run in accounts.study(config, ()).runs} == set(STUDIES)
    served = "SELECT arrangement, sum(non_critical_served_mwh) FROM islanding GROUP BY 1 ORDER BY 1"
    assert live.rows(served) == [("alone", 0), ("networked", pytest.approx(1.5))]


def test_a_study_that_crashes_finds_the_accounts_stored_and_leaves_them(desk, monkeypatch):
    simulated, stored = desk(SITES), []

    def crash(*_):
        stored.append(simulated.value("SELECT bill_eur FROM member_bills"))
        raise ZeroDivisionError

    for name in ("study_outage", "LocalMarket", "regroup"):
        monkeypatch.setattr(studies, name, crash)
    simulated.simulate()
    assert stored == [4800] * 3
    assert all("the study failed (ZeroDivisionError())" in simulated.said(step) for step in STUDIES)
    assert simulated.said("reschedule") == simulated.said("bill") == ""
