import subprocess
import sys
from datetime import UTC, datetime

import pytest

from flexbid.errors import ConfigError, OutputError
from flexbid.outputs.devices.commands import commands
from flexbid.outputs.devices.registers import Register
from flexbid.outputs.reach import is_loopback
from tests.delivery.desk import CARS
from tests.outputs.books import battery, book, config

OUTPUT = '[[outputs]]\nname = "desk"\n'
DEVICE = '[[devices]]\nasset = "store"\nhost = "127.0.0.1"\n'
KW = '{ address = 0, type = "int32", unit = "kW" }'


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (OUTPUT, "set either folder or url"),
        (OUTPUT + 'folder = "out/../data/out"', "inside the warehouse"),
        (OUTPUT + 'folder = "out"\ntoken_env = "A"', "no meaning for a folder"),
        (OUTPUT + 'url = "http://me:hidden@localhost/"', "no query or credentials"),
        (OUTPUT + 'url = "http://localhost/"\ntoken_env = "hidden-1"', "not the token itself"),
        ((OUTPUT + 'folder = "out"\n') * 2, "2 outputs are named 'desk'"),
        (f'[[devices]]\nasset = "store"\nsetpoint = {KW}', "host: is missing"),
        (DEVICE.replace("127.0.0.1", "localhost:502") + f"setpoint = {KW}", "its port in port"),
        (DEVICE.replace("store", "stor") + f"setpoint = {KW}", "Did you mean 'store'"),
        (DEVICE.replace("store", "town") + f"setpoint = {KW}", "takes no set-point"),
        (DEVICE, "nothing to write or read"),
        (DEVICE + f"energy_in = {KW}", "set unit to one of Wh, kWh, MWh"),
        (DEVICE + f"power = {KW}", "one sample of power says nothing"),
        (DEVICE + f"setpoint = {KW}\npower = {KW}", "Set meter on the asset"),
        (DEVICE + f"charge = {KW.replace('kW', 'kWh')}", "Set stored_meter on the asset"),
        (DEVICE + f"setpoint = {KW}\nheartbeat = {{ address = 1, type = 'uint16' }}", "address 1 "),
        (DEVICE + f"setpoint = {KW}", r"Set enabled = true in \[dispatch\]"),
    ],
)
def test_a_mistake_is_named(desk, tables, message):
    with pytest.raises(ConfigError, match=message) as raised:
        config(book(desk, tables, top=""))
    assert "hidden" not in str(raised.value)


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "int16", "unit": "kW", "scale": 0.1}, -0.25, [0xF63C]),
        ({"type": "int32", "unit": "W", "sign": -1}, -0.1, [0x0001, 0x86A0]),
        ({"type": "uint32", "unit": "W", "word_order": "little"}, 0.1, [0x86A0, 0x0001]),
        ({"type": "float32", "unit": "MW"}, 1.5, [0x3FC0, 0]),
        ({"type": "uint64", "unit": "MWh", "word_order": "little"}, 2**32 + 2, [2, 0, 1, 0]),
    ],
)
def test_registers_by_hand(keys, value, words):
    register = Register(address=0, **keys)
    assert register.encode(value) == words
    assert register.decode(words) == pytest.approx(value)


def test_rounding_stays_within_the_limits_and_nothing_wraps():
    register = Register(address=0, type="uint16", unit="MW", scale=0.1)
    assert (register.encode(0.48), register.encode(0.48, high=0.48)) == ([5], [4])
    for value in (-0.1, 6553.6, float("nan")):
        with pytest.raises(OutputError, match="cannot hold"):
            register.encode(value)


GENERATOR = "kind = 'generator', max_power_mw = 2, min_power_mw = 0.5"


@pytest.mark.parametrize(
    ("keys", "wanted_mw", "written_mw"),
    [
        ("kind = 'battery', max_power_mw = 1, max_discharge_mw = 2, capacity_mwh = 1", -3, -2),
        (GENERATOR, -3, -2),
        (GENERATOR, -0.2, -0.5),
        (GENERATOR, 0, 0),
        ("kind = 'shiftable', max_power_mw = 1, daily_energy_mwh = 1", -1, 0),
        (CARS, 1, 0.02),
        (CARS, -1, 0),
        ("kind = 'interruptible', load = 'town'", -0.55, -0.5),  # The site sees no network losses.
    ],
)
def test_each_kind_keeps_to_its_ratings(desk, keys, wanted_mw, written_mw):
    made = book(desk, DEVICE + f"setpoint = {KW}", f"{{ name = 'store', {keys} }}")
    made.edit_config("max_export_mw = 9", "max_export_mw = 9, loss_factor = 0.1")
    loaded, issued = config(made), {"power_mw": wanted_mw, "vehicles": [{}, {}]}
    [command] = commands(loaded.devices[0], loaded.portfolio, issued, datetime.now(UTC))
    assert command.value == pytest.approx(written_mw)


def test_only_this_machine_is_loopback():
    assert all(map(is_loopback, ["127.0.0.1", "::1", "localhost"]))
    assert not any(map(is_loopback, ["localhost.invalid", "127.0.0.1.invalid", ""]))


def test_status_loads_no_solver_server_or_link(desk):
    made = book(desk, f'{DEVICE}setpoint = {KW}\n{OUTPUT}folder = "out"', battery())
    code = f"""import sys, flexbid, flows.outputs
flows.outputs.outstanding(flexbid.load_config({str(made.config)!r}))
print(sorted({{"pyomo", "prefect", "pymodbus"}} & sys.modules.keys()))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
