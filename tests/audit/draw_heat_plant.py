"""A heat plant for a drawn case, from a stream of its own, so that the rest stays as it is."""

from random import Random

import numpy as np

FIRST_SEED = 5000
_METER_FAULTS = ("dead", "derated", "noisy", "gaps", "true")


def add_heat_plant(case):
    rng = Random(f"heat plant {case.seed}")
    plant = {"name": "heat_plant", "kind": "heat_plant"} | _units(rng)
    if rng.random() < 0.6:
        plant |= {"heat_demand": "plant_heat", "scale": rng.choice([0.4, 1])}
    else:
        plant |= {"temperature": "plant_air", "base_load_mw": 0.1, "load_mw_per_k": 0.07}
    if plant.keys() & {"chp", "boiler"}:
        plant |= {"fuel_price": "plant_gas", "carbon_eur_t": 60, "emissions_t_mwh": 0.2}
    if case.config["sites"] and rng.random() < 0.7:
        plant["site"] = rng.choice(case.config["sites"])["name"]
    elif case.lines:
        plant["bus"] = rng.choice("abc")
    if rng.random() < 0.4:
        plant["availability"] = "plant_ready"
    if case.live and rng.random() < 0.6:
        plant["meter"], case.meter_faults["heat_plant"] = "plant_meter", rng.choice(_METER_FAULTS)
        if "tank" in plant and rng.random() < 0.5:
            plant["state_of_charge"] = "plant_charge"
    case.config["assets"].append(plant)
    case.table = case.table.assign(**_series(rng, case))


def _units(rng):
    chp = {"max_power_mw": 0.6, "fuel_efficiency": 0.35, "heat_efficiency": 0.45, "cost_eur_mwh": 4}
    if rng.random() < 0.7:
        chp |= {"min_power_mw": 0.25, "start_eur": 8, "min_up_h": 2, "min_down_h": 2}
    if rng.random() < 0.3:
        chp |= {"ramp_up_mw_per_h": 0.3, "ramp_down_mw_per_h": 0.3}
    tank = {"capacity_mwh": 2, "initial_mwh": 1, "loss_per_day": rng.choice([0, 0.2])}
    units = {
        "chp": chp,
        "boiler": {"max_heat_mw": rng.choice([0.3, 1.5]), "efficiency": 0.9},
        "heat_pump": {"max_power_mw": 0.3} | rng.choice([{}, {"cop": 3, "supply_c": 60}]),
        "tank": tank | rng.choice([{}, {"max_heat_mw": 0.4}]),
    }
    lead = rng.choice(["chp", "chp", "heat_pump"])
    units = {key: unit for key, unit in units.items() if rng.random() < 0.65 or key == lead}
    return units | ({"dump_heat": True} if "chp" in units and rng.random() < 0.3 else {})


def _series(rng, case):
    local = case.table.index.tz_convert(case.zone)
    noise, hour = np.random.default_rng(rng.getrandbits(32)), local.hour.to_numpy()
    day = np.unique(local.date, return_inverse=True)[1]
    spell, wave = noise.uniform(0.4, 1.6, day.max() + 1)[day], np.cos((hour - 5) * np.pi / 12)
    is_out = (hour >= (start := rng.randrange(20))) & (hour < start + 5)
    return {
        "plant_heat": (spell * (0.8 + 0.3 * wave) * noise.normal(1, 0.05, hour.size)).round(4),
        "plant_air": (18 - 10 * spell - 4 * wave).round(2),
        "plant_gas": noise.uniform(20, 50, day.max() + 1).round(2)[day],
        "plant_ready": np.where(is_out, rng.choice([0, 0.3, 0.6]), 1.0),
    }
