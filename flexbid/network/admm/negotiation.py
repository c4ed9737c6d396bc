"""From relaxed answers to exact plans: converge, fix the integers, converge again, and close."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.admm.agent import Outcome, SiteAgent
from flexbid.network.admm.coordinator import Commons
from flexbid.network.admm.iteration import Iteration
from flexbid.network.admm.messages import Request
from flexbid.optimization.settings import SolverSettings

_WAVES = 6
_ROUGH = 10.0  # Times the tolerances, which is near enough to choose integers on.
# A strong pull changes only what breaks a shared limit; a weak one follows the price.
_SECOND_THOUGHTS = (100.0, 10.0, 0.1)


@dataclass(frozen=True)
class Agreement:
    outcomes: list[Outcome]
    objective_eur: float
    mismatch_mw: float
    converged: bool
    local_terms_eur_mwh: tuple[Floats, Floats] | None


def agree(admm: Iteration, commons: Commons, solver: SolverSettings) -> Agreement:
    admm.begin(commons)
    admm.converge(_ROUGH)
    _decide_in_waves(admm, _ROUGH)
    _reconsider(admm)
    while True:
        admm.converge(1.0)
        _decide_in_waves(admm, 1.0)
        converged, silent = admm.converge(1.0), len(admm.silent)
        # Closing distorts the prices, so they are read before it and restored after it.
        local, restore = admm.coordinator.local_terms_eur_mwh(admm.clearing), admm.checkpoint()
        admm.close()
        finished = admm.ask(
            range(len(admm.agents)),
            lambda site: partial(admm.agents[site].finish, admm.answers[site].power_mva),
        )
        targets_mva = admm.targets
        restore()
        if len(admm.silent) == silent:  # Otherwise the others have yet to make room.
            break
    outcomes = [outcome for _, outcome in sorted((finished | admm.silent).items())]
    powers_mva = np.array([outcome.answer.power_mva for outcome in outcomes])
    mismatch_mw = float(np.abs(powers_mva - targets_mva).max())
    # A watt left over breaks no limit, but at the limits' penalty it would count for euros.
    closed = mismatch_mw <= 2 * admm.closed_mw
    objective_eur = admm.coordinator.cost_eur(targets_mva if closed else powers_mva, solver)
    objective_eur += sum(outcome.answer.cost_eur for outcome in outcomes)
    return Agreement(outcomes, objective_eur, mismatch_mw, converged, local)


def _decide_in_waves(admm: Iteration, slack: float) -> None:
    """A few sites at a time, so that those still free can make up for the rounding."""
    for left in range(_WAVES, 0, -1):
        undecided = [site for site, answer in sorted(admm.answers.items()) if answer.undecided]
        if not undecided:
            return
        _decide(admm, undecided[::left], SiteAgent.decide, 1.0)
        admm.converge(slack)


def _reconsider(admm: Iteration) -> None:
    """Let sites decide again at the prices that followed, and keep what lowers the cost."""
    decided = [site for site, agent in enumerate(admm.agents) if agent.decided]
    for pull in _SECOND_THOUGHTS:
        for wave in range(min(_WAVES, len(decided))):
            if pull < 1 and admm.exhausted:
                return
            before_eur, restore = admm.value_eur, admm.checkpoint()
            if _decide(admm, decided[wave::_WAVES], SiteAgent.reconsider, pull):
                admm.converge(_ROUGH)
                _decide_in_waves(admm, _ROUGH)
                if admm.value_eur >= before_eur:
                    restore()


def _decide(
    admm: Iteration, sites: list[int], how: Callable[[SiteAgent, Request], SiteAgent], pull: float
) -> bool:
    """Whether any decision changed."""
    # An adapted penalty would hold the site to a target that no whole solution meets.
    agents = admm.ask(sites, lambda n: partial(how, admm.agents[n], admm.request(n, pull)))
    changed = {n: agent for n, agent in agents.items() if agent.decided != admm.agents[n].decided}
    for site, agent in changed.items():
        admm.agents[site] = agent
    return bool(changed)
