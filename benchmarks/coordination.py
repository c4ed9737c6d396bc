"""ADMM against the central solve on a 6-bus and a 33-bus feeder, connected and islanded."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks.harness import report, scratch
from flexbid.assets.base import Context
from flexbid.assets.battery import Battery
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.generator import Generator
from flexbid.config.model import load_config
from flexbid.demo.folder import FIRST_DAY, write_demo
from flexbid.demo.synthetic import synthetic_market
from flexbid.grid import Grid
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.network.feeder import read_feeder
from flexbid.network.layout import lay_out
from flexbid.network.problem import network_problem
from flexbid.network.settings import FeederSettings, Site
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon, Plan
from flexbid.planning.coordination import Planner
from flexbid.planning.model import Problem
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.scenarios.sets import Scenarios
from flexbid.studies.islanding import island
from flexbid.studies.settings import Islanding

# Lines, generators, batteries and rates of the DECC 6-bus system, with dollars read as euros.
LINES_OHM = [(0.0205, 0.0284), (0.0644, 0.0667)] * 2 + [(0.0205, 0.0284)]
GENERATORS = [  # Bus, least and most kW, a start, an hour at the least, three blocks per kWh.
    (3, 10, 30, 1.0, 3.39, (0.2172, 0.2644, 0.3016)),
    (4, 10, 30, 1.0, 2.31, (0.1324, 0.1552, 0.1880)),
    (5, 10, 30, 1.5, 2.68, (0.1284, 0.1412, 0.1541)),
    (2, 10, 30, 2.0, 4.67, (0.4531, 0.5363, 0.6885)),
    (6, 20, 60, 3.0, 7.32, (0.3359, 0.4136, 0.5239)),
]
OTHER_LOADS = (0.6, 0.7, 0.8, 0.9, 1.1, 1.2, 1.3, 1.4)
RATES_CT_KWH = (
    "8.65 8.11 8.25 8.10 8.14 8.13 8.34 9.35 12.0 9.19 12.3 20.7 "
    "26.82 27.35 13.81 17.31 16.42 9.83 8.63 8.87 8.35 16.44 16.19 8.87"
)


def cases(portfolio, network, grid, zone, series, window) -> Iterator[tuple[str, Problem]]:
    horizon, values, empty = Horizon.of(grid, zone), series.__getitem__, Plan.empty()
    context = Context(
        grid, zone, grid.start, empty, empty, lambda name: portfolio.power_mw(name, values)
    )
    states = {asset: asset.state(context) for asset in portfolio.flexible}
    sites = network_problem(network, portfolio, horizon, values, enforced=True)
    demand_mw, limits = sum(site.fixed_mw for site in sites.sites), portfolio.settings
    problem = Problem(
        units=tuple(compile_unit(asset, horizon, state) for asset, state in states.items()),
        prices=Scenarios.certain(grid, series["price"]),
        demand_mw=demand_mw,
        position_mw=np.zeros(grid.size),
        headroom_mw=(-limits.max_export_mw - demand_mw, limits.max_import_mw - demand_mw),
        imbalance=None,
        network=sites,
    )
    yield "connected", problem
    yield "islanded", island(problem, states, horizon, network, [window], values).problem


def six_bus(folder: Path, load: float = 1.0) -> Iterator[tuple[str, Problem]]:
    """The voltage level, the places of the generators, and the loads and PV are our own."""
    (folder / "buses.csv").write_text("bus\n1\n2\n3\n4\n5\n6\n")
    lines = [f"{n},{n + 1},{r},{x}" for n, (r, x) in enumerate(LINES_OHM, 1)]
    (folder / "lines.csv").write_text("\n".join(["from_bus,to_bus,r_ohm,x_ohm", *lines]))
    settings = FeederSettings(
        buses="buses.csv",
        lines="lines.csv",
        base_kv=0.48,
        root_voltage_pu=1.01,
        preferred_min_voltage_pu=0.98,
        preferred_max_voltage_pu=1.02,
        voltage_eur_pu_h=20,
        reactive_eur_mvarh=10,
    )
    sites, assets = [], []
    for bus, low_kw, high_kw, start_eur, least_eur_per_h, blocks in GENERATORS:
        name, microgrid = f"bus-{bus}", bus in (3, 4, 5)
        limit_mw = 0.15 if microgrid else None
        sites.append(Site(name=name, bus=bus, max_import_mw=limit_mw, max_export_mw=limit_mw))
        edges_mw = np.linspace(low_kw, high_kw, 4)[1:] / 1e3
        assets += [
            Generator(
                name=f"generator-{bus}",
                kind="generator",
                site=name,
                min_power_mw=low_kw / 1e3,
                max_power_mw=high_kw / 1e3,
                start_eur=start_eur,
                no_load_eur_per_h=least_eur_per_h - blocks[0] * low_kw,
                cost_blocks=tuple(zip(edges_mw, np.array(blocks) * 1e3, strict=True)),
            ),
            FixedAsset(
                name=f"load-{bus}",
                kind="load",
                site=name,
                actual="homes" if bus % 2 else "offices",
                scale=0.04 if microgrid else 0.025,
                power_factor=0.9,
                critical_share=0.2,
            ),
        ]
        if microgrid:
            assets.append(FixedAsset(name=f"pv-{bus}", kind="pv", site=name, actual="sun"))
        if bus != 6:
            assets.append(
                Battery(
                    name=f"battery-{bus}",
                    kind="battery",
                    site=name,
                    max_power_mw=0.1,
                    inverter_mva=0.1,
                    capacity_mwh=0.19,
                    min_mwh=0.05,
                    initial_mwh=0.1,
                    charge_efficiency=0.95,
                    discharge_efficiency=0.95,
                    wear_eur_mwh=40,  # 0.02 a kWh, on the way in and on the way out.
                )
            )
    hour, grid = np.arange(24), Grid(datetime(2026, 5, 4, tzinfo=UTC), 60, 24)
    series = {
        "price": 10 * np.array(RATES_CT_KWH.split(), float),
        "homes": load * (0.5 + 0.5 * np.exp(-(((hour - 19) / 3) ** 2))),
        "offices": load * (0.4 + 0.6 * np.exp(-(((hour - 13) / 4) ** 2))),
        "sun": 0.05 * np.sin((hour - 6) * np.pi / 13).clip(min=0),
    }
    portfolio = Portfolio(PortfolioSettings(max_import_mw=1, max_export_mw=1), tuple(assets))
    network = lay_out(portfolio.assets, tuple(sites), read_feeder(settings, folder))
    return cases(portfolio, network, grid, UTC, series, Islanding(start=grid.start, end=grid.end))


def thirty_three_bus(folder: Path) -> Iterator[tuple[str, Problem]]:
    """The demo's first day, with the grid lost from 18:00 to 22:00."""
    config = load_config(write_demo(folder / "demo", "feeder"))
    grid = config.market.settlement_grid(FIRST_DAY)
    table = synthetic_market(FIRST_DAY, FIRST_DAY)
    columns = {"load.actual": "load_actual_mw", "pv.actual": "pv_actual_mw"}
    columns["price"] = "day_ahead_eur_mwh"
    series = {name: table[column].to_numpy() for name, column in columns.items()}
    start = grid.start + timedelta(hours=18)
    window = Islanding(start=start, end=start + timedelta(hours=4))
    return cases(config.portfolio, config.network, grid, config.market.timezone, series, window)


