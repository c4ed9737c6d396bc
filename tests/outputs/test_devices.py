import json
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.outputs import reach
from flexbid.outputs.devices import link
from flows.outputs import command_devices, hand_on, outstanding, read_devices
from tests.delivery.desk import DAY, EVE, NEXT, hours, market
from tests.outputs.books import DISPATCH, METERED, PLAN, battery, book, config, period
from tests.receivers import ModbusBattery, ModbusDevice, closed_port
from tests.workspace import local
from warehouse.status import day_states

STORE = battery(keys=METERED)


def linked(desk, device, keys="", meter=ModbusBattery.COUNTERS, **options):
    return book(desk, device.toml("store", meter) + keys, STORE, **options).trade()


def entry(asset, port, keys):
    return f'[[devices]]\nasset = "{asset}"\nhost = "127.0.0.1"\nport = {port}\n{keys}\n'


def series(made, name="store.power"):
    """By local hour."""
    sql = "SELECT hour(period_start + INTERVAL 2 HOUR), value FROM series WHERE series = ?"
    return dict(made.rows(sql, name))


def read(made, time):
    made.set_clock(local(DAY, time))
    served = read_devices(config(made))
    return "; ".join([*(run.fallbacks or "" for run in served.runs), *served.causes])


@pytest.mark.parametrize(
    "meter", [ModbusBattery.COUNTERS, ModbusBattery.SAMPLE], ids=["sum", "one"]
)
def test_a_device_that_delivers_80_percent_shows_in_settlement_and_the_next_plan(
    desk, serve, meter
):
    device = serve(ModbusBattery(capacity_mwh=2, stored_mwh=0, share=0.8))
    made = linked(desk, device, meter=meter)
    assert_allclose(made.planned("store"), PLAN, atol=1e-6)
    for hour in range(4):
        assert period(made, f"{hour:02}:00") == []
    made.settle(DAY, "03:05")
    assert_allclose(made.delivered("store", name="issued_mw")[:3], [0, 1, 1], atol=1e-6)
    assert_allclose(made.delivered("store")[:3], [0, 0.8, 0.8], atol=1e-6)
    assert "store does not follow its set-points" in made.said("deliver")
    # Of 2 MWh bought in each hour 0.2 are left, and fetch half of 10 and of 20 EUR/MWh.
    sql = "SELECT imbalance_mwh, imbalance_eur FROM settlement WHERE status = 'settled'"
    settled = made.rows(f"{sql} ORDER BY period_start")
    assert_allclose(settled, [(0, 0), (0.2, -1), (0.2, -2)], atol=1e-6)
    # It holds 1.6 MWh and has sold 2, so dispatch makes up the rest in the hour before.
    assert series(made, "store.charge") == {23: 0, 0: 0, 1: 0.4, 2: 0.8}
    assert made.column("setpoints", "power_mw", "store")[3] == pytest.approx(0.4)
    assert device.get(device.SETPOINT, "i") == -400_000


def test_the_next_auction_buys_what_an_80_percent_device_did_not_store(desk, serve):
    prices = hours(100, {7: 10, 8: 20, 13: 99.5, 20: 300, 21: 290})
    made = linked(desk, serve(ModbusBattery(2, 0, share=0.8)), table=market(prices), auctions="[3]")
    for time in ("06:00", "07:00", "08:00", "09:00"):
        period(made, time)
    made.at(DAY, "09:30", DAY, "intraday_3").at(DAY, "11:00")
    assert_allclose(made.planned("store"), hours(0, {7: 1, 8: 1, 20: -1, 21: -1}), atol=1e-6)
    # It stored 1.6 of the 2 MWh that are sold for the evening. The rest is cheapest at 13:00.
    # Orders come in ticks of 0.001 MW.
    planned_mw = made.planned("store", auction="intraday_3")
    assert_allclose(planned_mw[12:], hours(0, {13: 0.4, 20: -1, 21: -1})[12:], atol=0.002)
    bought_mwh = made.value("SELECT sum(power_mw) FROM trades WHERE auction = 'intraday_3'")
    assert bought_mwh == pytest.approx(0.4, abs=0.002)


def test_a_dead_device_degrades_the_run_and_the_others_are_served(desk, serve):
    good, hanging = serve(ModbusBattery(2, 0)), serve(ModbusDevice({0: 0}))
    hanging.fault = "hang"
    keys = 'timeout_seconds = 0.2\nsetpoint = { address = 0, type = "int16", unit = "kW" }'
    port = serve(closed_port()).getsockname()[1]
    tables = entry("off", port, keys) + entry("mute", hanging.port, keys) + good.toml("store")
    made = book(desk, tables, STORE, battery("off"), battery("mute")).trade()
    period(made, "00:00")
    [why] = period(made, "01:00")
    assert f"the device of off was not commanded: 127.0.0.1:{port} takes no connection" in why
    assert f"the device of mute was not commanded: 127.0.0.1:{hanging.port} does not answer" in why
    assert (good.get(good.SETPOINT, "i"), hanging.connections) == (-1_000_000, 4)
    assert made.said("command_devices") == why
    assert why in day_states(made.warehouse, DAY, DAY)[0].fallbacks
    hanging.fault = None
    command_devices(config(made))
    assert (hanging.holding[0], "mute" in made.said("command_devices")) == (1000, False)


