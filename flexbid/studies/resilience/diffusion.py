"""Sharing a shortage with no coordinator. An agent knows its own asset and hears its neighbours.

Each round adapts to the agent's own balance and combines with the neighbours' marginal costs. A
running correction removes plain diffusion's bias, and the step is implicit, so no size is unstable.
"""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Bools, Floats

_MOST_ROUNDS = 50_000
_AGREED = 1e-9


@dataclass(frozen=True)
class Agents:
    """By agent. Giving P MW costs `eur_mwh` P + `eur_mw2h` P² an hour, with `eur_mw2h` above 0."""

    demand_mw: Floats
    least_mw: Floats
    most_mw: Floats
    eur_mwh: Floats
    eur_mw2h: Floats

    def supply_mw(self, marginal_eur_mwh: Floats | float, drag: Floats | float = 0.0) -> Floats:
        wanted_mw: Floats = (marginal_eur_mwh - self.eur_mwh) / (2 * self.eur_mw2h + drag)
        return wanted_mw.clip(self.least_mw, self.most_mw)


@dataclass(frozen=True)
class Shared:
    shortage_mw: Floats
    """The whole part's, as each agent has come to see it."""
    supply_mw: Floats
    rounds: int
    converged: bool


def diffuse(agents: Agents, links: Bools) -> Shared:
    """`links[i, j]` says that two agents talk. They must all be connected."""
    if len(links) == 1:
        return Shared(agents.demand_mw, central_mw(agents), 0, True)
    # The mean of a one at the first agent tells all of them how many they are.
    first = np.arange(len(links)) == 0
    own = np.column_stack([agents.demand_mw, first, agents.most_mw - agents.least_mw])
    means, rounds = _average(np.column_stack([own, own[:, 2] * np.abs(agents.eur_mwh)]), links)
    shortage_mw, size_mw = means[:, 0] / means[:, 1], max(means[0, 2], 1e-9)
    stiffness = size_mw / max(means[0, 3] / size_mw, 1.0)
    degree, weights = links.sum(axis=1), links.astype(float)
    marginal, correction, supply_mw = agents.eur_mwh.copy(), np.zeros(len(links)), agents.least_mw
    for turn in range(1, _MOST_ROUNDS):
        heard, drag = weights @ marginal, 1 / (2 * stiffness * degree)
        correction += stiffness * (degree * marginal - heard)
        aim = (stiffness * (degree * marginal + heard) - correction + agents.demand_mw) * drag
        before_mw, supply_mw = supply_mw, agents.supply_mw(aim, drag)
        before, marginal = marginal, aim - supply_mw * drag
        moved_mw = np.abs(supply_mw - before_mw).max() + stiffness * np.abs(marginal - before).max()
        apart_mw = stiffness * np.abs(degree * marginal - weights @ marginal).max()
        if max(moved_mw, apart_mw) < _AGREED * size_mw:
            return Shared(shortage_mw, supply_mw, rounds + turn, True)
        if turn % 200 == 0:  # All follow one schedule, which tries other speeds in turn.
            stiffness *= (10, 10, 1e-3, 0.1, 100)[turn // 200 % 5] if turn < 4000 else 1
    return Shared(shortage_mw, supply_mw, rounds + _MOST_ROUNDS, False)


def central_mw(agents: Agents) -> Floats:
    """Equal marginal costs. Total supply is linear between the agents' limits, so this is exact."""
    limits_mw = np.array([agents.least_mw, agents.most_mw])
    kinks = np.unique(agents.eur_mwh + 2 * agents.eur_mw2h * limits_mw)
    totals_mw = [agents.supply_mw(kink).sum() for kink in kinks]
    return agents.supply_mw(float(np.interp(agents.demand_mw.sum(), totals_mw, kinks)))


def _average(values: Floats, links: Bools) -> tuple[Floats, int]:
    """By Metropolis weights, which need no more than the neighbours' degrees."""
    degree = links.sum(axis=1)
    weights = links / (1 + np.maximum.outer(degree, degree))
    weights += np.diag(1 - weights.sum(axis=1))
    scale, rounds = np.abs(values).max(axis=0) + 1e-12, 0
    while rounds < _MOST_ROUNDS:
        before, values, rounds = values, weights @ values, rounds + 1
        if (np.abs(values - before) < _AGREED * scale).all():
            break
    return values, rounds
