"""Assets with state, and rolling dispatch, through the flows. The market is hourly, to be quick."""

from datetime import date, timedelta

import numpy as np
import pytest

from flexbid import load_config
from flexbid.demo.folder import MARKET_FILE
from flexbid.demo.synthetic import synthetic_market
from flexbid.reporting import assets, money
from flows import live
from flows.deployments import plan_deployments
from tests.rehearsal import STRATEGY, VIEWS, add, bid, clear
from tests.workspace import HOURLY_MARKET, ZONE, Workspace, local
from warehouse.report import read_report

FIRST, SECOND = date(2026, 5, 31), date(2026, 6, 1)
BOTH = (STRATEGY, "passive")
OWN = f"strategy = '{STRATEGY}'"
_CONFIG = f"""
portfolio = {{ max_import_mw = 9, max_export_mw = 9, retail_eur_mwh = 140 }}
dispatch = {{ enabled = true }}
forecast = {{ error_days = 7 }}
solver = {{ time_limit_s = 45, mip_gap = 0.001 }}
operations = {{ strategy = "{STRATEGY}" }}

{HOURLY_MARKET}

[[assets]]
name = "homes"
kind = "load"
actual = "load.actual"
forecast = "load.forecast"

[[assets]]
name = "battery"
kind = "battery"
max_power_mw = 0.5
capacity_mwh = 2
initial_mwh = 1
wear_eur_mwh = 3

[[assets]]
name = "engine"
kind = "generator"
min_power_mw = 0.2
max_power_mw = 1
ramp_up_mw_per_h = 0.2
cost_eur_mwh = 2
start_eur = 500

[[assets]]
name = "cars"
kind = "ev_fleet"
max_charge_mw = 0.01
capacity_mwh = 0.06
sessions = "sessions.csv"

[[sources]]
path = "{MARKET_FILE}"
unit = "EUR/MWh"
[sources.columns]
day_ahead_eur_mwh = "price.day_ahead"

[[sources]]
path = "{MARKET_FILE}"
unit = "EUR/MWh"
known_at = "D+1 08:00"
columns = {{ long_eur_mwh = "price.imbalance_long", short_eur_mwh = "price.imbalance_short" }}

[[sources]]
path = "{MARKET_FILE}"
unit = "MW"
known_at = "D-1 11:00"
columns = {{ load_forecast_mw = "load.forecast" }}

[[sources]]
path = "{MARKET_FILE}"
unit = "MW"
known_at = "end"
columns = {{ load_actual_mw = "load.actual" }}
"""
# One comes an hour late and emptier than booked, one stays over midnight, one asks too much.
_SESSIONS = """\
vehicle,arrival,departure,arrival_mwh,target_mwh,actual_arrival,actual_departure,actual_arrival_mwh
late,{0}T01:00+02,{0}T06:00+02,0.02,0.04,{0}T02:00+02,{0}T06:00+02,0.01
night,{0}T21:00+02,{1}T03:00+02,0.0,0.05,{0}T21:00+02,{1}T03:00+02,0.0
brief,{1}T18:00+02,{1}T20:00+02,0.01,0.05,{1}T18:00+02,{1}T20:00+02,0.01
"""


def microgrid(folder):
    folder.mkdir(exist_ok=True)
    space = Workspace(folder)
    space.config.write_text(_CONFIG)
    (folder / "sessions.csv").write_text(_SESSIONS.format(FIRST, SECOND))
    space.write_market(synthetic_market(FIRST - timedelta(10), SECOND).resample("h").mean())
    return space


@pytest.fixture(scope="module")
def done(prefect, tmp_path_factory):
    space = microgrid(tmp_path_factory.mktemp("microgrid"))
    space.backfill(FIRST, SECOND, BOTH, workers=1)
    return space


@pytest.fixture
def fresh(prefect, tmp_path):
    return microgrid(tmp_path / "work")


def column(space, view, asset, name="power_mw", where="true"):
    sql = f"SELECT {name} FROM {view} WHERE {OWN} AND asset = ? AND {where} ORDER BY period_start"
    return np.array([value for (value,) in space.rows(sql, asset)])


def setpoints(space, before):
    return space.rows(
        f"""SELECT period_start, asset, round(power_mw, 6) FROM setpoints
        WHERE {OWN} AND period_start < ? ORDER BY ALL""",
        before,
    )


