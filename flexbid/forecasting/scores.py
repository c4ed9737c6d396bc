"""How good a probabilistic forecast turned out to be."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.scenarios.sets import Scenarios

PERCENTILES = tuple(range(5, 100, 5))
_LEVELS = np.array(PERCENTILES)[:, None] / 100
_BITS = 16


@dataclass(frozen=True)
class Score:
    """Means over the periods whose outcome is known."""

    hours: float
    mae: float
    crps: float
    coverage_80: float
    coverage_90: float


def percentiles(paths: Scenarios) -> Floats:
    """`PERCENTILES` of equally likely paths, as percentile x period.

    They are rounded outwards to about five digits. The rest is noise, and is dear to store.
    """
    ranks = np.rint(_LEVELS[:, 0] * (paths.size - 1)).astype(np.int64)
    digits, powers = np.frexp(paths.ordered[ranks])
    outwards = np.where(_LEVELS > 0.5, 1, -1)
    bands: Floats = np.ldexp(outwards * np.ceil(outwards * digits * 2**_BITS), powers - _BITS) + 0.0
    return bands


def score(point: Floats, bands: Floats, outcome: Floats, period_hours: float) -> Score | None:
    known = ~np.isnan(outcome)
    if not known.any():
        return None
    point, bands, outcome = point[known], bands[:, known], outcome[known]
    pinball = (outcome - bands) * (_LEVELS - (outcome < bands))

    def coverage(lowest: int) -> float:
        low, high = bands[PERCENTILES.index(lowest)], bands[PERCENTILES.index(100 - lowest)]
        return float(np.mean((low <= outcome) & (outcome <= high)))

    return Score(
        hours=outcome.size * period_hours,
        mae=float(np.abs(outcome - point).mean()),
        # Twice the pinball loss integrated over the levels, by the trapezoid rule.
        crps=float(2 * pinball.sum(axis=0).mean() / (len(PERCENTILES) + 1)),
        coverage_80=coverage(10),
        coverage_90=coverage(5),
    )
