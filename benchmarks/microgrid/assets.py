"""Five generators, five batteries and interruptible load, added to the 2025 case.

The limits are Tables I and II of Daneshvar et al., A Transactive Energy Management Framework for
Regional Network of Microgrids. They give no fuel costs, so these are chosen near the year's prices,
where starting a unit is a close call.
"""

import json
import re
from pathlib import Path

# Least and most kW, ramps up and down in kW/min, hours up and down, and the chosen EUR/MWh.
_GENERATORS = (
    (130, 1750, 7.5, 7.5, 2.5, 2, 80),
    (160, 2250, 8, 8.5, 3, 2.5, 70),
    (150, 2000, 8, 8.5, 3, 2.5, 75),
    (75, 1000, 7, 7, 2, 2, 95),
    (115, 1500, 8, 8, 3, 2.5, 85),
)
_BATTERY = {
    "kind": "battery",
    "max_power_mw": 1,
    "capacity_mwh": 4,
    "initial_mwh": 0.4,
    "charge_efficiency": 0.914**0.5,
    "discharge_efficiency": 0.914**0.5,
    "self_discharge_per_day": 0.001,
    "wear_eur_mwh": 15,
}
_INTERRUPTIBLE = {
    "name": "interruptible",
    "kind": "interruptible",
    "load": "homes",
    "max_share": 0.1,
    "cost_eur_mwh": 100,
    "quadratic_cost_eur_mw2h": 60,
}


def add_assets(config: Path) -> None:
    """The connection is widened for them."""
    generators = [
        {
            "name": f"generator-{number}",
            "kind": "generator",
            "min_power_mw": low_kw / 1000,
            "max_power_mw": high_kw / 1000,
            "ramp_up_mw_per_h": up * 0.06,
            "ramp_down_mw_per_h": down * 0.06,
            "min_up_h": up_h,
            "min_down_h": down_h,
            "cost_eur_mwh": eur_mwh,
            "quadratic_cost_eur_mw2h": 5,
            "no_load_eur_per_h": high_kw / 200,
            "start_eur": high_kw / 50,
            "stop_eur": 5,
        }
        for number, (low_kw, high_kw, up, down, up_h, down_h, eur_mwh) in enumerate(_GENERATORS, 1)
    ]
    batteries = [{"name": f"battery-{number}"} | _BATTERY for number in range(1, 6)]
    text = re.sub(r"(max_(?:im|ex)port_mw) = .*", r"\1 = 10", config.read_text())
    for asset in (*generators, *batteries, _INTERRUPTIBLE):
        text += "\n[[assets]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in asset.items())
    config.write_text(text)
