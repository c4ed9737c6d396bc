"""Each site's incentive signal, and the net load with which it would answer."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.problem import NetworkProblem, NetworkState
from flexbid.optimization.settings import SolverSettings
from flexbid.planning.model import Problem, optimise_plans
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Signal:
    """By period."""

    site: str
    net_load_mw: Floats
    """As planned for the whole portfolio."""
    signal_eur_mwh: Floats
    loss_eur_mwh: Floats
    transformer_eur_mwh: Floats
    response_mw: Floats
    """The net load that is best for the site itself at the signal."""


def site_signals(problem: Problem, state: NetworkState, solver: SolverSettings) -> list[Signal]:
    """The signal is the local price, which holds the loss term, plus the transformer's losses."""
    signals, grid, prices = [], problem.prices.grid, problem.prices.mean
    for number, each in enumerate(problem.network.sites if problem.network else ()):
        site, net_mw = each.site, each.fixed_mw + state.site_mw[number]
        local, losses = np.zeros(grid.size), np.zeros(grid.size)
        if state.marginal_eur_mwh is not None and state.loss_eur_mwh is not None:
            local, losses = state.marginal_eur_mwh[each.bus], state.loss_eur_mwh[each.bus]
        loading = net_mw / (site.transformer_mva or np.inf)
        transformer = 2 * site.transformer_loss * loading * np.abs(prices)
        signal = prices + local + transformer
        alone = Problem(
            units=tuple(unit for unit in problem.units if unit.name in each.planned),
            prices=Scenarios.certain(grid, signal),
            demand_mw=each.fixed_mw,
            position_mw=np.zeros(grid.size),
            headroom_mw=(np.full(grid.size, -np.inf), np.full(grid.size, np.inf)),
            imbalance=None,
            step_hours=problem.step_hours,
            network=NetworkProblem((each,), None),
            charges=tuple(c for c in problem.charges if c.is_behind(each.planned)),
        )
        plans, _ = optimise_plans(alone, solver)
        response_mw = sum((plan.power_mw for plan in plans.values()), each.fixed_mw)
        signals.append(Signal(site.name, net_mw, signal, losses, transformer, response_mw))
    return signals