def test_a_missed_reading_leaves_both_of_its_periods_pending(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device)
    for hour in range(5):
        device.fault = "drop" if hour == 2 else None
        assert len(period(made, f"{hour:02}:00")) == 2 * (hour == 2)
    assert sorted(series(made)) == [0, 3]
    # With no heartbeat it stopped at 02:05.
    assert series(made, "store.charge")[2] == pytest.approx(65 / 60 / 2, abs=1e-4)
    sql = "SELECT status FROM settlement ORDER BY period_start LIMIT 4"
    assert np.ravel(made.rows(sql)).tolist() == ["settled", "pending", "pending", "settled"]
    assert made.said("read_devices") == made.said("command_devices") == ""


def test_a_sample_counts_only_where_the_setpoint_was_held(desk, serve):
    made = linked(desk, serve(ModbusBattery(2, 0)), meter=ModbusBattery.SAMPLE)
    period(made, "01:00")
    read(made, "02:00")
    read(made, "03:00")  # It shows 0 MW by now, but ran until 02:05.
    assert series(made) == {1: 1}


def test_no_setpoint_means_no_heartbeat(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device)
    made.set_clock(local(EVE, "15:00"))
    assert command_devices(config(made)) == ((), ())
    period(made, "00:00")
    period(made, "01:00")
    first, beat, second, next_beat = device.writes
    assert (first, second) == ((16, 0, [0, 0]), (16, 0, [0xFFF0, 0xBDC0]))
    assert (beat[1], next_beat[2][0] - beat[2][0]) == (device.HEARTBEAT, 60)
    made.set_clock(local(DAY, "02:00"))
    assert "no set-points for this period" in command_devices(config(made)).runs[0].fallbacks
    assert len(device.writes) == 4


def test_a_dry_run_reads_and_writes_nothing(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device, "dry_run = true")
    assert period(made, "00:00") == period(made, "01:00") == device.writes == []
    sql = "SELECT outcome, device_value, words FROM device_log WHERE quantity = 'setpoint'"
    assert made.rows(f"{sql} ORDER BY period_start")[1] == ("dry_run", 1, "fff0 bdc0")
    assert series(made) == {0: 0}


def test_a_setpoint_is_clamped_and_follows_a_renamed_asset(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device).dispatch(2)
    made.edit_config("max_power_mw = 1", "max_power_mw = 0.6")
    made.edit_config("'store'", "'cells'")
    made.edit_config('"store"', '"cells"')
    [run] = command_devices(config(made)).runs
    assert "of 1 is beyond the asset's limits, and was clamped to 0.6" in run.fallbacks
    assert device.get(device.SETPOINT, "i") == -600_000


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('0, type = "int32"', '0, type = "int16"', "the int16 at address 0 cannot hold -1e+06"),
        ("address = 0", "address = 40", "Modbus exception 2 for address 40"),
        ("port =", "unit_id = 7\nport =", "Modbus exception 11"),
    ],
)
def test_a_refused_setpoint_gets_no_heartbeat(desk, serve, old, new, why):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device).dispatch(2)
    made.edit_config(old, new)
    assert why in command_devices(config(made)).runs[0].fallbacks
    assert device.writes == []


def test_doubtful_readings_are_left_out(desk, serve):
    device = serve(ModbusDevice(dict.fromkeys(range(4), 0)))
    keys = """energy_in = { address = 0, type = "uint16", unit = "kWh" }
        charge = { address = 1, type = "uint16", unit = "%" }
        pulse = { address = 2, type = "uint16" }"""
    made = book(desk, entry("store", device.port, keys), STORE).trade()
    for time, words, why in [
        ("00:00", (100, 10, 1), ""),
        ("01:01", (710, 20, 2), ""),  # 610 kWh in 61 minutes.
        ("01:02", (720, 21, 3), ""),
        ("02:00", (710, 20, 2), "its pulse stands still"),
        ("03:00", (5, 250, 4), "ran backwards"),
        ("04:00", (9005, 30, 5), "9 MW is impossible"),
        ("05:00", (0xFFFF, 0xFFFF, 6), "marks charge as not available"),
        ("06:03", (9100, 40, 7), "its time had passed"),
    ]:
        device.holding.update(enumerate(words))
        said = read(made, time)
        assert why in said if why else not said
    assert series(made) == {0: 0.6}
    assert series(made, "store.charge") == {23: 0.1, 0: 0.2, 3: 0.3}


def test_counters_are_not_compared_across_a_change_of_scale(desk, serve):
    made = linked(desk, serve(ModbusBattery(2, 0)))
    read(made, "00:00")
    made.edit_config('14, type = "uint32"', '14, scale = 1.1, type = "uint32"')
    read(made, "01:00")
    read(made, "02:00")
    assert series(made) == {1: 0}