def everything(space):
    views = (*VIEWS, "setpoints", "ev_sessions", "asset_results")
    return {v: space.rows(f"SELECT * EXCLUDE (run_id) FROM {v} ORDER BY ALL") for v in views}


def dispatch_at(space, set_clock, hour, minute=0):
    set_clock(local(FIRST, f"{hour:02}:{minute:02}"))
    live.dispatch_assets(str(space.config))


def test_a_generator_runs_on_through_midnight_and_the_end_of_a_month(done):
    for view in ("plans", "schedules"):
        where = "auction = 'day_ahead'" if view == "plans" else "true"
        output_mw = -column(done, view, "engine", where=where)
        assert output_mw[0] <= 0.2 + 1e-6  # From cold, it could do no more on the second day.
        assert output_mw[23:25].min() > 0.4
    costs_eur = column(done, "asset_results", "engine", "operating_eur")
    assert costs_eur.sum() == pytest.approx(2 * output_mw.sum() + 500)


def test_two_workers_give_the_same_days(done, fresh):
    fresh.backfill(FIRST, SECOND, BOTH, workers=2)
    assert everything(fresh) == everything(done)


def test_a_resumed_backfill_gives_the_same_days_and_repeats_nothing(done, fresh):
    fresh.backfill(FIRST, FIRST, BOTH, workers=1)
    fresh.backfill(FIRST, SECOND, BOTH, workers=1)
    assert everything(fresh) == everything(done)
    assert fresh.value("SELECT max(version) FROM runs") == 1


def test_what_was_dispatched_is_settled(done):
    names = ("battery", "engine", "cars")
    dispatched_mw = sum(column(done, "setpoints", name) for name in names)
    planned_mw = sum(column(done, "plans", name, where="auction IS NOT NULL") for name in names)
    load_mw = done.market().loc[local(FIRST) :, "load_actual_mw"].to_numpy()
    settled = done.frame(f"FROM settlement WHERE {OWN} ORDER BY period_start")
    assert settled["metered_mwh"].to_numpy() == pytest.approx(load_mw + dispatched_mw, abs=1e-5)
    assert np.abs(dispatched_mw - planned_mw).max() > 0.005


def test_dispatch_sees_no_later_reading_or_arrival(done, fresh):
    market = fresh.market()
    market.loc[local(FIRST, "12:00") :, "load_actual_mw"] *= 0.3  # Known from 13:00.
    fresh.write_market(market)
    table = fresh.folder / "sessions.csv"
    table.write_text(table.read_text().replace("03:00+02,0.0\n", "03:00+02,0.045\n"))
    fresh.backfill(FIRST, strategies=(STRATEGY,))
    unaware, aware = local(FIRST, "13:00"), local(FIRST, "21:00")
    assert setpoints(fresh, unaware) == setpoints(done, unaware) != []
    assert setpoints(fresh, aware) != setpoints(done, aware)


def test_live_dispatch_equals_the_backfill_and_keeps_what_it_issued(done, fresh, set_clock):
    bid(fresh, set_clock, day=FIRST)
    clear(fresh, set_clock, day=FIRST)
    for hour in range(4):
        dispatch_at(fresh, set_clock, hour)
    issued = setpoints(fresh, local(SECOND))
    assert issued == setpoints(done, local(FIRST, "04:00"))
    assert len(issued) == 4 * 3

    fresh.edit_config("max_power_mw = 0.5", "max_power_mw = 0.01")
    dispatch_at(fresh, set_clock, 3, 30)
    assert setpoints(fresh, local(SECOND)) == issued
    dispatch_at(fresh, set_clock, 6)
    assert setpoints(fresh, local(FIRST, "04:00")) == issued
    assert abs(column(fresh, "setpoints", "battery")[6]) <= 0.01 + 1e-9
    note = fresh.value("SELECT fallbacks FROM current_runs WHERE step = 'dispatch'")
    assert "some periods were not dispatched" in note


