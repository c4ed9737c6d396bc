"""The ADMM iteration: it carries requests to the sites and their powers to the coordinator."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.admm.agent import Answer, Outcome, SiteAgent
from flexbid.network.admm.coordinator import Clearing, Commons, Coordinator
from flexbid.network.admm.executors import Job, SiteMap
from flexbid.network.admm.messages import Request
from flexbid.network.admm.settings import CoordinationSettings

_CLOSING_ITERATIONS = 40
_CLOSED = 0.01  # Of the tolerance: at a binding limit, even the tolerance costs real money.
_IMBALANCE = 3.0
_STRIDE = 2.0
_PENALTY_RANGE = (0.1, 1e4)  # Times the first penalty.


@dataclass(frozen=True)
class Step:
    iteration: int
    primal_residual_mw: float
    dual_residual_eur_mwh: float
    penalty: float
    objective_eur: float


class Iteration:
    """Arrays are by site, real or reactive, and period. Each round starts from the last."""

    coordinator: Coordinator
    clearing: Clearing
    value_eur: float

    def __init__(
        self,
        agents: Sequence[SiteAgent],
        prices_eur_mwh: Floats,
        settings: CoordinationSettings,
        run: SiteMap,
    ) -> None:
        self.agents, self._settings, self._run = list(agents), settings, run
        self._market_eur_mwh = prices_eur_mwh
        self._envelopes = [agent.envelope() for agent in agents]
        spans_mva = np.array([each.most_mva - each.least_mva for each in self._envelopes])
        self.targets, self._prices = np.zeros_like(spans_mva), np.zeros_like(spans_mva)
        self._prices[:, 0] = prices_eur_mwh
        # A typical price moves a site over its whole range, whatever its size.
        typical_eur_mwh = max(float(np.abs(prices_eur_mwh).mean()), 10.0)
        reach_mva = spans_mva.max(axis=(1, 2), keepdims=True).clip(min=1e-3)
        self._first_penalties = np.broadcast_to(typical_eur_mwh / reach_mva, spans_mva.shape)
        self._penalties = self._first_penalties.copy()
        self.answers: dict[int, Answer] = {}
        self.silent: dict[int, Outcome] = {}
        self.steps: list[Step] = []
        self.notes: list[str] = []

    def begin(self, commons: Commons) -> None:
        self.coordinator = Coordinator(commons, self._envelopes)
        for site, outcome in self.silent.items():
            self.coordinator.hold(site, outcome.answer.power_mva)
        self._hours, self._limit = commons.hours, len(self.steps) + self._settings.max_iterations

    @property
    def closed_mw(self) -> float:
        return _CLOSED * self._settings.mismatch_mw

    @property
    def exhausted(self) -> bool:
        return len(self.steps) >= self._limit

    def checkpoint(self) -> Callable[[], None]:
        """A way back to this point. The record of steps goes on."""
        agents, answers = list(self.agents), dict(self.answers)
        kept = self.targets, self._prices, self._penalties, self.clearing, self.value_eur

        def restore() -> None:
            self.agents = agents
            self.answers = answers | {site: own.answer for site, own in self.silent.items()}
            self.targets, self._prices, self._penalties, self.clearing, self.value_eur = kept

        return restore

    def converge(self, slack: float) -> bool:
        """Iterate, at least once, until both residuals are within `slack` times tolerance."""
        settings = self._settings
        stride, last = np.full(self._penalties.shape, np.log(_STRIDE)), 0 * self._penalties
        while True:
            primal_mva, dual_eur_mvah = self._iterate()
            primal = primal_mva / settings.mismatch_mw
            dual = dual_eur_mvah / settings.price_tolerance_eur_mwh
            if max(primal.max(), dual.max()) <= slack:
                return True
            if self.exhausted:
                return False
            # A limit binds in some periods and not in others, so each has its own penalty.
            turn = 1.0 * (primal > _IMBALANCE * dual) - (dual > _IMBALANCE * primal)
            turn *= np.maximum(primal, dual) > slack / 2
            # ADMM only converges once the penalties settle, so each reversal shortens the stride.
            stride[turn * last < 0] *= 0.8
            last = np.where(turn, turn, last)
            low, high = (self._first_penalties * edge for edge in _PENALTY_RANGE)
            self._penalties = (self._penalties * np.exp(turn * stride)).clip(low, high)

    def close(self) -> None:
        """Raise the penalty until the sites meet their targets, whatever that does to the cost."""
        for _ in range(_CLOSING_ITERATIONS):
            if self.steps[-1].primal_residual_mw <= self.closed_mw:
                return
            most = self._first_penalties * _PENALTY_RANGE[1]
            self._penalties = np.minimum(self._penalties * _STRIDE, most)
            self._iterate()

    def _iterate(self) -> tuple[Floats, Floats]:
        self.answers |= self.ask(
            range(len(self.agents)), lambda n: partial(self.agents[n].answer, self.request(n))
        )
        answers = [answer for _, answer in sorted(self.answers.items())]
        powers_mva = np.array([answer.power_mva for answer in answers])
        self.clearing = self.coordinator.clear(powers_mva, self._prices, self._penalties)
        gap_mva = powers_mva - self.clearing.targets_mva
        dual_eur_mvah = self._penalties * np.abs(self.clearing.targets_mva - self.targets)
        self.targets = self.clearing.targets_mva
        self._prices = self._prices + self._penalties * gap_mva
        self.steps.append(
            Step(
                iteration=len(self.steps) + 1,
                primal_residual_mw=float(np.abs(gap_mva).max()),
                dual_residual_eur_mwh=float(dual_eur_mvah.max()),
                penalty=float(np.exp(np.log(self._penalties).mean())),
                objective_eur=self.clearing.cost_eur + sum(each.cost_eur for each in answers),
            )
        )
        # With the mismatch valued at its price, a rough solution tells the cost closely.
        unmatched_eur = float((self._prices * gap_mva * self._hours).sum())
        self.value_eur = self.steps[-1].objective_eur + unmatched_eur
        return np.abs(gap_mva), dual_eur_mvah

    def request(self, site: int, pull: float | None = None) -> Request:
        """With the adapted penalty, or else `pull` times the first."""
        penalty = self._penalties[site] if pull is None else pull * self._first_penalties[site]
        return Request(self._prices[site], self.targets[site], penalty)

    def ask(self, sites: Iterable[int], job: Callable[[int], Job]) -> dict[int, Any]:
        """The results of the sites that answer. The others are left to their own plans."""
        asked = [site for site in sites if site not in self.silent]
        results = self._run([job(site) for site in asked], self._settings.site_timeout_s)
        for site, result in zip(asked, results, strict=True):
            if isinstance(result, BaseException):
                agent = self.agents[site]
                own = self.silent[site] = agent.own_plan(self._market_eur_mwh)
                self.answers[site] = own.answer
                self.coordinator.hold(site, own.answer.power_mva)
                self.notes.append(
                    f"site {agent.site.site.name!r} stopped answering "
                    f"({str(result) or type(result).__name__}) and follows its own plan"
                )
        return {s: r for s, r in zip(asked, results, strict=True) if s not in self.silent}
