"""One session's part of the fleet's Pyomo block, for each way of charging."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from flexbid.assets.base import Block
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

    @property
    def period_mwh(self) -> float:
        """What a period at full power stores."""
        return self.charge_mw * self.charge_efficiency * self.period_h

    def split(self, first: int, end: int) -> tuple[dict[int, int], int]:
        """How many of these periods fall in each step, and how many after the last."""
        edges = np.rint(np.cumsum([0, *self.horizon.hours]) / self.period_h).astype(int)
        counts = np.diff(edges.clip(first, end)).tolist()
        return {t: count for t, count in enumerate(counts) if count}, end - first - sum(counts)


@dataclass
class Charge:
    """Expressions, in MWh at the battery."""

    gained: dict[int, Block] = field(default_factory=dict)
    released: dict[int, Block] = field(default_factory=dict)
    tomorrow: Block = 0.0
    short: Block = 0.0


def continuous(block: Block, need: Need, charger: Charger) -> Charge:
    return _in_periods(block, need, charger, need.missing_mwh / charger.period_mwh, pyo.Reals)


def on_off(block: Block, need: Need, charger: Charger) -> Charge:
    return _in_periods(block, need, charger, need.periods(charger.period_mwh), pyo.Integers)


def _in_periods(block: Block, need: Need, charger: Charger, wanted: float, domain: Block) -> Charge:
    """The variables count periods at full power."""
    today, tomorrow = charger.split(need.first, need.end)
    block.on = pyo.Var(list(today), within=domain, bounds=lambda _, t: (0, today[t]))
    block.later = pyo.Var(bounds=(0, tomorrow))
    block.short = pyo.Var(bounds=(0, wanted))
    block.target = pyo.Constraint(expr=sum(block.on.values()) + block.later + block.short == wanted)
    mwh = charger.period_mwh
    return Charge({t: mwh * block.on[t] for t in today}, {}, mwh * block.later, mwh * block.short)


def one_block(block: Block, need: Need, charger: Charger) -> Charge:
    length = min(need.periods(charger.period_mwh), need.end - need.first)
    if length == 0 or (need.begun and not need.charging):
        return Charge()
    starts = range(need.first, need.first + 1 if need.charging else need.end - length + 1)
    block.start = pyo.Var(starts, within=pyo.Binary)
    block.skip = pyo.Var(bounds=(0, 0 if need.charging else 1))
    block.once = pyo.Constraint(expr=sum(block.start.values()) + block.skip == 1)
    charge = Charge(defaultdict(float), short=length * charger.period_mwh * block.skip)
    for start in starts:
        today, tomorrow = charger.split(start, start + length)
        for t, count in today.items():
            charge.gained[t] += count * charger.period_mwh * block.start[start]
        charge.tomorrow += tomorrow * charger.period_mwh * block.start[start]
    return charge


def bidirectional(block: Block, need: Need, charger: Charger) -> Charge:
    today, tomorrow = charger.split(need.first, need.end)
    steps, stored_mwh = list(today), min(need.stored_mwh, charger.capacity_mwh)
    release_mwh = charger.discharge_mw / charger.discharge_efficiency * charger.period_h
    block.gain = pyo.Var(steps, bounds=lambda _, t: (0, today[t] * charger.period_mwh))
    block.release = pyo.Var(steps, bounds=lambda _, t: (0, today[t] * release_mwh))
    block.stored = pyo.Var(steps, bounds=(min(charger.min_mwh, stored_mwh), charger.capacity_mwh))
    block.later = pyo.Var(bounds=(0, min(tomorrow * charger.period_mwh, charger.capacity_mwh)))
    block.short = pyo.Var(bounds=(0, need.target_mwh))
    block.energy_balance = pyo.Constraint(
        steps,
        rule=lambda b, t: (
            b.stored[t]
            == (b.stored[t - 1] if t - 1 in today else stored_mwh) + b.gain[t] - b.release[t]
        ),
    )
    final_mwh = (block.stored[steps[-1]] if steps else stored_mwh) + block.later + block.short
    block.target = pyo.Constraint(expr=(need.target_mwh, final_mwh, charger.capacity_mwh))
    return Charge(dict(block.gain.items()), dict(block.release.items()), block.later, block.short)


MODES = {
    "continuous": continuous,
    "bidirectional": bidirectional,
    "on_off": on_off,
    "block": one_block,
}
