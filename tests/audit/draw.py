"""A random portfolio, market and run of days, from a seed."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from random import Random

import pandas as pd

from tests.audit.draw_assets import draw_assets, draw_sessions
from tests.audit.draw_building import FIRST_SEED as FIRST_BUILDING_SEED
from tests.audit.draw_building import add_building
from tests.audit.draw_contracts import add_contracts
from tests.audit.draw_heat_plant import FIRST_SEED as FIRST_HEAT_PLANT_SEED
from tests.audit.draw_heat_plant import add_heat_plant
from tests.audit.draw_series import ZONE, draw_table

FIRST_DAYS = ("2026-03-28", "2026-10-24", "2026-03-29", "2026-10-25", "2026-05-12", "2026-06-30")
FIRST_SHAPED_SEED, SHAPES = 1000, ("seller", "storage", "tiny")
FIRST_CHARGED_SEED = 2000
"""From here on, portfolios are mixed again and pay network charges."""
METER_FAULTS = ("dead", "derated", "noisy", "gaps", "true")


@dataclass
class Case:
    """Plain data, which is all that the auditor knows of the inputs."""

    seed: int
    days: list[date]
    minutes: int
    live: bool
    strategy: str
    auctions: list[int]
    outage_notice: str
    dispatch_hours: range
    config: dict
    table: pd.DataFrame = None
    sessions: dict = field(default_factory=dict)
    buses: list = field(default_factory=list)
    lines: list = field(default_factory=list)
    meter_faults: dict = field(default_factory=dict)
    zone: str = ZONE


def draw(seed):
    rng = Random(seed)
    first = date.fromisoformat(rng.choice(FIRST_DAYS))
    live = rng.random() < 0.4
    strategies = ["passive", "deterministic", "deterministic", "stochastic", "stochastic"]
    strategy = rng.choice(strategies if live else [*strategies, "perfect"])
    dispatch = rng.random() < 0.35
    hour = rng.choice([0, 9, 18])
    case = Case(
        seed=seed,
        days=[first + timedelta(n) for n in range(2 if dispatch else rng.choice([2, 3]))],
        minutes=15 if not dispatch and rng.random() < 0.15 else 60,
        live=live,
        strategy=strategy,
        auctions=rng.choice([[], [], [], [1], [3]]),
        outage_notice=rng.choice(["D-2 09:00", "D-1 20:00", "end"]),
        dispatch_hours=range(hour, hour + 6),  # A live run for each hour would be slow.
        config={"dispatch": {"enabled": dispatch}},
    )
    sites = _sites(rng, case)
    shape = (
        SHAPES[seed % len(SHAPES)] if FIRST_SHAPED_SEED <= seed < FIRST_CHARGED_SEED else "mixed"
    )
    assets = case.config["assets"] = draw_assets(rng, [site["name"] for site in sites], shape)
    used = {asset.get("site") for asset in assets}
    case.config["sites"] = [site for site in sites if site["name"] in used]
    case.config["portfolio"] = {
        "max_import_mw": rng.choice([9, 9, 1.0, 1.3, 2.0]),
        "max_export_mw": rng.choice([9, 9, 0.0, 0.3, 0.8]),
        "loss_factor": rng.choice([0, 0, 0.06]),
        "retail_eur_mwh": rng.choice([0, 110]),
    }
    if rng.random() < 0.25:
        _feeder(rng, case)
    for asset in assets:
        if asset["kind"] == "ev_fleet":
            case.sessions[asset["name"]] = draw_sessions(rng, asset, case.days)
        if "actual" not in asset and rng.random() < (0.6 if live else 0.1):
            _meter(rng, case, asset)
        if asset["kind"] == "curtailment" and live:  # The drawn series know of no cap.
            asset["plant_reads_available"] = True
    case.table = draw_table(rng, case)
    if seed >= FIRST_CHARGED_SEED:
        _network_tariffs(rng, case)
    add_contracts(case)
    if seed >= FIRST_BUILDING_SEED:
        add_building(case)
    elif seed >= FIRST_HEAT_PLANT_SEED:
        add_heat_plant(case)
    return case


def _network_tariffs(rng, case):
    tariffs = case.config["network_tariffs"] = {}
    for number, user in enumerate([case.config["portfolio"], *case.config["sites"]]):
        if rng.random() < 0.7:
            band = {"months": [3, 5, 7, 10], "days": "working", "window": "17:00-22:00"}
            user["network_tariff"] = f"grid{number}"
            tariffs[f"grid{number}"] = {
                "import_eur_mwh": rng.choice([0, 12]),
                "export_eur_mwh": rng.choice([0, 6, -4]),
                "peak_eur_mw_month": rng.choice([0, 3000]),
                "bands": [band | {"import_eur_mwh": 70}],
            }


def _sites(rng, case):
    sites, tariffs = [], {}
    for name in ["north", "south"][: rng.choice([0, 1, 2, 2])]:
        site = {"name": name}
        if rng.random() < 0.5:
            site["max_import_mw"] = rng.choice([0.7, 1.0, 1.5])
        if rng.random() < 0.5:
            site["max_export_mw"] = rng.choice([0.0, 0.2, 0.6])
        if rng.random() < 0.75:
            site["tariff"], tariffs[name] = name, _tariff(rng)
        sites.append(site)
    case.config["tariffs"] = tariffs
    return sites


def _tariff(rng):
    kind = rng.choice(["fixed", "time_of_use", "dynamic"])
    buy, sell = (25, -8) if kind == "dynamic" else (140, 35)
    tariff = {
        "kind": kind,
        "buy_eur_mwh": buy,
        "sell_eur_mwh": sell,
        "net_metering": rng.random() < 0.35,
        "gain_share": rng.choice([0, 0.5, 1]),
    }
    if kind == "time_of_use":
        tariff["bands"] = [
            {"window": "17:00-23:00", "buy_eur_mwh": 210, "sell_eur_mwh": 60},
            {"window": "22:00-03:00", "buy_eur_mwh": 80},
        ]
    return tariff


def _feeder(rng, case):
    case.buses = [{"bus": "root", "load_mw": 0, "load_mvar": 0}] + [
        {"bus": bus, "load_mw": rng.choice([0, 0.15]), "load_mvar": 0.03} for bus in "abc"
    ]
    case.lines = [
        {
            "from_bus": above,
            "to_bus": bus,
            "r_ohm": rng.choice([0.8, 1.5, 2.5]),
            "x_ohm": rng.choice([0.7, 1.6]),
            "rating_mva": rng.choice([1.2, 2.0, 6.0]),
        }
        for above, bus in (("root", "a"), ("a", "b"), (rng.choice("ab"), "c"))
    ]
    case.config["feeder"] = {
        "buses": "buses.csv",
        "lines": "lines.csv",
        "base_kv": 11,
        "root_voltage_pu": rng.choice([1.0, 1.02]),
        "load_scale": rng.choice([1, 0.8]),
        "load_shape": [round(0.6 + hour / 40, 3) for hour in range(24)],
        "min_voltage_pu": rng.choice([0.95, 0.97]),
        "max_voltage_pu": rng.choice([1.03, 1.05]),
    }
    for site in case.config["sites"]:
        site["bus"] = rng.choice("bc")
    by_name = {asset["name"]: asset for asset in case.config["assets"]}
    for asset in by_name.values():
        if parent := asset.get("load") or asset.get("plant"):
            asset |= {key: by_name[parent][key] for key in by_name[parent].keys() & {"bus"}}
        elif "site" not in asset and rng.random() < 0.8:
            asset["bus"] = rng.choice("abc")
        if asset["kind"] == "load":
            asset["power_factor"] = rng.choice([1, 0.95])
        if asset["kind"] in ("battery", "pv", "generator") and rng.random() < 0.7:
            size = asset.get("max_power_mw") or asset.get("max_charge_mw") or asset["scale"]
            asset["inverter_mva"] = round(size * rng.choice([0.9, 1.2]), 3)


def _meter(rng, case, asset):
    name = asset["name"]
    asset["meter"], case.meter_faults[name] = f"{name}_meter", rng.choice(METER_FAULTS)
    if asset["kind"] == "battery" and rng.random() < 0.5:
        asset["state_of_charge"] = f"{name}_charge"
        if rng.random() < 0.3:
            del asset["meter"]
