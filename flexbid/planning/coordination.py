"""Planning a day by ADMM in place of the central solve, and the record of each method."""

from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from flexbid.errors import SolveError
from flexbid.network.admm.agent import SiteAgent
from flexbid.network.admm.coordinator import Commons, SharedMeter
from flexbid.network.admm.executors import SiteMap, site_map
from flexbid.network.admm.iteration import Iteration, Step
from flexbid.network.admm.negotiation import agree
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.optimization.blocks import Unit
from flexbid.optimization.settings import SolveReport, SolverSettings
from flexbid.planning.model import Planned, Problem, optimise_day


@dataclass(frozen=True)
class Record:
    method: str
    objective_eur: float
    mismatch_mw: float
    iterations: int
    converged: bool
    seconds: float


@dataclass(frozen=True)
class Coordination:
    records: tuple[Record, ...]
    steps: tuple[Step, ...]


class Planner:
    """Stands in for `optimise_day`. A later call with the same units goes on from it."""

    def __init__(self, settings: CoordinationSettings, run: SiteMap | None = None) -> None:
        self._settings, self._run = settings, run or site_map(settings.engine)
        self._admm: Iteration | None = None
        self._records: list[Record] = []
        self._units: tuple[Unit, ...] = ()
        self._seconds = 0.0

    def __call__(self, problem: Problem, solver: SolverSettings) -> Planned:
        self._last, started, network = (problem, solver), perf_counter(), problem.network
        if self._settings.method == "central" or network is None:
            planned = optimise_day(problem, solver)
            self._seconds += perf_counter() - started
            self._records = [_central(planned, self._seconds)]
            return planned
        own = [
            tuple(charge for charge in problem.charges if charge.is_behind(site.planned))
            for site in network.sites
        ]
        private = {charge.meter for charges in own for charge in charges}
        commons = Commons(
            hours=problem.hours,
            prices_eur_mwh=problem.prices.mean,
            demand_mw=problem.demand_mw,
            position_mw=problem.position_mw,
            headroom_mw=problem.headroom_mw,
            imbalance=problem.imbalance,
            feeder=network.feeder if network.enforced else None,
            safe_headroom_mw=problem.safe_headroom_mw,
            meters=tuple(
                SharedMeter(
                    replace(charge, shares={}),
                    np.array(
                        [not charge.shares.keys().isdisjoint(s.planned) for s in network.sites]
                    ),
                )
                for charge in problem.charges
                if charge.meter not in private
            ),
        )
        if self._admm is None or problem.units is not self._units:
            self._units = problem.units
            units = {unit.name: unit for unit in problem.units}
            agents = [
                SiteAgent(
                    site if commons.feeder else site.off_feeder(),
                    tuple(units[name] for name in site.planned),
                    commons.hours,
                    solver,
                    charges=charges,
                )
                for site, charges in zip(network.sites, own, strict=True)
            ]
            self._admm = Iteration(agents, commons.prices_eur_mwh, self._settings, self._run)
        agreed = agree(self._admm, commons, solver)
        powers_mva = np.array([outcome.answer.power_mva for outcome in agreed.outcomes])
        state = network.state(powers_mva[:, 0], powers_mva[:, 1])
        if terms := agreed.local_terms_eur_mwh:
            state = replace(state, marginal_eur_mwh=terms[0], loss_eur_mwh=terms[1])
        self._seconds += perf_counter() - started
        converged = agreed.converged and agreed.mismatch_mw <= self._settings.mismatch_mw
        outcome = agreed.mismatch_mw, len(self._admm.steps), converged
        self._records = [Record("admm", agreed.objective_eur, *outcome, self._seconds)]
        plans = {name: plan for each in agreed.outcomes for name, plan in each.plans.items()}
        status = "optimal" if converged else "repaired"
        # ADMM proves no bound, so it has no gap.
        report = SolveReport(status, agreed.objective_eur, np.nan, self._seconds, solver)
        return Planned({unit.name: plans[unit.name] for unit in problem.units}, report, state)

    @property
    def notes(self) -> tuple[str, ...]:
        if self._admm is None:
            return ()
        notes = list(self._admm.notes)
        if not (own := self._records[0]).converged:
            notes.append(
                f"ADMM did not converge in {own.iterations} iterations: the plan may cost more, "
                f"and sites are up to {own.mismatch_mw * 1e3:.3f} kW from their targets"
            )
        return tuple(notes)

    def summary(self) -> Coordination:
        """With `both`, the central solve is made now, on the limits that ADMM ended with."""
        records = list(self._records)
        if self._admm and self._settings.method == "both":
            started = perf_counter()
            with suppress(SolveError):  # A failed comparison must not cost the day its plan.
                records.append(_central(optimise_day(*self._last), perf_counter() - started))
        steps = self._admm.steps if self._admm else []
        return Coordination(tuple(records), tuple(steps))


def _central(planned: Planned, seconds: float) -> Record:
    report = planned.report
    return Record("central", report.objective_eur, 0.0, 0, report.status == "optimal", seconds)
