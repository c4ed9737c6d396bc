"""Heat plants with round numbers.

At 20 EUR/MWh of fuel, a MWh of the boiler's heat costs 25 EUR. A MWh of the CHP unit's power
costs 80 EUR and comes with 2 MWh of heat, so it pays from 30 EUR/MWh while that heat is needed.
"""

import numpy as np

from flexbid.assets.heat_plant.plant import HeatPlant
from tests.flexbid.assets.planning import context
from tests.flexbid.builders import floats

CHP = {"max_power_mw": 1, "fuel_efficiency": 0.25, "heat_efficiency": 0.5}
BOILER = {"max_heat_mw": 4, "efficiency": 0.8}
PUMP = {"max_power_mw": 1, "cop": 3}


def plant(**keys):
    fuel = {"fuel_eur_mwh": 20} if keys.keys() & {"chp", "boiler"} else {}
    defaults = {"name": "plant", "kind": "heat_plant", "heat_demand": "heat"} | fuel
    return HeatPlant.model_validate(defaults | keys)


def given(asset, heat=(), keys=None, **series):
    values = series | {"heat": heat}
    inputs = {each: floats(*values[each.series]) for each in asset.inputs}
    size = max(map(len, values.values()))
    return context(size, inputs=inputs, steps=size, **keys or {})


def levels(plan, *names):
    return [np.round(plan.level(name), 6).tolist() for name in names]
