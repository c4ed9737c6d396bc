from datetime import timedelta

import pytest
from numpy.testing import assert_allclose

from flexbid import ConfigError, load_config
from tests.delivery.desk import (
    CARS,
    DAY,
    EVE,
    HEADER,
    NEXT,
    TOWN,
    WIDE,
    during,
    hours,
    market,
    stay,
)
from tests.workspace import local

SPREAD = hours(100, {4: 20, 15: 25, 20: 200, 21: 190})


def battery(keys="", top=""):
    limits = "max_power_mw = 1, capacity_mwh = 2, initial_mwh = 1, wear_eur_mwh = 1"
    return (
        f"{top}\n{WIDE}assets = [{TOWN}, {{ name = 'store', kind = 'battery', {limits} {keys} }}]"
    )


def start_mwh(desk, day, **where):
    return desk.planned("store", day, "stored_mwh - power_mw", **where)


def test_a_battery_that_is_metered_empty_is_planned_from_empty(desk):
    table = market(SPREAD)
    table.loc[during(DAY, 1, 2), "power"] = -1.0
    live, days = desk(battery(", meter = 'power'"), table), [DAY + timedelta(n) for n in range(3)]
    for day in days:
        live.trade(day)
    assert [start_mwh(live, day)[0] for day in days] == pytest.approx([1, 0, 0])
    assert "store does not follow its set-points" in live.settle(NEXT, "15:00").said("deliver")


def test_a_battery_that_works_is_expected_to_finish_its_plan(desk):
    table = market(SPREAD)
    live = desk(battery(", meter = 'power'"), table).trade()
    table.loc[during(DAY), "power"] = live.planned("store")
    table.loc[during(DAY, 0, 1), "power"] -= 0.03  # Within a meter's error, and still believed.
    live.write_market(table)
    live.set_clock(local(EVE, "15:00"))
    live.ingest()
    # It is 0.03 MWh emptier at noon, and the evening's plan empties it either way.
    assert start_mwh(live.trade(NEXT), NEXT)[0] == pytest.approx(1, abs=0.031)
    assert live.settle(NEXT, "01:00").said("deliver") == ""


def test_an_intraday_plan_starts_from_the_measured_charge_without_dispatch(desk):
    table = market(hours(100, {20: 200}))
    table.loc[during(DAY, 8, 9), "charge"] = 10.0
    live = desk(
        battery(", state_of_charge = 'charge'").replace("wear_eur_mwh = 1", "wear_eur_mwh = 30"),
        table,
        auctions="[3]",
    )
    live.trade().at(DAY, "09:30", DAY, "intraday_3").at(DAY, "11:00")
    ordered_mwh = live.planned("store")[9:12].sum()
    assert start_mwh(live, DAY, auction="intraday_3")[12] == pytest.approx(0.2 + ordered_mwh)
    bought_mwh = live.value("SELECT sum(power_mw) FROM trades WHERE auction = 'intraday_3'")
    missing_mwh = live.planned("store", name="stored_mwh")[8] - 0.2
    assert bought_mwh == pytest.approx(missing_mwh, abs=0.005)


def test_the_first_live_day_starts_from_the_last_reading(desk):
    table = market()
    table.loc[during(EVE, 9, 10), "charge"] = 85.0
    assert start_mwh(desk(battery(", state_of_charge = 'charge'"), table).trade(), DAY)[
        0
    ] == pytest.approx(1.7)


@pytest.mark.parametrize(
    "measured",
    ["state_of_charge = 'charge'", "meter = 'power'", "meter = 'power', carry_over = true"],
)
def test_a_charge_below_the_minimum_is_believed_reported_and_recovered_from(desk, measured):
    table = market(hours(100, {1: 150}))
    table.loc[during(DAY, 0, 1), ["charge", "power"]] = [5.0, -0.9]
    live = desk(battery(f", min_mwh = 0.5, {measured}", "dispatch.enabled = true"), table)
    live.trade().dispatch(2)
    assert live.delivered("store", name="stored_mwh")[0] == pytest.approx(0.1)
    assert "store is below min_mwh at 00:00" in live.said("deliver")
    assert live.column("setpoints", "power_mw", "store")[1] == pytest.approx(0.4)  # Dear as it is.