def test_a_quarter_hour_is_read_across_the_end_of_a_month(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = book(desk, device.toml("store"), STORE)
    made.edit_config("period_minutes = 60 }]", "period_minutes = 15 }]")
    made.ingest()
    for day, time in ((date(2026, 6, 30), "23:45:10"), (date(2026, 7, 1), "00:00:10")):
        made.set_clock(local(day, time))
        assert read_devices(config(made)) == ((), ())
        device.out_mwh += 0.1
    sql = "SELECT period_start, period_minutes, value FROM series WHERE series = 'store.power'"
    assert made.rows(sql) == [(local(date(2026, 6, 30), "23:45"), 15, -0.4)]


def test_a_plant_is_capped_and_read(desk, serve):
    device = serve(ModbusDevice({0: 0, 1: 0}, {5: 0x86A0, 6: 0x0001}))  # 100,000, low word first.
    roof = "{ name = 'roof', kind = 'pv', actual = 'sun', scale = 2, capacity_mw = 3 }"
    cap = "{ name = 'cap', kind = 'curtailment', plant = 'roof', max_share = 0.75 }"
    writes = """write_function = 6\nheartbeat_value = 3900
        setpoint = { address = 0, type = "uint16", unit = "kW", scale = 0.1 }
        heartbeat = { address = 1, type = "uint16" }"""
    reads = """power_is_mean = true\n[devices.power]\naddress = 5\ntable = "input"
        type = "uint32"\nword_order = "little"\nunit = "W"\nsign = -1"""
    tables = entry("cap", device.port, writes) + entry("roof", device.port, reads)
    made = book(desk, tables, roof, cap, table=market(hours(100, {12: -50}))).trade()
    for time in ("12:00", "13:00"):
        made.at(DAY, time, DAY, "dispatch")
        assert not any(run.fallbacks for run in command_devices(config(made)).runs)
    assert device.writes == [(6, 0, [5000]), (6, 1, [3900]), (6, 0, [30000]), (6, 1, [3900])]
    assert read(made, "14:00") == ""
    assert made.value("SELECT value FROM series WHERE source = 'devices'") == 0.05


def test_reactive_setpoints_reach_the_inverter_and_the_outputs(desk, serve):
    device = serve(ModbusDevice({0: 0}))
    keys = 'reactive_setpoint = { address = 0, type = "int16", unit = "kvar" }'
    feeder = 'feeder = { buses = "buses.csv", lines = "lines.csv", base_kv = 10 }\n'
    made = book(
        desk,
        entry("store", device.port, keys) + '[[outputs]]\nname = "drop"\nfolder = "out"',
        battery(keys=", bus = 'end', inverter_mva = 2"),
        top=DISPATCH + feeder,
    )
    (made.folder / "buses.csv").write_text("bus,load_mw,load_mvar\nroot,0,0\nend,0,0\n")
    (made.folder / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\nroot,end,6,6\n")
    period(made.trade(), "01:00")
    hand_on(config(made))
    sql = "SELECT reactive_mvar FROM reactive_setpoints WHERE auction IS NULL"
    mvar = made.value(sql)
    # Charging at 1 MW would take the voltage 6% down, and 5% are allowed.
    assert -0.4 < mvar < -0.15
    assert device.get(0, "h") == round(1000 * mvar)
    [path] = (made.folder / "out").glob("setpoints-*")
    assert json.loads(path.read_text())["rows"][0]["reactive_mvar"] == mvar


def test_a_rehearsal_reaches_no_far_device(desk, serve, monkeypatch):
    device = serve(ModbusBattery(2, 0))
    made = linked(desk, device, "[http]\nonline = true")
    monkeypatch.setattr(reach, "is_loopback", lambda _: False)
    assert ["a rehearsal never reaches" in why for why in period(made, "00:00")] == [True, True]
    assert device.connections == 0


def test_the_missing_extra_is_named(desk, serve, monkeypatch):
    made = linked(desk, serve(ModbusBattery(2, 0)))
    monkeypatch.setattr(link, "find_spec", lambda _: None)
    assert 'pip install ".[modbus]"' in period(made, "00:00")[1]
    assert 'pip install ".[modbus]"' in outstanding(config(made))[0].text


def test_a_simulation_uses_no_device_and_a_reading_makes_no_day_live(desk, serve):
    device = serve(ModbusBattery(2, 0))
    made = book(desk, device.toml("store"), STORE, top=DISPATCH)
    config(made).check_provided(lambda _: set())
    made.set_clock(local(NEXT))
    assert_allclose(made.simulate().delivered("store"), PLAN, atol=1e-6)
    assert device.connections == 0
    device.fault = "drop"
    assert "does not answer" in read(made, "00:00")
    assert made.value("SELECT count(*) FROM runs WHERE mode = 'live'") == 0
