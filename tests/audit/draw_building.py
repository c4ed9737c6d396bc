"""Homes for a drawn case, from a stream of their own, so that the rest stays as it is."""

from random import Random

import numpy as np

FIRST_SEED = 6000


def add_building(case):
    rng = Random(f"building {case.seed}")
    homes = {
        "name": "homes",
        "kind": "building",
        "count": rng.choice([40, 150]),
        "resistance_k_per_kw": rng.choice([5, 12]),
        "capacity_kwh_per_k": rng.choice([1, 6]),
        "gains_kw": rng.choice([0, 0.4]),
        "max_power_kw": rng.choice([0.5, 3, 3]),
        "temperature": "homes_air",
        "mode": rng.choice(["heating", "heating", "cooling", "both"]),
        "setpoint_c": 21,
        "min_c": rng.choice([19, 20]),
        "max_c": 23,
    }
    homes |= {"cop": 3.5} if homes["mode"] != "cooling" and rng.random() < 0.7 else {}
    homes |= {"cooling_cop": 3} if homes["mode"] != "heating" else {}
    homes |= rng.choice([{}, {}, {"keep_mean": False, "discomfort_eur_per_h": 0.5}])
    if rng.random() < 0.5:
        homes["comfort"] = [{"window": "23:00-06:00", "setpoint_c": 20, "min_c": 17, "max_c": 25}]
    if case.config["sites"] and rng.random() < 0.7:
        homes["site"] = rng.choice(case.config["sites"])["name"]
    elif case.lines:
        homes["bus"] = rng.choice("abc")
    if rng.random() < 0.3:
        homes["availability"] = "homes_ready"
    if case.live and homes["mode"] != "both" and rng.random() < 0.6:
        homes["meter"], case.meter_faults["homes"] = "homes_meter", rng.choice(["dead", "noisy"])
    case.config["assets"].append(homes)
    local = case.table.index.tz_convert(case.zone)
    hour, day = local.hour.to_numpy(), np.unique(local.date, return_inverse=True)[1]
    spell_c = np.random.default_rng(case.seed).normal(0, 3, day.max() + 1)[day]
    usual_c = {"heating": 6, "cooling": 29, "both": 19}[homes["mode"]]
    case.table = case.table.assign(
        homes_air=(usual_c + spell_c - 6 * np.cos((hour - 4) * np.pi / 12)).round(2),
        homes_ready=np.where((hour >= 6) & (hour < 10), rng.choice([0, 0.5]), 1.0),
    )
