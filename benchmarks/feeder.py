"""Homes under three tariffs on the 33-bus feeder, and a real week with the portfolio on it."""

import resource
import shutil
import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.harness import backfill, flexbid, report, scratch
from flexbid import demo
from flexbid.arrays import Floats
from flexbid.assets.battery import Battery, Charge
from flexbid.assets.shiftable import Due, Shiftable
from flexbid.grid import Grid
from flexbid.network.ac import power_flow
from flexbid.network.feeder import Feeder, read_feeder
from flexbid.network.feeder_model import FeederProblem
from flexbid.network.problem import NetworkProblem
from flexbid.network.settings import FeederSettings, Site
from flexbid.network.site_model import SiteProblem
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.plan import Horizon
from flexbid.planning.model import Problem, optimise_day
from flexbid.scenarios.sets import Scenarios
from warehouse.query import query_rows

_FOLDER = Path(demo.__file__).parent
_TABLES = {"buses": "ieee33_buses.csv", "lines": "ieee33_lines.csv"}
_ZONE, _SOLVER = ZoneInfo("Europe/Madrid"), SolverSettings(mip_gap=0)
_GRID = Grid.of_days(date(2025, 7, 1), date(2025, 7, 1), 60, _ZONE)
_HORIZON = Horizon.of(_GRID, _ZONE)


class Group(NamedTuple):
    """The homes behind one transformer. Those with PV may have batteries of the same power."""

    bus: int
    peak_kw: float
    pv_kw: float
    chargers_kw: float
    battery_kwh: float


# The sizes in table 4 of Galvan, Mandal, Chakraborty and Senjyu's transactive control study.
_GROUPS = (
    *(Group(23, 32, 50, 60, 270), Group(24, 34, 60, 50, 324), Group(25, 42, 0, 50, 0)),
    *(Group(19, 28, 50, 50, 270), Group(20, 30, 0, 60, 0), Group(21, 38, 60, 40, 324)),
    *(Group(22, 34, 60, 30, 324), Group(7, 70, 0, 50, 0), Group(8, 100, 0, 60, 0)),
    *(Group(9, 48, 100, 70, 540), Group(10, 48, 100, 70, 540), Group(11, 35, 0, 70, 0)),
    Group(12, 45, 125, 80, 675),
)
_HOURS = np.arange(24)
_HOMES = np.interp(_HOURS, [0, 4, 8, 13, 19, 21, 24], [0.55, 0.45, 0.7, 0.75, 1, 0.95, 0.55])
_SUN = 0.85 * np.sin(np.pi * (_HOURS - 5.5) / 14).clip(min=0) ** 2
_FIXED_EUR_MWH = np.full(24, 100.0)
_TIME_OF_USE_EUR_MWH = np.where((_HOURS >= 11) & (_HOURS < 18), 230.0, 70.0)
_WHOLESALE_EUR_MWH = np.interp(_HOURS, [0, 3, 9, 17, 21, 24], [86, 77, 91, 110, 97, 86])
_EXPORT_EUR_MWH = 40.0
_ARRIVAL, _CHARGING_H = 18, 3

_BUSES = {"roofs": 25, "turbine": 30, "appliances": 6, "big-battery": 18, "small-battery": 33}
_FEEDER = """
[feeder]
buses = "ieee33_buses.csv"
lines = "ieee33_lines.csv"
base_kv = 12.66
root_voltage_pu = 1.03
load_scale = 0

[strategies.ignoring_feeder]
respects_feeder = false
"""
_WEEK = """
SELECT * FROM (
    SELECT strategy, count(*) FILTER (status = 'settled') AS settled, count(*) AS periods,
        round(sum(total_eur)) AS paid_eur
    FROM settlement GROUP BY ALL
) JOIN (
    SELECT strategy, printf('%.4f', min(ac_voltage_pu)) AS lowest_ac_pu,
        printf('%.4f', max(ac_voltage_pu)) AS highest_ac_pu,
        count(DISTINCT period_start) FILTER (ac_voltage_pu < 0.95 - 1e-6) AS periods_below
    FROM bus_results GROUP BY ALL
) USING (strategy) JOIN (
    SELECT strategy, count(*) AS steps, count(fallbacks) AS degraded_steps
    FROM current_runs GROUP BY ALL
) USING (strategy) ORDER BY strategy
"""
_REASONS = """SELECT strategy, step, fallbacks, count(*) AS steps FROM current_runs
    WHERE fallbacks IS NOT NULL GROUP BY ALL ORDER BY ALL"""


