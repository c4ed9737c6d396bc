"""Conditional value at risk (Rockafellar and Uryasev): the mean cost of the worst outcomes."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.optimization.program import Linear, Program
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Risk:
    """An outcome pairs a price scenario with a demand scenario."""

    weight: float
    level: float
    prices: Scenarios
    """Over every step of the horizon."""
    plan_of: Ints
    """The plan that each price scenario follows."""
    unbought_mw: Scenarios
    """Fixed demand less the position: energy already bought is no longer at risk."""

    def add_cvar(
        self, program: Program, flexible_mw: Linear, other_eur: Linear, hours: Floats
    ) -> Linear:
        """The CVaR of the day's cost. Both vectors run over plans and then steps."""
        periods, traded = self.prices.grid.size, self.unbought_mw.grid.size
        power_mw = _as_variables(program, flexible_mw).reshape(-1, periods)[self.plan_of]
        plan = np.repeat(np.arange(other_eur.size // periods), periods)
        plan_eur = _as_variables(program, other_eur.sum_by(plan, plan[-1] + 1))[self.plan_of]
        scenario = np.repeat(np.arange(self.prices.size), periods)
        energy_eur = (Linear.of(power_mw) * (hours * self.prices.values)).sum_by(
            scenario, self.prices.size
        )
        scenario_eur = _as_variables(program, energy_eur + Linear.of(plan_eur))

        fixed_eur: Floats = (hours * self.prices.values)[:, :traded] @ self.unbought_mw.values.T
        threshold = program.variables(1, -np.inf, np.inf)
        excess = Linear.of(program.variables(fixed_eur.shape, 0, np.inf))
        each_eur = Linear.of(np.repeat(scenario_eur, self.unbought_mw.size))
        program.require(
            excess + Linear.of(threshold.repeat(excess.size)) - each_eur, lower=fixed_eur
        )
        tail = np.outer(self.prices.probabilities, self.unbought_mw.probabilities) / (
            1 - self.level
        )
        return Linear.of(threshold) + (excess * tail).sum_by(np.zeros(excess.size, np.int64), 1)


def _as_variables(program: Program, terms: Linear) -> Ints:
    columns = program.variables(terms.size, -np.inf, np.inf)
    program.require(Linear.of(columns) - terms, 0, 0)
    return columns
