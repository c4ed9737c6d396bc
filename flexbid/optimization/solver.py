"""Solving a program with HiGHS, adding binaries only where the relaxation needs them."""

from dataclasses import dataclass
from time import perf_counter

import highspy
import numpy as np
from pydantic import Field
from scipy.sparse import csr_array

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import SolveError
from flexbid.optimization.program import Program
from flexbid.settings import Settings

_ZERO = 1e-7
_NEGLIGIBLE_EUR = 1e-3
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible


class SolverSettings(Settings):
    time_limit_s: float = Field(60.0, gt=0)
    """The longest that one solve may take before a simpler method is used."""
    mip_gap: float = Field(0.005, ge=0, lt=1)
    """The relative gap at which a mixed-integer solve stops."""


@dataclass(frozen=True)
class SolveReport:
    status: str
    """`optimal` (within the gap), `repaired` (feasible, with the gap shown) or `time_limit`."""
    objective_eur: float
    gap: float
    seconds: float
    settings: SolverSettings

    @property
    def fallbacks(self) -> tuple[str, ...]:
        note = f"the solver stopped at its time limit with a gap of {self.gap:.1%}"
        return (note,) if self.status == "time_limit" else ()


@dataclass(frozen=True)
class Solution:
    values: Floats
    report: SolveReport


def solve(program: Program, settings: SolverSettings, *, exact: bool = True) -> Solution:
    """The best solution within the gap.

    Without `exact`, overlapping exclusive pairs are only repaired, by switching off the smaller
    of each. That is enough for the scenario plans behind a bid, which are never carried out.
    """
    run = _Run(program, settings)
    if program.size == 0:
        return run.solution("optimal", run.offset)
    bound = run.optimise()
    if not run.overlaps().any():
        return run.solution("optimal", bound)
    if exact:
        run.add_hull()
        bound = run.optimise()
    repaired = run.repair(at_once=not exact)
    if repaired and run.gap(bound) <= settings.mip_gap:
        return run.solution("optimal", bound)
    if repaired and not exact:
        return run.solution("repaired", bound)
    run.add_binaries(start=repaired)
    return run.solution("optimal", max(bound, run.optimise()))


