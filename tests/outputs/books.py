"""A town of 1 MW, and a battery that fills from 01:00 to 03:00 and empties from 04:00 to 06:00."""

from flexbid import load_config
from flows.outputs import command_devices, read_devices
from tests.delivery.desk import DAY, TOWN, WIDE, hours, market
from tests.workspace import local

PRICES = hours(100, {1: 10, 2: 20, 4: 300, 5: 290})
PLAN = hours(0, {1: 1, 2: 1, 4: -1, 5: -1})
DISPATCH = "dispatch.enabled = true\n"
METERED = ", meter = 'store.power', state_of_charge = 'store.charge'"


def battery(name="store", keys=""):
    limits = "max_power_mw = 1, capacity_mwh = 2, wear_eur_mwh = 1"
    return f"{{ name = '{name}', kind = 'battery', {limits}{keys} }}"


def book(desk, tables, *assets, top=DISPATCH, table=None, **options):
    listed = ", ".join([TOWN, *(assets or [battery()])])
    table = market(PRICES) if table is None else table
    made = desk(f"{top}{WIDE}assets = [{listed}]", table, **options)
    made.config.write_text(f"{made.config.read_text()}\n{tables}\n")
    return made


def config(made):
    return load_config(made.config)


def period(made, time, day=DAY):
    """A live dispatch run. Returns what it would publish."""
    made.set_clock(local(day, time))
    read = read_devices(config(made))
    made.at(day, time, day, "dispatch")
    commanded = command_devices(config(made))
    said = [run.fallbacks for run in (*read.runs, *commanded.runs) if run.status == "degraded"]
    return [*said, *read.causes, *commanded.causes]