def main() -> None:
    five_cases()
    real_week()


def five_cases() -> None:
    """Each group minimises its own bill and knows nothing of the feeder."""
    feeder = _feeder(load_scale=0.7, load_shape=tuple(_HOMES), min_voltage_pu=0.8)
    others = ~np.isin(feeder.buses, [str(group.bus) for group in _GROUPS])
    feeder = replace(feeder, load_mw=feeder.load_mw * others, load_mvar=feeder.load_mvar * others)
    buses = [feeder.number(str(group.bus), "A group") for group in _GROUPS]

    def by_bus(net_mw: Floats) -> tuple[Floats, Floats]:
        bus_mw, bus_mvar = feeder.others_load(60 * _HOURS)
        bus_mw[buses] += net_mw
        bus_mvar[buses] += np.outer([g.peak_kw / 1000 for g in _GROUPS], _HOMES) * 0.33
        return bus_mw, bus_mvar

    usual_mw = np.array([_net_load_mw(group, _FIXED_EUR_MWH, True, True) for group in _GROUPS])
    cases = {
        "1 load and EVs": (_FIXED_EUR_MWH, False, False),
        "2 with PV": (_FIXED_EUR_MWH, True, False),
        "3 batteries, fixed": (_FIXED_EUR_MWH, True, True),
        "4 batteries, time of use": (_TIME_OF_USE_EUR_MWH, True, True),
        "5 batteries, dynamic": (_local_prices(feeder, *by_bus(usual_mw))[buses], True, True),
    }
    rows = []
    for name, (tariff, pv, battery) in cases.items():
        tariffs = np.broadcast_to(tariff, usual_mw.shape)
        net_mw = np.array(
            [_net_load_mw(*each, pv, battery) for each in zip(_GROUPS, tariffs, strict=True)]
        )
        bus_mw, bus_mvar = by_bus(net_mw)
        flow = power_flow(feeder, bus_mw, bus_mvar)
        lowest_pu = flow.voltage_pu.min(axis=0)
        rows.append(
            (
                name,
                round(1000 * (bus_mw.sum(axis=0) + flow.losses_mw).max()),
                round(1000 * flow.losses_mw.sum()),
                int((lowest_pu < 0.95).sum()),
                f"{lowest_pu.min():.4f}",
                round((net_mw * np.where(net_mw > 0, tariffs, _EXPORT_EUR_MWH)).sum()),
                round((net_mw * tariffs).sum()),
            )
        )
    columns = ["case", "peak_kw", "losses_kwh", "hours_below", "lowest_pu"]
    report("Five cases, one synthetic day", [*columns, "bills_eur", "net_metered_eur"], rows)


def _feeder(**keys: object) -> Feeder:
    return read_feeder(FeederSettings.model_validate(_TABLES | {"base_kv": 12.66} | keys), _FOLDER)


