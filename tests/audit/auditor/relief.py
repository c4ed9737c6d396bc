"""A simulation leaves no overload that its flexible assets cause and could have spared."""

import numpy as np

from tests.audit.auditor import building, calls, generator, heat_plant, network
from tests.audit.auditor.books import forbid
from tests.audit.auditor.limits import TOLERANCE


def check(books):
    if books.case.live:
        return
    gates = list(network.gates(books))
    for gate in gates:
        excess, subject = gate.excess(), f"{gate.scope} {gate.subject}"
        flexible = [name for name in gate.powers if "actual" not in books.assets[name]]
        bound = books.zero
        for name in flexible:
            asset, adds = books.assets[name], (gate.sign * gate.powers[name]).clip(lower=0)
            if asset["kind"] == "generator":
                floor = np.minimum(generator.floor(books, asset), adds)
                adds, bound = adds - floor, bound + floor
            if "min_call_mw" in asset:
                floor = adds.clip(upper=calls.least(books, asset))
                adds, bound = adds - floor, bound + floor
            if asset["kind"] == "building" and gate.sign > 0:
                floor = building.floor(books, asset)
                adds, bound = adds - floor, bound + floor
            if asset["kind"] == "heat_plant" and gate.sign < 0:
                floor = np.minimum(generator.floor(*heat_plant.as_generator(books, asset)), adds)
                adds, bound = adds - floor, bound + floor
            if asset["kind"] == "curtailment" and gate.sign < 0:
                plant = -books.delivered(books.assets[asset["plant"]])
                most = plant * asset.get("max_share", 1) * books.available(asset)
                adds = most - gate.powers[name]
            for other in gates:
                if other.scope == "site" and other.sign != gate.sign and name in other.powers:
                    adds = np.minimum(adds, -other.excess())
            avoidable = np.minimum(excess, adds) > TOLERANCE
            yield from forbid("avoidable overload", f"{subject}, by {name}", avoidable)
        added = gate.sign * books.total(gate.powers[name] for name in flexible)
        for other in gates:  # A site curtails for its own limit, whatever the connection takes.
            if gate.sign > 0 > other.sign and other.scope != "connection":
                spills = [n for n in other.powers if books.assets[n]["kind"] == "curtailment"]
                spilt = books.total(gate.powers[name] for name in spills if name in gate.powers)
                bound = bound + spilt.where(other.excess() > -TOLERANCE, 0)
        worse = np.minimum(excess, added - bound) > TOLERANCE
        yield from forbid("worse than idle", subject, worse)
