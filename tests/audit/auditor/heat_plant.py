"""A heat plant's balance, its units' limits and its fuel."""

import numpy as np

from tests.audit.auditor import generator
from tests.audit.auditor.books import EXACT, Books, compare, forbid

WORDS = {"unserved": "unserved", "dumped": "dumps"}


class _ChpBooks(Books):
    """In which the plant's power is its CHP unit's, as if that were a generator."""

    def __init__(self, books):
        vars(self).update(vars(books))

    def delivered(self, asset, column="power_mw"):
        output = -_rows(self, asset)["chp_mw"]
        return output.where(super().delivered(asset).notna()) if column == "power_mw" else output


def as_generator(books, asset):
    shared = {key: asset[key] for key in asset.keys() & {"name", "availability"}}
    unit = asset.get("chp", {"max_power_mw": 0, "cost_eur_mwh": 0})
    return _ChpBooks(books), unit | shared | {"kind": "generator"}


def fuel_eur(books, asset):
    if "fuel_price" not in asset:
        return books.zero
    price = books.inputs[asset["fuel_price"]] + asset["carbon_eur_t"] * asset["emissions_t_mwh"]
    return _fuel_mw(books, asset) * books.hours * price


def excesses(books, asset):
    rows, known = _rows(books, asset), books.delivered(asset).notna()
    yield "unserved", rows["unserved_mw"].where(known)
    if not asset.get("dump_heat"):
        yield "dumped", rows["dumped_mw"].where(known)
    if not books.is_metered(asset):
        yield "power", rows["heat_pump_mw"] - _pump_mw(books, asset)
        yield from generator.excesses(*as_generator(books, asset))


def check(books):
    for asset in books.of_kind("heat_plant"):
        yield from _balance(books, asset)
        yield from _tank(books, asset)
        yield from _needless(books, asset)


def _rows(books, asset):
    return books.by_period("heat_plant_results", asset=asset["name"])


def _pump_mw(books, asset):
    return asset.get("heat_pump", {}).get("max_power_mw", 0) * books.available(asset)


def _fuel_mw(books, asset):
    rows, chp, boiler = _rows(books, asset), asset.get("chp", {}), asset.get("boiler", {})
    burnt = rows["chp_mw"] / chp.get("fuel_efficiency", 1)
    return burnt + rows["boiler_heat_mw"] / boiler.get("efficiency", 1)


def _cop(books, asset):
    pump = asset.get("heat_pump", {})
    if "cop" not in pump or "temperature" not in asset:
        return pump.get("cop", 1)
    lift = (pump["supply_c"] + 10 - books.inputs[asset["temperature"]]) / (pump["supply_c"] + 3)
    return (pump["cop"] / lift.clip(lower=0.6)).clip(lower=1)


def _balance(books, asset):
    rows, name, chp = _rows(books, asset), asset["name"], asset.get("chp", {})
    if "heat_demand" in asset:
        demand = asset["scale"] * books.inputs[asset["heat_demand"]]
    else:
        cold = (15 - books.inputs[asset["temperature"]]).clip(lower=0)
        demand = asset["base_load_mw"] + asset["load_mw_per_k"] * cold
    from_chp = rows["chp_mw"] * chp.get("heat_efficiency", 0) / chp.get("fuel_efficiency", 1)
    from_pump = rows["heat_pump_mw"] * _cop(books, asset)
    given = from_chp + from_pump + rows["boiler_heat_mw"] + rows["tank_heat_mw"]
    served = given - rows["dumped_mw"]
    yield from compare("heat balance", name, served + rows["unserved_mw"], demand)
    for column, due in (
        ("heat_demand_mw", demand),
        ("chp_heat_mw", from_chp),
        ("heat_pump_heat_mw", from_pump),
        ("fuel_mw", _fuel_mw(books, asset)),
    ):
        yield from compare("heat level", f"{name} {column}", rows[column], due)
    net = rows["heat_pump_mw"] - rows["chp_mw"]
    yield from compare("heat plant's power", name, net, books.presumed(asset))
    flows = rows[["chp_mw", "heat_pump_mw", "boiler_heat_mw", "dumped_mw", "unserved_mw"]]
    yield from forbid("negative heat", name, flows.min(axis=1) < -EXACT)
    most = asset.get("boiler", {}).get("max_heat_mw", 0)
    yield from forbid("boiler", name, rows["boiler_heat_mw"] > most + EXACT)


def _tank(books, asset):
    rows, name, tank = _rows(books, asset), asset["name"], asset.get("tank")
    drawn, stored = rows["tank_heat_mw"], books.delivered(asset, "stored_mwh")
    if not tank:
        yield from compare("tank", name, drawn, books.zero)
        return
    before = stored.shift(fill_value=tank["initial_mwh"])
    due = before * (1 - tank["loss_per_day"]) ** (books.hours / 24) - drawn * books.hours
    if books.case.live and "state_of_charge" in asset:
        due = (books.inputs[asset["state_of_charge"]] * tank["capacity_mwh"]).fillna(due)
        due.iloc[0] = stored.iloc[0]  # It began with an earlier reading.
    yield from compare("tank", name, stored, due)
    outside = np.maximum(-stored, stored - tank["capacity_mwh"])
    beyond = np.maximum(outside, drawn.abs() - tank.get("max_heat_mw", np.inf))
    yield from forbid("tank", f"{name} is beyond its limits", beyond > EXACT)


def _needless(books, asset):
    """Heat goes unserved only with the boiler at full, and is dumped only with it off."""
    rows, most = _rows(books, asset), asset.get("boiler", {}).get("max_heat_mw", 0)
    short, boiler = rows["unserved_mw"] > EXACT, rows["boiler_heat_mw"]
    wasteful = (short & (boiler < most - EXACT)) | ((rows["dumped_mw"] > EXACT) & (boiler > EXACT))
    if (tank := asset.get("tank")) and "state_of_charge" not in asset:
        has_more = rows["tank_heat_mw"] < tank.get("max_heat_mw", np.inf) - EXACT
        wasteful |= short & has_more & (rows["stored_mwh"] > EXACT)
    yield from forbid("needless", asset["name"], wasteful)
