"""A site's side of the negotiation. Only it sees the site's assets."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.network.admm.messages import Envelope, Request
from flexbid.network.admm.proximal import Proximal
from flexbid.network.charges.model import Charge
from flexbid.network.site_model import SiteProblem, add_site
from flexbid.optimization.blocks import Placed, Unit
from flexbid.optimization.penalties import PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Matrices, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.plan import Plan

_FRACTION = 1e-3
_OVERLAP_MW = 1e-5
_SHIFT_H = 1.0  # A MWh ahead of the target weighs as much as a MW for this long.
_PULL_EDGES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1.0])  # As shares of the site's range.


@dataclass(frozen=True)
class Answer:
    """All that leaves a site in a round."""

    power_mva: Floats
    cost_eur: float
    """One total. The sum of these decides whether a change of integers is kept."""
    undecided: bool = False
    """Whether it rests on a fractional integer, or on both of an exclusive pair."""


@dataclass(frozen=True)
class Outcome:
    answer: Answer
    plans: dict[str, Plan]


@dataclass(frozen=True)
class SiteAgent:
    """Its methods change nothing, so any process can run them."""

    site: SiteProblem
    units: tuple[Unit, ...]
    hours: Floats
    solver: SolverSettings
    decided: dict[int, float] = field(default_factory=dict)
    """The columns that it has fixed."""
    charges: tuple[Charge, ...] = ()
    """Those at its own meter."""

    def __getstate__(self) -> dict[str, Any]:
        """A solver's workspace cannot travel to another process."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def envelope(self) -> Envelope:
        program, _, power = self._build()
        least, most = zip(*map(program.range_of, power), strict=True)
        return Envelope(self.site.bus, np.array(least), np.array(most))

    def answer(self, request: Request) -> Answer:
        """Its best power at the price, pulled towards the target, with open decisions relaxed."""
        return self._relax(request)[0]

    def reconsider(self, request: Request) -> "SiteAgent":
        """Decide afresh, now that the prices show what its decisions did."""
        return replace(self, decided={}).decide(request, keep_energy=False)

    def decide(self, request: Request, *, keep_energy: bool = True) -> "SiteAgent":
        """Fix its integers, and a side of each overlapping pair, by a mixed-integer solve."""
        model, relaxed = self._relaxed[0], self._relax(request)[1]
        # A target within HiGHS's tolerance of a unit's limit misleads its branching.
        request = replace(request, target_mva=request.target_mva.round(5))
        program, _, power = self._build()
        envelope = self.envelope()
        span_mva = float((envelope.most_mva - envelope.least_mva).max())
        edges_mva = _PULL_EDGES * span_mva
        widths_mva = [*np.diff(edges_mva)[:-1], np.inf]
        # HiGHS has no quadratic costs beside integers, so the pull is in straight pieces.
        slopes = np.outer((edges_mva[:-1] + edges_mva[1:]) / 2, np.ones(self.hours.size))
        for row, terms in enumerate(power):
            program.minimise(terms * (request.price_eur_mvah[row] * self.hours))
            pieces = zip(widths_mva, slopes * request.penalty_eur_mva2h[row], strict=True)
            self._pull(program, terms, request.target_mva[row], list(pieces))
        # Rounding each period alone turns a unit that is a tenth on all night fully on or off.
        # Keeping to the energy so far runs it for a tenth of the night, and storage does the rest.
        ahead_mwh = program.running_total(
            (power[0] - Linear.fixed(request.target_mva[0])) * self.hours
        )
        pieces = zip(widths_mva, slopes * request.penalty_eur_mva2h[0] * keep_energy, strict=True)
        self._pull(program, ahead_mwh * (1 / _SHIFT_H), 0 * self.hours, list(pieces))
        values = solve(program, self.solver.model_copy(update={"mip_gap": 1e-3})).values
        pairs = model.pairs[_overlaps(model, relaxed)]
        # Where the whole solution uses neither side, keep the one that the relaxation preferred.
        idle = pairs[np.arange(len(pairs)), (values[pairs] + 1e-6 * relaxed[pairs]).argmin(axis=1)]
        whole = dict(zip(model.integers.tolist(), values[model.integers].round(), strict=True))
        return replace(self, decided=self.decided | whole | dict.fromkeys(idle.tolist(), 0.0))

    def finish(self, agreed_mva: Floats) -> Outcome:
        """Exact plans for its assets, as near to the agreed power as they can be."""
        program, placed, power = self._build()
        for terms, target in zip(power, agreed_mva, strict=True):
            self._pull(program, terms, target, [(np.inf, PENALTY_EUR_MWH / 2)])
        return self._outcome(program, placed, power)

    def own_plan(self, prices_eur_mwh: Floats) -> Outcome:
        """What it does with nobody to talk to: the best at the market price, and no Mvar."""
        program, placed, power = replace(self, decided={})._build()
        program.minimise(power[0] * (prices_eur_mwh * self.hours))
        self._pull(program, power[1], np.zeros(self.hours.size), [(np.inf, 1.0)])
        return self._outcome(program, placed, power)

    def _build(self) -> tuple[Program, list[Placed], tuple[Linear, Linear]]:
        program = Program()
        placed = [unit.place(program, np.ones(1)) for unit in self.units]
        site = add_site(program, self.site, {p.unit.name: p.output("power_mw") for p in placed}, 1)
        program.minimise(site.overload_eur_per_h * self.hours)
        for charge in self.charges:
            program.minimise(charge.add_cost(program, site.mw))
        for each in placed:
            program.minimise(each.output("cost_eur"))
        if self.decided:
            lower, upper = np.concatenate(program.lower), np.concatenate(program.upper)
            lower[list(self.decided)] = upper[list(self.decided)] = list(self.decided.values())
            program.lower, program.upper = [lower], [upper]
        return program, placed, (site.mw, site.mvar)

    @cached_property
    def _relaxed(self) -> tuple[Matrices, Proximal]:
        """The power at the connection point is in the last columns."""
        program, _, power = self._build()
        own = program.matrices()
        # Sharing a period is the tightest that a linear limit on an exclusive pair can be.
        pairs = own.pairs[(own.upper[own.pairs] > _OVERLAP_MW).all(axis=1)]
        first, second = (Linear.of(side) * (1 / own.upper[side]) for side in pairs.T)
        program.require(first + second, upper=1)
        columns = program.variables((2, self.hours.size), -np.inf, np.inf)
        for terms, row in zip(power, columns, strict=True):
            program.require(terms - Linear.of(row), 0, 0)
        return own, Proximal(program.matrices(), columns)

    def _relax(self, request: Request) -> tuple[Answer, Floats]:
        model, proximal = self._relaxed
        weights = request.penalty_eur_mva2h * self.hours
        costs = request.price_eur_mvah * self.hours - weights * request.target_mva
        values, power_mva = np.split(proximal.solve(costs, weights)[0], [model.costs.size])
        integers = values[model.integers]
        fractional = np.abs(integers - integers.round()) > _FRACTION
        undecided = bool(fractional.any() or _overlaps(model, values).any())
        cost_eur = float(model.costs @ values) + model.offset
        return Answer(power_mva.reshape(2, -1), cost_eur, undecided), values

    def _pull(
        self,
        program: Program,
        terms: Linear,
        target: Floats,
        pieces: list[tuple[float, Floats | float]],
    ) -> None:
        """Price the distance from `target`, in pieces of a width and a slope."""
        for width, slope in pieces:
            over, under = (Linear.of(program.variables(terms.size, 0, width)) for _ in range(2))
            program.minimise((over + under) * (slope * self.hours))
            terms = terms - over + under
        program.require(terms, target, target)

    def _outcome(
        self, program: Program, placed: list[Placed], power: tuple[Linear, Linear]
    ) -> Outcome:
        values, own = solve(program, self.solver).values, self._build()[0].matrices()
        cost_eur = float(own.costs @ values[: own.costs.size]) + own.offset
        answer = Answer(np.array([terms.at(values) for terms in power]), cost_eur)
        return Outcome(answer, {each.unit.name: each.plan(values) for each in placed})


def _overlaps(model: Matrices, values: Floats) -> Bools:
    overlapping: Bools = values[model.pairs].min(axis=1) > _OVERLAP_MW
    return overlapping