def compare(problem: Problem) -> list[object]:
    planner, started = Planner(CoordinationSettings(method="both")), process_time()
    planner(problem, SolverSettings(mip_gap=1e-3))
    cpu_s = process_time() - started
    admm, central = planner.summary().records
    return [
        *(central.objective_eur, admm.objective_eur),
        f"{100 * (admm.objective_eur - central.objective_eur) / abs(central.objective_eur):.3f}",
        *(f"{admm.mismatch_mw * 1e3:.4f}", admm.iterations, admm.converged),
        *(admm.seconds, cpu_s, central.seconds),
    ]


def main() -> None:
    with scratch() as folder:
        rows = [
            [name, mode, *compare(problem)]
            for name, system in (("6-bus", six_bus), ("33-bus", thirty_three_bus))
            for mode, problem in system(folder)
        ]
    columns = "system mode central_eur admm_eur above_% mismatch_kw iterations converged"
    report(
        "ADMM against the central solve (targets: 0.5% and 0.1 kW)",
        [*columns.split(), "admm_s", "admm_cpu_s", "central_s"],
        rows,
    )
    with scratch() as folder:
        rows = [
            [load, mode, *compare(problem)]
            for load in OTHER_LOADS
            for mode, problem in six_bus(folder, load)
        ]
    report(
        "The 6-bus case at loads that ADMM was not developed on",
        ["load", *columns.split()[1:], "admm_s", "admm_cpu_s", "central_s"],
        rows,
    )
