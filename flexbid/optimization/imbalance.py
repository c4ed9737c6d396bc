"""The expected cost of imbalance, as a convex function of the power left for fixed demand."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from flexbid.arrays import Floats
from flexbid.optimization.penalties import BAND_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.scenarios.sets import Scenarios

_FIRST_TICK = 0.999  # Only enough to break a tie.


@dataclass(frozen=True)
class Imbalance:
    """The cost of a MWh of imbalance beyond the price, by period or by scenario and period."""

    demand: Scenarios
    long_spread_eur_mwh: Floats
    short_spread_eur_mwh: Floats
    band_mw: tuple[Floats, Floats] | None = None
    """The range that the cover must stay in; infinite in periods that have none."""
    tick_mw: float = 0.0
    """What rounding can leave outside it."""

    def cost_eur_per_h(self, cover_mw: Floats) -> Floats:
        """The expected cost of each `cover_mw[..., period]`."""
        surplus_mw = cover_mw[..., None, :] - self.demand.values
        long_mw = self.demand.probabilities @ surplus_mw.clip(min=0)
        short_mw = self.demand.probabilities @ (-surplus_mw).clip(min=0)
        cost: Floats = self.long_spread_eur_mwh * long_mw + self.short_spread_eur_mwh * short_mw
        return cost

    def best_cover_mw(self) -> Floats:
        """The newsvendor's answer: the quantile of demand at which the two risks cost the same."""
        ordered_mw, reached = self._distribution()
        share = self.short_spread_eur_mwh / (self.long_spread_eur_mwh + self.short_spread_eur_mwh)
        rank = (reached[:-1] < np.atleast_2d(share)[:, None]).sum(axis=1)
        cover_mw = np.take_along_axis(ordered_mw, rank, axis=0)
        return cover_mw.clip(*self.band_mw) if self.band_mw else cover_mw

    def add_cost(self, program: Program, cover_mw: Linear, scenarios: int) -> Linear:
        """The cost in EUR/h of the position less flexible power, by scenario and period.

        Periods beyond those of `demand` are not traded yet, and cost nothing.
        """
        traded = np.indices((scenarios, cover_mw.size // scenarios))[1] < self.demand.grid.size
        cost = self._cost(program, cover_mw.select(traded), scenarios)
        return cost.sum_by(np.flatnonzero(traded), cover_mw.size)

    def _cost(self, program: Program, cover_mw: Linear, scenarios: int) -> Linear:
        """It is linear between neighbouring demand scenarios, so each gap is one variable."""
        kinks_mw, reached = self._kinks()
        shape = (scenarios, self.demand.grid.size)
        long, short = self.long_spread_eur_mwh, self.short_spread_eur_mwh
        slopes = np.broadcast_to(reached[:, None] * (long + short) - short, (len(reached), *shape))
        widths_mw = np.broadcast_to(np.diff(kinks_mw, axis=0)[:, None], slopes.shape)
        used = widths_mw > 1e-9
        element = np.broadcast_to(np.arange(cover_mw.size).reshape(shape), used.shape)[used]
        segments = Linear.of(program.variables(element.size, 0, widths_mw[used]))
        lowest_mw = np.broadcast_to(kinks_mw[0], shape)
        filled_mw = segments.sum_by(element, cover_mw.size)
        cost = Linear.fixed(self.cost_eur_per_h(lowest_mw))
        cost += (segments * slopes[used]).sum_by(element, cover_mw.size)
        guarded = np.broadcast_to(np.isfinite(self.band_mw[0]) if self.band_mw else False, shape)
        # The first tick is cheaper, so that a remainder of rounding is spread and not heaped up.
        tiers = [(np.inf, 1.0), *[(self.tick_mw, _FIRST_TICK)] * bool(self.tick_mw)]
        for (most_mw, share), (sign, spread) in product(tiers, ((-1, short), (1, long))):
            beyond = program.variables(shape, 0, most_mw)
            program.departures.append(beyond[guarded])
            filled_mw += Linear.of(beyond) * sign
            cost += Linear.of(beyond) * (spread + share * BAND_PENALTY_EUR_MWH * guarded)
        program.require(cover_mw - filled_mw, lowest_mw, lowest_mw)
        return cost

    def _distribution(self) -> tuple[Floats, Floats]:
        """Each period's demands in order, and the probability of each or less."""
        order = np.argsort(self.demand.values, axis=0)
        reached = self.demand.probabilities[order].cumsum(axis=0)
        return np.take_along_axis(self.demand.values, order, axis=0), reached

    def _kinks(self) -> tuple[Floats, Floats]:
        """Where the slope changes, and the probability of being long between each and the next."""
        ordered_mw, reached = self._distribution()
        if self.band_mw is None:
            return ordered_mw, reached[:-1]
        edges_mw = np.where(np.isfinite(self.band_mw), self.band_mw, ordered_mw[[0, -1]])
        kinks_mw = np.vstack([edges_mw[0], ordered_mw.clip(*self.band_mw), edges_mw[1]])
        return kinks_mw, np.vstack([np.zeros_like(reached[0]), reached])