def _net_load_mw(group: Group, tariff_eur_mwh: Floats, pv: bool, battery: bool) -> Floats:
    # As shiftable demand the cars take the same energy in every case, with none left for tomorrow.
    cars = Shiftable(
        name="cars",
        kind="shiftable",
        max_power_mw=group.chargers_kw / 1000,
        daily_energy_mwh=_CHARGING_H * group.chargers_kw / 1000,
        window=f"{_ARRIVAL}:00-06:00",
    )
    units = [compile_unit(cars, _HORIZON, Due(cars.daily_energy_mwh))]
    if battery and group.battery_kwh:
        store = Battery(
            name="batteries",
            kind="battery",
            max_power_mw=group.pv_kw / 1000,
            capacity_mwh=group.battery_kwh / 1000,
            initial_mwh=group.battery_kwh / 4000,
            charge_efficiency=0.9**0.5,
            discharge_efficiency=0.9**0.5,
        )
        units.append(compile_unit(store, _HORIZON, Charge(store.initial_mwh)))
    program = Program()
    powers_mw = [unit.place(program, np.ones(1)).output("power_mw") for unit in units]
    fixed_mw = (group.peak_kw * _HOMES - pv * group.pv_kw * _SUN) / 1000
    net_mw = Linear.total([Linear.fixed(fixed_mw), *powers_mw], 24)
    export_mw = program.excess(net_mw, np.zeros(24), np.full(24, np.inf)).amount
    program.minimise(net_mw * tariff_eur_mwh + export_mw * (tariff_eur_mwh - _EXPORT_EUR_MWH))
    # Among hours of one price, cars charge and batteries give at the first after the arrival.
    wait_eur_mwh = 0.01 * ((_HOURS - _ARRIVAL) % 24)
    for power_mw, weight in zip(powers_mw, (1, -0.5), strict=False):
        program.minimise(power_mw * (weight * wait_eur_mwh))
    return net_mw.at(solve(program, _SOLVER).values)


def _local_prices(feeder: Feeder, bus_mw: Floats, bus_mvar: Floats) -> Floats:
    zero = np.zeros(24)
    substation = SiteProblem(Site(name="substation"), 0, (), zero, zero)
    network = NetworkProblem((substation,), FeederProblem(feeder, bus_mw, bus_mvar))
    prices = Scenarios.certain(_GRID, _WHOLESALE_EUR_MWH)
    problem = Problem((), prices, zero, zero, (zero, zero), None, network=network)
    return _WHOLESALE_EUR_MWH + optimise_day(problem, _SOLVER).network.marginal_eur_mwh


def real_week(first: str = "2025-02-10", last: str = "2025-02-16") -> None:
    with scratch("es-2025") as folder:
        _place_on_feeder(folder)
        flexbid(folder, "ingest")
        before_s = _children_cpu_s()
        usage = backfill(folder, first, last, "stochastic", "ignoring_feeder", workers=1)
        times = f"{usage.seconds:.0f} s, {_children_cpu_s() - before_s:.0f} s of CPU"
        title = f"es-2025 on the feeder, {first} to {last} ({times})"
        report(title, *query_rows(folder / "data", _WEEK))
        report("Degraded steps", *query_rows(folder / "data", _REASONS))


def _place_on_feeder(folder: Path) -> None:
    """The homes take the place of the feeder's own loads, in the same proportions."""
    for name in _TABLES.values():
        shutil.copyfile(_FOLDER / name, folder / name)
    path, feeder = folder / "flexbid.toml", _feeder()
    text = path.read_text()
    for name, bus in _BUSES.items():
        text = text.replace(f'name = "{name}"', f'name = "{name}"\nbus = {bus}')
    head, homes, rest = text.split("[[assets]]", 2)
    whole = tomllib.loads(homes)
    for bus, share in zip(feeder.buses, feeder.load_mw / feeder.load_mw.sum(), strict=True):
        if share:
            own = whole | {key: whole[key] * float(share) for key in ("scale", "capacity_mw")}
            own |= {"name": f"homes-{bus}", "bus": bus, "power_factor": 0.95}
            head += "[[assets]]\n" + "".join(f"{key} = {value!r}\n" for key, value in own.items())
    path.write_text(f"{head}[[assets]]{rest}{_FEEDER}")


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