def test_a_dead_charger_misses_its_target_and_dispatch_keeps_asking(desk):
    toml = (
        f"dispatch.enabled = true\n{WIDE}assets = [{TOWN}, {{ name = 'cars', {CARS}, "
        f"meter = 'power' }}]"
    )
    live = desk(toml, sessions=[HEADER, stay("car", (DAY, 2), (DAY, 8), 10, 30)])
    live.trade().dispatch(8).settle()
    assert_allclose(live.column("setpoints", "power_mw", "cars"), [0, 0, *[0.01] * 6], atol=1e-7)
    assert live.value("SELECT departure_mwh FROM ev_sessions") == pytest.approx(0.01)
    assert "leaves 1 of its vehicles short, by 0.02 MWh" in live.said("deliver")


def test_one_meter_is_shared_among_the_vehicles_and_a_gap_leaves_them_open(desk):
    table = market()
    table.loc[during(DAY, 2, 3), "power"] = 0.0075  # Half of the 0.01 + 0.005 that was asked.
    table.loc[during(DAY, 20, 21), "power"] = float("nan")
    sessions = [
        HEADER,
        stay("a", (DAY, 2), (DAY, 3), 0, 10),
        stay("b", (DAY, 2), (DAY, 3), 0, 5),
        stay("c", (DAY, 20), (DAY, 21), 0, 5),
    ]
    live = desk(
        f"{WIDE}assets = [{TOWN}, {{ name = 'cars', {CARS}, meter = 'power' }}]", table, sessions
    )
    live.trade().settle()
    assert live.rows("SELECT vehicle, departure_mwh FROM ev_sessions ORDER BY 1") == [
        ("a", 0.005),
        ("b", 0.0025),
    ]
    assert live.rows("SELECT power_mw, operating_eur FROM deliveries WHERE basis = 'pending'") == [
        (None, None)
    ]
    assert live.value("SELECT pending_periods FROM daily_results") == 1


@pytest.mark.parametrize("keys", ["", ", meter = 'power', state_of_charge = 'charge'"])
def test_a_simulation_takes_no_notice_of_historical_meters(desk, keys):
    table = market(hours(100, {4: 20, 20: 200})).assign(charge=0.0)
    simulated = desk(battery(keys), table).simulate()
    assert simulated.value("SELECT cost_eur FROM daily_results") == pytest.approx(2420 - 180 + 1)


def test_a_known_outage_is_planned_around(desk):
    table = market(hours(100, {4: 20, 5: 30, 20: 200}))
    table.loc[during(DAY, 4, 5), "ready"] = 0.25
    simulated = desk(battery(", availability = 'ready', max_daily_cycles = 0.5"), table).simulate()
    assert_allclose(simulated.delivered("store"), hours(0, {4: 0.25, 5: 0.75, 20: -1}), atol=1e-7)


@pytest.mark.parametrize(
    ("asset", "missed"),
    [
        (
            "kind = 'battery', max_power_mw = 1, capacity_mwh = 1, final_mwh = 1",
            "ends the day at 0 MWh",
        ),
        ("kind = 'shiftable', max_power_mw = 1, daily_energy_mwh = 2", "serves 0 MWh, not 2"),
        (CARS, "leaves 1 of its vehicles short"),
        ("kind = 'generator', max_power_mw = 1, cost_eur_mwh = 10", ""),
        ("kind = 'interruptible', load = 'town', cost_eur_mwh = 10", ""),
    ],
)
def test_an_outage_that_nobody_foresaw_delivers_and_costs_nothing(desk, asset, missed):
    table, sessions = market(), [HEADER, stay("car", (DAY, 2), (DAY, 8), 10, 30)]
    table.loc[during(DAY), "ready"] = 0.0
    toml = f"{WIDE}assets = [{TOWN}, {{ name = 'it', {asset}, availability = 'ready' }}]"
    simulated = desk(toml, table, sessions, outages_known="end").simulate()
    assert abs(simulated.planned("it")).sum() > 0.01
    assert not simulated.delivered("it", name="abs(power_mw) + operating_eur").any()
    assert missed in simulated.said("deliver")


