"""Being on or off for spells of a least length, in steps of any length."""

from math import inf

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, Block
from flexbid.optimization import pyo
from flexbid.plan import Horizon


def spells_h(on: Bools, hours: Floats, held_h: float = inf) -> Floats:
    """How long it has been as it is, when each step begins and when the last one ends.

    `on` starts with how it was before the first step, which had lasted `held_h`.
    """
    ends_h = np.append(0.0, np.cumsum(hours))
    began_h = np.append(-held_h, np.where(on[1:] != on[:-1], ends_h[:-1], -inf))
    lasted_h: Floats = ends_h - np.maximum.accumulate(began_h)
    return lasted_h


def within(starts_h: Floats, t: int, span_h: float) -> range:
    """The steps up to `t` that began at most `span_h` before it did."""
    return range(int(np.searchsorted(starts_h, starts_h[t] - span_h - TOLERANCE)), t + 1)


def add_switching(
    block: Block, horizon: Horizon, was_on: bool, min_on_h: float, min_off_h: float
) -> None:
    """Tie `on` to `start` and `stop`, in the tight formulation of Rajan and Takriti."""
    starts_h = horizon.starts_h

    def recent(t: int, span_h: float) -> range:
        return range(min(int(np.searchsorted(starts_h, starts_h[t] - span_h + 1e-9)), t), t + 1)

    block.switching = pyo.Constraint(
        horizon.periods,
        rule=lambda b, t: b.on[t] - (b.on[t - 1] if t else int(was_on)) == b.start[t] - b.stop[t],
    )
    block.min_up_time = pyo.Constraint(
        horizon.periods,
        rule=lambda b, t: sum(b.start[s] for s in recent(t, min_on_h)) <= b.on[t],
    )
    block.min_down_time = pyo.Constraint(
        horizon.periods,
        rule=lambda b, t: sum(b.stop[s] for s in recent(t, min_off_h)) <= 1 - b.on[t],
    )
