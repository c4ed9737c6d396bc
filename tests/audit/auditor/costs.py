"""What running an asset costs, from its delivered power."""

import numpy as np

from tests.audit.auditor import calls, fleet, generator, heat_plant
from tests.audit.auditor.books import EXACT, REDUCTIONS


def operating_eur(books, asset):
    kind, power = asset["kind"], books.on_site(asset)
    if kind == "battery":
        return -power.clip(upper=0) * books.hours * asset.get("wear_eur_mwh", 0)
    if kind == "ev_fleet":
        return fleet.wear_eur(books, asset)
    if kind == "heat_plant":
        running = operating_eur(*heat_plant.as_generator(books, asset))
        return running + heat_plant.fuel_eur(books, asset)
    if kind in REDUCTIONS:
        return _hourly(asset, power.abs()) * books.hours + calls.fees_eur(books, asset)
    if kind == "generator":
        output, before = generator.outputs(books, asset)
        on, was_on = output > EXACT, before > EXACT
        running = _hourly(asset, output) + on * asset.get("no_load_eur_per_h", 0)
        starts, stops = on & ~was_on, was_on & ~on
        switching = starts * asset.get("start_eur", 0) + stops * asset.get("stop_eur", 0)
        cold = generator.cold_starts(books, asset)
        switching = switching.mask(cold, asset.get("cold_start_eur"))
        return running * books.hours + switching
    return power * 0


def _hourly(asset, power):
    cost = asset["cost_eur_mwh"] * power + asset.get("quadratic_cost_eur_mw2h", 0) * power**2
    blocks, lower = asset.get("cost_blocks", []), 0
    for number, (upper, price) in enumerate(blocks, 1):
        cost += price * (power.clip(lower, np.inf if number == len(blocks) else upper) - lower)
        lower = upper
    return cost
