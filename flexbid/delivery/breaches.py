"""The limits and promises that a delivered day broke."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.assets.base import TOLERANCE
from flexbid.delivery.limits import Limit
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.plan import Horizon

_UNITS = {"bus": "p.u.", "line": "MVA"}


@dataclass(frozen=True)
class Finding:
    scope: str
    subject: str
    breach: str
    periods: Ints
    excess: Floats | None = None
    """In each of those periods: p.u. at a bus, MVA on a line, and else MW."""


def overloads(limits: Iterable[Limit], powers_mw: Mapping[str, Floats]) -> Iterator[Finding]:
    for limit in limits:
        excess_mw = limit.excess_mw(powers_mw)
        yield from _beyond(limit.scope, limit.name, "imports more than its limit", excess_mw)
        yield from _beyond(limit.scope, limit.name, "exports more than its limit", -excess_mw)


def on_the_feeder(problem: NetworkProblem, state: NetworkState, known: Bools) -> Iterator[Finding]:
    excess = problem.feeder_excess(state)
    if problem.feeder is None or excess is None:
        return
    buses = problem.feeder.feeder.buses
    if (unsolved := np.isnan(excess.voltage_pu[0]) & known).any():
        what = "feeds more than an AC power flow can solve"
        yield Finding("bus", buses[0], what, np.flatnonzero(unsolved))
    for bus, outside_pu, over_mva in zip(buses, *excess, strict=True):
        yield from _beyond(
            "bus", bus, "is outside its voltage band", np.where(known, outside_pu, 0)
        )
        yield from _beyond(
            "line", bus, "carries more than its rating", np.where(known, over_mva, 0)
        )


def summarise(findings: Iterable[Finding], horizon: Horizon) -> tuple[str, ...]:
    """A sentence each. Of the buses and of the lines, the worst stands for all."""
    notes = {}
    for each in sorted(findings, key=lambda f: 0 if f.excess is None else f.excess.max()):
        name = each.subject if each.scope == "asset" else f"{each.scope} {each.subject!r}"
        when = "at" if each.periods.size == 1 else f"in {each.periods.size} periods from"
        note = f"{name} {each.breach} {when} {horizon.clock(each.periods[0])}"
        if each.excess is not None:
            note += f", by up to {each.excess.max():.4g} {_UNITS.get(each.scope, 'MW')}"
        notes[each.scope if each.scope in _UNITS else name, each.breach] = note
    return tuple(notes.values())


def _beyond(scope: str, subject: str, what: str, excess: Floats) -> Iterator[Finding]:
    if (periods := np.flatnonzero(excess > TOLERANCE)).size:
        yield Finding(scope, subject, what, periods, excess[periods])
