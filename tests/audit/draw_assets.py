"""Random assets as `[[assets]]` tables, and the sessions of a fleet."""

from datetime import timedelta

import pandas as pd

from tests.audit.draw_series import ZONE

CHARGING = ("continuous", "bidirectional", "on_off", "block")


def draw_assets(rng, sites, shape="mixed"):
    def place(asset):
        site = rng.choice([None, *sites, *sites])
        return asset | ({"site": site} if site else {})

    if shape != "mixed":
        return [
            asset | {"name": asset.get("name", f"{asset['kind']}{number}")}
            for number, asset in enumerate(_SHAPES[shape](rng))
        ]
    fixed = [place(_fixed(rng, "town", "load"))]
    for name, kind in (("shop", "load"), ("sun", "pv"), ("mill", "wind")):
        if rng.random() < (0.65 if kind == "pv" else 0.35):
            fixed.append(place(_fixed(rng, name, kind)))
    makers = [_battery, _battery, _shiftable, _generator, _generator, _fleet, _fleet]
    flexible = [place(make(rng)) for make in rng.sample(makers, rng.choice([1, 2, 3]))]
    flexible += [_reduction(rng, asset) for asset in fixed if rng.random() < 0.35]
    for number, asset in enumerate(flexible):
        asset["name"] = f"{asset['kind']}{number}"
        if asset["kind"] == "ev_fleet":
            asset["sessions"] = f"{asset['name']}.csv"
        if rng.random() < 0.4:
            asset["availability"] = f"{asset['name']}_share"
    return fixed + flexible


def _seller(rng):
    plants = [_fixed(rng, "sun", "pv"), _fixed(rng, "mill", "wind")][: rng.choice([1, 2])]
    caps = [
        {"kind": "curtailment", "plant": plant["name"], "cost_eur_mwh": rng.choice([0, 8, -3])}
        for plant in plants
    ]
    return plants + caps[: rng.choice([1, 2])]


def _storage(rng):
    return [_battery(rng) for _ in range(rng.choice([1, 2]))]


def _tiny(rng):
    """Around one tick, or far below it."""
    size = rng.choice([0.005, 0.08])
    battery = {"kind": "battery", "max_power_mw": size, "capacity_mwh": 2 * size}
    fixed = (_fixed(rng, "town", "load"), _fixed(rng, "sun", "pv"))
    return [*(asset | {"scale": size} for asset in fixed), battery | {"initial_mwh": size}]


_SHAPES = {"seller": _seller, "storage": _storage, "tiny": _tiny}


def _some(rng, **options):
    """Each setting is left at its default half of the time."""
    return {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.5}


def _fixed(rng, name, kind):
    scale = rng.choice([0.4, 0.8] if kind == "load" else [0.6, 1.0, 1.8])
    asset = {"name": name, "kind": kind, "actual": name, "scale": scale}
    return asset | ({"forecast": f"{name}_forecast"} if rng.random() < 0.8 else {})


def _battery(rng):
    capacity = rng.choice([1.0, 2.0, 4.0])
    power = rng.choice([{"max_power_mw": 0.5}, {"max_charge_mw": 0.6, "max_discharge_mw": 1.0}])
    midnight = rng.choice([{}, {"carry_over": True}, {"final_mwh": 0.6 * capacity}])
    return (
        {"kind": "battery", "capacity_mwh": capacity, "initial_mwh": 0.4 * capacity}
        | power
        | midnight
        | _some(
            rng,
            min_mwh=[0.1 * capacity, 0.3 * capacity],
            max_daily_cycles=[0.5, 1.0],
            charge_efficiency=[0.85, 0.95],
            discharge_efficiency=[0.9],
            self_discharge_per_day=[0.01, 0.1],
            wear_eur_mwh=[3, 15],
        )
    )


def _shiftable(rng):
    asset = {"kind": "shiftable", "max_power_mw": 0.5, "daily_energy_mwh": rng.choice([0.7, 2.0])}
    return asset | _some(rng, window=["22:00-06:00", "09:00-17:00", "00:00-04:00"])


def _costs(rng):
    return _some(
        rng, quadratic_cost_eur_mw2h=[10, 40], cost_blocks=[[[0.1, 5], [0.3, 25]], [[0.5, 10]]]
    )


def _generator(rng):
    asset = {"kind": "generator", "max_power_mw": 1.0, "cost_eur_mwh": rng.choice([30, 70, 100])}
    asset |= _costs(rng) | _some(
        rng,
        ramp_up_mw_per_h=[0.2, 0.5],
        ramp_down_mw_per_h=[0.2, 0.5],
        daily_fuel_mwh=[6, 14],
        fuel_efficiency=[0.5],
        initial_mw=[0.5],
    )
    if rng.random() < 0.7:
        asset["min_power_mw"] = rng.choice([0.2, 0.4])
        asset |= _some(
            rng,
            min_up_h=[2, 5],
            min_down_h=[2, 4],
            start_eur=[20],
            stop_eur=[7],
            no_load_eur_per_h=[4],
        )
    return asset


def _reduction(rng, of):
    if of["kind"] == "load":
        asset = {"kind": "interruptible", "load": of["name"], "cost_eur_mwh": rng.choice([10, 90])}
    else:
        asset = {"kind": "curtailment", "plant": of["name"], "cost_eur_mwh": rng.choice([0, 8])}
    site = {"site": of["site"]} if "site" in of else {}
    return asset | site | _costs(rng) | _some(rng, max_share=[0.2, 0.6])


def _fleet(rng):
    """Lorries, so that a few vehicles matter at a connection."""
    asset = {"kind": "ev_fleet", "charging": rng.choice(CHARGING)}
    asset |= {"max_charge_mw": 0.15, "capacity_mwh": 1.0}
    if asset["charging"] == "bidirectional":
        asset |= _some(
            rng,
            max_discharge_mw=[0.1],
            min_mwh=[0.15],
            discharge_efficiency=[0.9],
            wear_eur_mwh=[6],
        )
    return asset | _some(rng, charge_efficiency=[0.9], arrival_sd_minutes=[30])


def draw_sessions(rng, fleet, days):
    sessions = []
    for day in days:
        for number in range(rng.choice([1, 2, 3])):
            hour, stay = rng.choice([(0.5, 7), (8, 9), (13, 3), (18, 13), (21.5, 9)])
            arrival = pd.Timestamp(day, tz=ZONE).tz_convert("UTC") + timedelta(hours=hour)
            departure = arrival + timedelta(hours=stay)
            charge = rng.choice([0.2, 0.35, 0.5])
            sessions.append(
                {
                    "vehicle": f"v{day:%d}{number}",
                    "arrival": arrival,
                    "departure": departure,
                    "arrival_mwh": charge,
                    "target_mwh": rng.choice([0.6, 0.8, fleet["capacity_mwh"]]),
                    "actual_arrival": arrival + timedelta(minutes=rng.choice([0, 0, 0, -20, 80])),
                    "actual_departure": departure - timedelta(minutes=rng.choice([0, 0, 0, 70])),
                    "actual_arrival_mwh": round(charge + rng.choice([0, 0, -0.1, 0.05]), 2),
                }
            )
    return sessions