class _Run:
    """One HiGHS instance and the latest solution that it gave."""

    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self.started = perf_counter()
        self.settings = settings
        self.lower = np.concatenate([[], *program.lower])
        self.upper = np.concatenate([[], *program.upper])
        self.pairs: Ints = np.concatenate([np.empty((0, 2), np.int64), *program.exclusive])
        self.switched_off = np.zeros(len(self.pairs), bool)
        self.offset = sum(float(cost.constant.sum()) for cost in program.costs)
        self.values: Floats = np.empty(0)
        self.objective = self.offset
        self.scale_eur = program.scale_eur
        self.timed_out = False
        integrality = np.zeros(program.size, np.int32)
        for columns in program.integers:
            integrality[columns] = 1
        self.is_mixed_integer = bool(integrality.any())
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("parallel", "off")  # Days run in parallel instead.
        self.highs.setOptionValue("mip_rel_gap", settings.mip_gap)
        self.highs.setOptionValue(
            "mip_abs_gap", max(settings.mip_gap * self.scale_eur, _NEGLIGIBLE_EUR)
        )
        if program.size:
            self._load(program, integrality)

    def _load(self, program: Program, integrality: np.ndarray) -> None:
        costs = np.zeros(program.size)
        for cost in program.costs:
            costs += np.bincount(cost.columns, cost.coefficients, program.size)
        rows = [terms for terms, _, _ in program.constraints]
        firsts = np.cumsum([0, *(terms.size for terms in rows)])
        elements = [terms.elements + first for terms, first in zip(rows, firsts, strict=False)]
        none = np.empty(0, np.int64)
        matrix = csr_array(
            (
                np.concatenate([[], *(terms.coefficients for terms in rows)]),
                (
                    np.concatenate([none, *elements]),
                    np.concatenate([none, *(terms.columns for terms in rows)]),
                ),
            ),
            shape=(firsts[-1], program.size),
        )
        at_least = np.concatenate([[], *(low - t.constant for t, low, _ in program.constraints)])
        at_most = np.concatenate([[], *(high - t.constant for t, _, high in program.constraints)])
        if not np.isfinite(costs).all() or np.isnan([at_least, at_most]).any():
            raise SolveError("the model holds a value that is not a number")
        row_wise, minimise = 2, 1
        self.highs.passModel(
            *(program.size, matrix.shape[0], matrix.nnz, row_wise, minimise, self.offset),
            *(costs, self.lower, self.upper, at_least, at_most),
            *(matrix.indptr, matrix.indices, matrix.data, integrality),
        )

    def optimise(self) -> float:
        """Solve the model as it stands, and return the bound on its objective."""
        left_s = max(self.settings.time_limit_s - (perf_counter() - self.started), 0.0)
        # HiGHS counts a linear solve's time from the first run of the instance.
        spent_s = 0.0 if self.is_mixed_integer else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", left_s + spent_s)
        self.highs.setOptionValue("presolve", "on" if self.is_mixed_integer else "off")
        self.highs.run()
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        self.timed_out = status == highspy.HighsModelStatus.kTimeLimit
        has_incumbent = self.is_mixed_integer and info.primal_solution_status == _FEASIBLE
        if status != highspy.HighsModelStatus.kOptimal and not (self.timed_out and has_incumbent):
            raise SolveError(self.highs.modelStatusToString(status).lower())
        self.values = np.array(self.highs.getSolution().col_value)
        self.objective = float(info.objective_function_value)
        return float(info.mip_dual_bound) if self.is_mixed_integer else self.objective

    def overlaps(self) -> Bools:
        overlapping: Bools = self.values[self.pairs].min(axis=1) > _ZERO
        return overlapping

    def gap(self, bound: float) -> float:
        excess = self.objective - bound
        if excess <= _NEGLIGIBLE_EUR:
            return 0.0
        return excess / max(abs(self.objective), self.scale_eur, _NEGLIGIBLE_EUR)

    def add_hull(self) -> None:
        """Let each pair share its period, which is the tightest that a linear limit can be."""
        count = len(self.pairs)
        shares = 1 / self.upper[self.pairs].clip(min=_ZERO).ravel()
        self.highs.addRows(
            *(count, np.full(count, -np.inf), np.ones(count)),
            *(2 * count, 2 * np.arange(count), self.pairs.ravel(), shares),
        )

    def repair(self, *, at_once: bool) -> bool:
        """Switch off the smaller of each overlapping pair, if that is feasible.

        One pair at a time lets the later ones adapt, and comes far closer to the optimum.
        """
        while (overlaps := np.flatnonzero(self.overlaps() & ~self.switched_off)).size:
            chosen = overlaps if at_once or self.is_mixed_integer else overlaps[:1]
            self.switched_off[chosen] = True
            smaller = self.pairs[chosen, self.values[self.pairs[chosen]].argmin(axis=1)]
            zeros = np.zeros(smaller.size)
            self.highs.changeColsBounds(smaller.size, smaller, zeros, zeros)
            try:
                self.optimise()
            except SolveError:
                return False
        return True

    def add_binaries(self, *, start: bool) -> None:
        """Undo the repair and give every pair a switch. With fewer, the overlap just moves on."""
        columns = self.pairs[self.switched_off].ravel()
        self.highs.changeColsBounds(columns.size, columns, self.lower[columns], self.upper[columns])
        for first, second in self.pairs:
            switch = self.highs.getNumCol()
            self.highs.addVar(0, 1)
            self.highs.changeColIntegrality(switch, highspy.HighsVarType.kInteger)
            first_most, second_most = self.upper[first], self.upper[second]
            self.highs.addRow(-np.inf, 0, 2, [first, switch], [1, -first_most])
            self.highs.addRow(-np.inf, second_most, 2, [second, switch], [1, second_most])
        self.is_mixed_integer = True
        if start:
            values = np.concatenate([self.values, self.values[self.pairs[:, 0]] > _ZERO])
            self.highs.setSolution(values.size, np.arange(values.size), values)

    def solution(self, status: str, bound: float) -> Solution:
        report = SolveReport(
            status="time_limit" if self.timed_out else status,
            objective_eur=self.objective,
            gap=self.gap(bound),
            seconds=perf_counter() - self.started,
            settings=self.settings,
        )
        return Solution(self.values[: self.lower.size].clip(self.lower, self.upper), report)
