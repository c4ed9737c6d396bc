"""How an island's sources share a mismatch between plans, in steady state."""

from typing import NamedTuple

import numpy as np

from flexbid.arrays import Bools, Floats


class Drooped(NamedTuple):
    output_mw: Floats
    is_saturated: Bools
    uncovered_mw: float
    """What no source can give, or if negative take."""


def share(
    mismatch_mw: float,
    planned_mw: Floats,
    range_mw: tuple[Floats, Floats],
    gains_mw: Floats,
    offsets: Floats,
) -> Drooped:
    """Each gives its plan, plus its gain times the common deviation and its own offset."""
    least_mw, most_mw = np.minimum(range_mw[0], planned_mw), np.maximum(range_mw[1], planned_mw)

    def wanted_mw(deviation: float) -> Floats:
        return planned_mw + gains_mw * (deviation + offsets)

    needed_mw = planned_mw.sum() + mismatch_mw
    kinks = np.unique((np.array([least_mw, most_mw]) - planned_mw) / gains_mw - offsets)
    totals_mw = [wanted_mw(kink).clip(least_mw, most_mw).sum() for kink in kinks]
    free_mw = wanted_mw(float(np.interp(needed_mw, totals_mw, kinks)) if len(kinks) else 0.0)
    output_mw = free_mw.clip(least_mw, most_mw)
    uncovered_mw = round(float(needed_mw - output_mw.sum()), 9) + 0.0
    is_saturated = (np.abs(free_mw - output_mw) > 1e-9) | bool(uncovered_mw)
    return Drooped(output_mw, is_saturated, uncovered_mw)
