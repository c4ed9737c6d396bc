"""One session's part of the fleet's Pyomo block, for each way of charging."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.assets.base import TOLERANCE, Block
from flexbid.assets.ev.needs import Need
from flexbid.optimization import pyo
from flexbid.plan import Horizon


@dataclass(frozen=True)
class Charger:
    """A charger and its vehicle's battery, over steps that are whole numbers of periods."""

    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    min_mwh: float
    capacity_mwh: float
    period_h: float
    horizon: Horizon
    shares: Floats
    """Of its power, what each step has."""

    @property
    def period_mwh(self) -> float:
        """What a period at full power stores."""
        return self.charge_mw * self.charge_efficiency * self.period_h

    @property
    def release_ratio(self) -> float:
        """What a period can take out of the battery, against what it can put in."""
        return self.discharge_mw / self.discharge_efficiency * self.period_h / self.period_mwh

    @cached_property
    def edges(self) -> Ints:
        """The period with which each step begins, and the one after the last."""
        edges: Ints = np.rint(np.cumsum([0, *self.horizon.hours]) / self.period_h).astype(np.int64)
        return edges

    def split(self, first: int, end: int) -> dict[int, int]:
        """How many of these periods fall in each step that has any power."""
        counts = np.diff(self.edges.clip(first, end)) * (self.shares > 0)
        return {t: count for t, count in enumerate(counts.tolist()) if count}

    def most_mwh(self, first: int, end: int) -> Floats:
        """What each step stores at full power in these periods."""
        return self.period_mwh * self.shares * np.diff(self.edges.clip(first, end))

    def due_mwh(self, need: Need, *, whole: bool) -> float:
        """What the horizon owes. A stay that outlasts it is owed its part by time."""
        inside = (min(need.end, int(self.edges[-1])) - need.first) / (need.end - need.first)
        due_mwh = min(need.target_mwh - need.stored_mwh, inside * need.missing_mwh)
        if whole and self.shares.min() == 1:  # In whole periods, the relaxation is nearly exact.
            return (
                need._replace(stored_mwh=0, target_mwh=due_mwh).periods(self.period_mwh)
                * self.period_mwh
            )
        return due_mwh


@dataclass
class Charge:
    """Expressions by step, in MWh at the battery."""

    gained: dict[int, Block] = field(default_factory=dict)
    released: dict[int, Block] = field(default_factory=dict)


def continuous(block: Block, need: Need, charger: Charger) -> Charge:
    return _in_periods(block, need, charger, need.missing_mwh / charger.period_mwh, pyo.Reals)


def on_off(block: Block, need: Need, charger: Charger) -> Charge:
    return _in_periods(block, need, charger, need.periods(charger.period_mwh), pyo.Integers)


def _in_periods(block: Block, need: Need, charger: Charger, wanted: float, domain: Block) -> Charge:
    """The variables count periods at full power."""
    counts, share = charger.split(need.first, need.end), charger.shares.tolist()
    if not counts or not wanted:
        return Charge()
    block.on = pyo.Var(list(counts), within=domain, bounds=lambda _, t: (0, counts[t]))
    if domain is pyo.Integers and (weakest := min(share[t] for t in counts)) < 1:
        wanted = max(wanted, need.missing_mwh / charger.period_mwh + weakest)
    block.enough = pyo.Constraint(expr=sum(share[t] * block.on[t] for t in counts) <= wanted)
    return Charge({t: charger.period_mwh * share[t] * block.on[t] for t in counts})


def one_block(block: Block, need: Need, charger: Charger) -> Charge:
    """It runs from its start until the vehicle has enough, or has to leave."""
    if need.periods(charger.period_mwh) == 0:
        return Charge()
    end = min(need.end, int(charger.edges[-1]))
    reached_mwh = np.cumsum(
        [0, *np.repeat(charger.period_mwh * charger.shares, np.diff(charger.edges))]
    )
    starts = range(need.first, need.first + 1 if need.charging else end)
    block.start = pyo.Var(starts, within=pyo.Binary)
    block.once = pyo.Constraint(expr=sum(block.start.values()) <= 1)
    charge = Charge(defaultdict(float))
    for start in starts:
        stop = np.searchsorted(reached_mwh, reached_mwh[start] + need.missing_mwh - TOLERANCE / 100)
        gains_mwh = charger.most_mwh(start, min(int(stop), end))
        for t in np.flatnonzero(gains_mwh).tolist():
            charge.gained[t] += float(gains_mwh[t]) * block.start[start]
    return charge


def bidirectional(block: Block, need: Need, charger: Charger) -> Charge:
    steps = list(charger.split(need.first, need.end))
    most_mwh, stored_mwh = (
        charger.most_mwh(need.first, need.end).tolist(),
        min(need.stored_mwh, charger.capacity_mwh),
    )
    before = dict(zip(steps[1:], steps, strict=False))
    block.gain = pyo.Var(steps, bounds=lambda _, t: (0, most_mwh[t]))
    block.release = pyo.Var(steps, bounds=lambda _, t: (0, most_mwh[t] * charger.release_ratio))
    block.stored = pyo.Var(steps, bounds=(min(charger.min_mwh, stored_mwh), charger.capacity_mwh))
    block.energy_balance = pyo.Constraint(
        steps,
        rule=lambda b, t: (
            b.stored[t]
            == (b.stored[before[t]] if t in before else stored_mwh) + b.gain[t] - b.release[t]
        ),
    )
    return Charge(dict(block.gain.items()), dict(block.release.items()))


MODES = {
    "continuous": continuous,
    "bidirectional": bidirectional,
    "on_off": on_off,
    "block": one_block,
}
