"""An AC power flow, by power-grid-model."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.feeder import Feeder

_STIFF_GRID_VA = 1e20


@dataclass(frozen=True)
class PowerFlow:
    """By bus, or the line that feeds it, and period. NaN where the flow has no solution."""

    voltage_pu: Floats
    flow_mva: Floats
    losses_mw: Floats
    """By period."""


def is_installed() -> bool:
    return find_spec("power_grid_model") is not None


def power_flow(feeder: Feeder, bus_mw: Floats, bus_mvar: Floats) -> PowerFlow:
    import power_grid_model as pgm

    count, periods = bus_mw.shape
    kinds, base_ohm = pgm.ComponentType, feeder.settings.base_kv**2
    columns = {
        kinds.node: {"id": np.arange(count), "u_rated": feeder.settings.base_kv * 1e3},
        kinds.line: {
            "id": count + np.arange(1, count),
            "from_node": feeder.parents[1:],
            "to_node": np.arange(1, count),
            "from_status": 1,
            "to_status": 1,
            "c1": 0,
            "tan1": 0,
            "r1": feeder.r_pu[1:] * base_ohm,
            "x1": feeder.x_pu[1:] * base_ohm,
        },
        kinds.sym_load: {
            "id": 2 * count + np.arange(count),
            "node": np.arange(count),
            "status": 1,
            "type": pgm.LoadGenType.const_power,
            "p_specified": 0,
            "q_specified": 0,
        },
        kinds.source: {
            "id": [3 * count],
            "node": 0,
            "status": 1,
            "u_ref": feeder.settings.root_voltage_pu,
            "sk": _STIFF_GRID_VA,
        },
    }
    data = {}
    for kind, values in columns.items():
        data[kind] = pgm.initialize_array(pgm.DatasetType.input, kind, np.size(values["id"]))
        for name, column in values.items():
            data[kind][name] = column
    loads = pgm.initialize_array(pgm.DatasetType.update, kinds.sym_load, (periods, count))
    loads["id"], loads["p_specified"] = data[kinds.sym_load]["id"], bus_mw.T * 1e6
    loads["q_specified"] = bus_mvar.T * 1e6
    model = pgm.PowerGridModel(data)
    result = model.calculate_power_flow(
        update_data={kinds.sym_load: loads}, continue_on_batch_error=True
    )
    lines, solved = result[kinds.line], np.ones(periods)
    if model.batch_error is not None:
        solved[model.batch_error.failed_scenarios] = np.nan
    flow_va = np.vstack([np.zeros(periods), np.maximum(lines["s_from"], lines["s_to"]).T])
    losses_w = (lines["p_from"] + lines["p_to"]).sum(axis=1)
    return PowerFlow(
        result[kinds.node]["u_pu"].T * solved, flow_va / 1e6 * solved, losses_w / 1e6 * solved
    )
