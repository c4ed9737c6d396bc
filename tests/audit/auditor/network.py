"""The loading of connections, sites, inverters and the feeder."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Gate(NamedTuple):
    """A limit on the real power of some assets together, in one direction."""

    scope: str
    subject: str
    sign: int
    limit: float
    powers: dict

    def excess(self):
        return self.sign * sum(self.powers.values()) - self.limit


def gates(books):
    everything = {name: books.delivered(asset) for name, asset in books.assets.items()}
    places = [("connection", "portfolio", books.portfolio, everything)]
    for site in books.case.config["sites"]:
        powers = {asset["name"]: books.on_site(asset) for asset in books.at_site(site["name"])}
        places.append(("site", site["name"], site, powers))
    for scope, subject, settings, powers in places:
        for sign, key in ((1, "max_import_mw"), (-1, "max_export_mw")):
            if key in settings:
                yield Gate(scope, subject, sign, settings[key], powers)
    for name, asset in books.assets.items():
        if "inverter_mva" in asset:
            turned_down = [each for each in books.assets.values() if each.get("plant") == name]
            powers = {each["name"]: books.on_site(each) for each in (asset, *turned_down)}
            for sign in (1, -1):
                yield Gate("inverter", name, sign, asset["inverter_mva"], powers)


def bus_of(books, asset):
    sites = {site["name"]: site["bus"] for site in books.case.config["sites"]}
    return sites.get(asset.get("site")) or asset.get("bus", books.case.buses[0]["bus"])


def sweep(books):
    """Each bus's voltage in p.u. and the MVA into the line that feeds it, by an AC sweep."""
    feeder, lines = books.case.config["feeder"], books.case.lines
    shape = np.array(feeder["load_shape"])[books.clock // 60] * feeder["load_scale"]
    loads = {
        bus["bus"]: complex(bus["load_mw"], bus["load_mvar"]) * shape for bus in books.case.buses
    }
    for asset in books.assets.values():
        power = books.on_site(asset) + 1j * books.delivered(asset, "reactive_mvar")
        loads[bus_of(books, asset)] += power.to_numpy()
    known = ~np.isnan(sum(loads.values()))
    volts = dict.fromkeys(loads, np.full(known.sum(), complex(feeder["root_voltage_pu"])))
    for _ in range(60):
        amps = {bus: np.conj(load[known] / volts[bus]) for bus, load in loads.items()}
        for line in reversed(lines):  # They are listed from the substation outwards.
            amps[line["from_bus"]] += amps[line["to_bus"]]
        for line in lines:
            impedance = complex(line["r_ohm"], line["x_ohm"]) / feeder["base_kv"] ** 2
            volts[line["to_bus"]] = volts[line["from_bus"]] - impedance * amps[line["to_bus"]]
    ends = [(line["from_bus"], line["to_bus"]) for line in lines]
    flows = {to: np.maximum(abs(volts[at]), abs(volts[to])) * abs(amps[to]) for at, to in ends}
    return tuple(
        pd.DataFrame(table, books.times[known]).abs().reindex(books.times)
        for table in (volts, flows)
    )
