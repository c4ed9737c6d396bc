"""The upward reserve that a delivered day held, beside what was required."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.reserve import REQUIRED, Readiness, held_mw
from flexbid.delivery.breaches import Finding
from flexbid.delivery.physics import Delivery
from flexbid.plan import Horizon, Plan


class Held(NamedTuple):
    """By period; NaN where a reading is missing."""

    required_mw: Floats
    held_mw: Floats

    def findings(self, portfolio: str) -> Iterator[Finding]:
        short_mw = self.required_mw - self.held_mw
        if (periods := np.flatnonzero(short_mw > TOLERANCE)).size:
            what = "holds too little reserve"
            yield Finding("portfolio", portfolio, what, periods, short_mw[periods])


def reserve_held(
    world: Delivery,
    ready: Readiness,
    issued: Mapping[str, Plan],
    done: Mapping[str, Plan],
    known: Bools,
) -> Held:
    """The orders say what was required. Where none does, it follows the load as it was read."""
    portfolio, grid = world.portfolio, world.day_grid
    required_mw = portfolio.required_reserve_mw(world.values, grid.size)
    for asset in portfolio.reserve_holders if portfolio.settings.reserve_load_share else ():
        asked_mw = issued[asset.name].level(REQUIRED)
        required_mw = np.where(np.isnan(asked_mw), required_mw, asked_mw)
    states = {asset: asset.state(world.context(asset)) for asset in portfolio.reserve_holders}
    total_mw = held_mw(states, done, Horizon.of(grid, world.zone), ready)
    return Held(required_mw, np.where(known, total_mw, np.nan))