def test_a_metered_battery_is_dispatched_from_its_measured_charge(fresh, set_clock):
    fresh.write_market(fresh.market().assign(battery_mw=-0.37))
    fresh.edit_config("wear_eur_mwh = 3", 'meter = "battery.power"')
    source = f'path = "{MARKET_FILE}"\nunit = "MW"\nknown_at = "end"'
    add(fresh, f'[[sources]]\n{source}\ncolumns = {{ battery_mw = "battery.power" }}')
    bid(fresh, set_clock, day=FIRST)
    clear(fresh, set_clock, day=FIRST)
    for hour in range(3):
        dispatch_at(fresh, set_clock, hour)
    started_mwh = column(fresh, "setpoints", "battery", "stored_mwh - power_mw")
    assert started_mwh == pytest.approx([1, 0.63, 0.26], abs=1e-5)


def test_sessions_end_as_worked_out_by_hand(done):
    sessions = done.rows(
        f"""SELECT vehicle, delivery_day, round(departure_mwh, 6), attainable
        FROM ev_sessions WHERE {OWN} ORDER BY arrival"""
    )
    assert sessions == [
        ("late", FIRST, 0.04, True),
        ("night", SECOND, 0.05, True),
        ("brief", SECOND, 0.03, False),
    ]
    assert column(done, "asset_results", "cars", "energy_mwh").sum() == pytest.approx(0.1, abs=1e-5)


def test_cost_and_profit_add_up_in_sql_and_in_the_report(done):
    engine_eur = 500 - 2 * column(done, "setpoints", "engine").sum()
    wear_eur = -3 * column(done, "setpoints", "battery").clip(max=0).sum()
    retail_eur = 140 * (done.market().loc[local(FIRST) :, "load_actual_mw"].sum() + 0.1)
    market_eur = done.value(f"SELECT sum(total_eur) FROM settlement WHERE {OWN}")
    cost_eur = market_eur + engine_eur + wear_eur
    [sums] = done.rows(f"SELECT sum(cost_eur), sum(profit_eur) FROM daily_results WHERE {OWN}")
    assert wear_eur > 1
    assert sums == pytest.approx((cost_eur, retail_eur - cost_eur), abs=0.01)

    def shown(section):
        [table] = section.tables
        return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}

    report = read_report(done.warehouse, "mine", ZONE)
    bill = shown(money.bill(report))[STRATEGY]
    passive_eur = done.value("SELECT sum(cost_eur) FROM daily_results WHERE strategy = 'passive'")
    assert bill["Total cost, EUR"] == f"{cost_eur:,.0f}"
    assert bill["Profit, EUR"] == f"{retail_eur - cost_eur:,.0f}"
    assert bill["Saving, EUR"] == f"{passive_eur - cost_eur:,.0f}"
    assert shown(money.saving(report))[STRATEGY]["Saving, EUR"] == bill["Saving, EUR"]
    assert shown(assets.operating_cost(report))["engine"][STRATEGY] == f"{engine_eur:,.0f}"
    targets = shown(assets.charging_targets(report))[STRATEGY]
    assert (targets["Sessions"], targets["Out of reach"], targets["Missed"]) == ("3", "1", "0")


def test_each_solve_records_its_gap_and_limits(done):
    solves = done.rows(
        f"""SELECT DISTINCT step, gap <= gap_limit, gap_limit, time_limit_s FROM current_runs
        WHERE {OWN} AND step IN ('bid', 'reschedule', 'dispatch') ORDER BY step"""
    )
    assert solves == [(step, True, 0.001, 45) for step in ("bid", "dispatch", "reschedule")]


def test_turning_dispatch_off_withdraws_its_rows_and_its_deployment(done, tmp_path):
    def crons(space):
        planned = plan_deployments(load_config(space.config), str(space.config))
        return [each.crons for each in planned if each.name.endswith("-dispatch")]

    space = done.copy(tmp_path / "copy")
    space.edit_config("enabled = true", "enabled = false")
    space.backfill(FIRST, SECOND, (STRATEGY,))
    assert (crons(done), crons(space)) == ([("0 * * * *",)], [])
    assert space.value("SELECT count(*) FROM setpoints") == 0
    planned_mw = column(space, "plans", "battery", where="auction IS NOT NULL")
    assert column(space, "asset_results", "battery", "energy_mwh") == pytest.approx(planned_mw)
    late = f"SELECT departure_mwh FROM ev_sessions WHERE {OWN} AND vehicle = 'late'"
    assert space.value(late) <= 0.03 + 1e-6  # Nothing makes good the emptier battery now.