def test_a_simulated_intraday_plan_starts_from_what_dispatch_did(desk):
    """Dispatch has made good a car that came emptier, which the day-ahead plan did not know."""
    header = f"{HEADER},actual_arrival,actual_departure,actual_arrival_kwh"
    sessions = [header, stay("car", (DAY, 2), (DAY, 20), 30, 40, (DAY, 2), (DAY, 20), 0)]
    toml = f"dispatch.enabled = true\n{WIDE}assets = [{TOWN}, {{ name = 'cars', {CARS} }}]"
    toml += "\nstrategies.deterministic.position_band = false"  # Or it would wait for the auction.
    simulated = desk(
        toml, market(hours(100, dict.fromkeys(range(12, 24), 900))), sessions, auctions="[3]"
    ).simulate()
    assert simulated.delivered("cars")[:12].sum() == pytest.approx(0.04)
    assert not simulated.planned("cars", auction="intraday_3")[12:].any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (", state_of_charge = 'power'", 'Set unit to "share" or "%"'),
        (", stored_meter = 'power'", 'Set unit to "MWh stored"'),
        (", meter = 'charge'", "Set unit to a power or an energy"),
        (", carry_over = true, final_mwh = 1", "carry_over leaves free"),
    ],
)
def test_a_series_in_the_wrong_unit_is_refused(desk, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config(desk(battery(keys)).config)


def test_a_percentage_given_as_a_share_is_refused(desk):
    (cause,) = desk(battery(), market().assign(ready=80.0)).ingest().refused
    assert "has 80, far outside the range of 'share'" in cause


def test_a_charge_in_kwh_is_read_at_the_end_of_its_own_period(desk):
    live = desk(battery(", stored_meter = 'cells'"))
    rows = [
        f"{EVE}T09:{minute:02}+02:00,{kwh}" for minute, kwh in ((0, 100), (20, 200), (40, 1500))
    ]
    (live.folder / "cells.csv").write_text("\n".join(["time,stored (kWh)", *rows, ""]))
    source = (
        "path = 'cells.csv'\nunit = 'kWh stored'\nknown_at = 'end'\ncolumns = { stored = 'cells' }"
    )
    live.config.write_text(f"{live.config.read_text()}\n[[sources]]\n{source}\n")
    assert start_mwh(live.trade(), DAY)[0] == pytest.approx(1.5)


@pytest.mark.parametrize("dispatch", ["true", "false"])
def test_no_decision_learns_from_the_delivery_what_is_not_yet_published(desk, dispatch):
    """A load that fills the connection keeps the battery empty, but is read three days late."""
    decided = []
    for load_mw in (1.0, 9.0):
        table = market(SPREAD)
        table.loc[during(EVE, 10), "load"] = load_mw
        simulated = desk(battery(top=f"dispatch.enabled = {dispatch}"), table)
        simulated.edit_config('known_at = "end"', 'known_at = "D+3 12:00"')
        simulated.simulate(EVE, NEXT)
        views = ("bids", "setpoints")
        decided.append(
            [simulated.rows(f"SELECT * EXCLUDE (run_id) FROM {v} ORDER BY ALL") for v in views]
        )
        assert simulated.delivered("store", EVE, "stored_mwh")[-1] == pytest.approx(
            float(load_mw == 1)
        )
    assert decided[0] == decided[1]


def test_a_live_battery_keeps_its_charge_through_a_skipped_day_and_another_strategy(desk):
    table = market(hours(100))
    table.loc[during(DAY, 2, 3), "power"] = 0.75
    live = desk(battery(", carry_over = true, meter = 'power'"), table).trade()
    later = NEXT + timedelta(1)
    for time in ("11:30", "14:00"):
        live.at(NEXT, time, later, "day_ahead", strategy="stochastic")
    assert start_mwh(live, later)[0] == pytest.approx(1.75)


@pytest.mark.parametrize(
    ("factor", "note"), [(1.005, ""), (1.03, "gas is outside its power range at 20:00")]
)
def test_a_meters_own_error_is_no_breach(desk, factor, note):
    table = market(hours(50, {20: 200}))
    table.loc[during(DAY), "power"] = hours(0.001, {20: -factor})
    gas = "kind = 'generator', max_power_mw = 1, cost_eur_mwh = 70, meter = 'power'"
    live = desk(f"{WIDE}assets = [{TOWN}, {{ name = 'gas', {gas} }}]", table).trade().settle()
    assert live.said("deliver") == note


def test_a_charge_that_is_measured_from_today_on_reaches_the_next_bid(desk):
    live = desk(battery(", carry_over = true"), market(hours(100)).assign(charge=10.0)).trade()
    live.edit_config("carry_over = true", "carry_over = true, state_of_charge = 'charge'")
    assert start_mwh(live.trade(NEXT), NEXT)[0] == pytest.approx(0.2)


def test_a_missed_day_is_simulated_from_where_the_live_one_ended(desk):
    table = market(hours(100))
    table.loc[during(DAY, 2, 3), "power"] = 0.75
    live = (
        desk(battery(", carry_over = true, meter = 'power'"), table)
        .trade()
        .settle(NEXT + timedelta(1))
    )
    assert live.rows("SELECT DISTINCT mode FROM plans WHERE delivery_day = ?", NEXT) == [
        ("simulated",)
    ]
    assert start_mwh(live, NEXT)[0] == pytest.approx(1.75)
