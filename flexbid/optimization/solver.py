"""Solving a program with HiGHS, branching only where the relaxation is not good enough."""

from dataclasses import dataclass
from time import perf_counter

import highspy
import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import SolveError
from flexbid.optimization.program import Program
from flexbid.optimization.settings import SolveReport, SolverSettings

_ZERO = 1e-8
_NEGLIGIBLE_EUR = 1e-3
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
_REPAIR_STRIDE = 4  # Each round switches off one in so many of the overlapping pairs.
_LAST_SHARE = 0.1  # With this share of the overlaps left, every pair in use keeps its side.
_POLISH_S = 5.0  # For the linear solves that finish off an incumbent after the time limit.


@dataclass(frozen=True)
class Solution:
    values: Floats
    duals: Floats
    """Of the rows, with the integers fixed where they are."""
    report: SolveReport


def solve(
    program: Program, settings: SolverSettings, *, exact: bool = True, lots: Ints | None = None
) -> Solution:
    """The best solution within the gap, and then a good one near it with `lots` whole.

    Without `exact`, overlapping exclusive pairs are only repaired, by switching off the smaller
    of each. That is enough for the scenario plans behind a bid, which are never carried out.
    """
    run = _Run(program, settings)
    status = _search(run, exact) if program.size else "optimal"
    if lots is not None and lots.size:
        run.round_in_order(lots)
        status = status if run.gap <= settings.mip_gap else "repaired"
    return run.solution(status)


def _search(run: "_Run", exact: bool) -> str:
    run.bound = run.optimise()
    run.set_penalties_aside()
    if exact and run.overlaps().any():
        run.add_hull()
        run.bound = run.optimise()
    if run.integers.size:
        run.settle_integers()
    if not run.overlaps().any():
        return "optimal"
    departure = run.departure
    repaired = run.repair(at_once=not exact)
    if repaired and (run.gap <= run.settings.mip_gap or run.timed_out):
        return "optimal"
    # The overlap was burning energy to fit a position. A search would only find other ways to.
    if repaired and (not exact or run.departure > departure + _ZERO):
        return "repaired"
    run.branch_on_pairs(start=repaired)
    return "optimal"


class _Run:
    """One HiGHS instance and the latest solution that it gave."""

    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self.started, self.settings, self.scale_eur = perf_counter(), settings, program.scale_eur
        model = program.matrices()
        self.lower, self.upper = model.lower, model.upper
        self.integers, self.pairs = model.integers, model.pairs
        self.switched_off = np.zeros(len(self.pairs), bool)
        self.values: Floats = np.empty(0)
        self.objective = self.bound = model.offset
        self.timed_out, self.offset, self.penalties_eur = False, model.offset, 0.0
        self.departures = np.concatenate([model.integers[:0], *program.departures])
        self.slacks = np.unique(np.concatenate([self.departures, *map(np.ravel, program.slacks)]))
        self.slack_costs = model.costs[self.slacks]
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("parallel", "off")  # Days run in parallel instead.
        self.highs.setOptionValue("mip_rel_gap", settings.mip_gap)
        self.highs.setOptionValue(
            "mip_abs_gap", max(settings.mip_gap * self.scale_eur, _NEGLIGIBLE_EUR)
        )
        if not np.isfinite(model.costs).all() or np.isnan([model.at_least, model.at_most]).any():
            raise SolveError("the model holds a value that is not a number")
        rows, row_wise, minimise = model.rows, 2, 1
        self.highs.passModel(
            *(program.size, rows.shape[0], rows.nnz, row_wise, minimise, model.offset),
            *(model.costs, model.lower, model.upper, model.at_least, model.at_most),
            *(rows.indptr, rows.indices, rows.data, np.zeros(program.size, np.int32)),
        )

    @property
    def gap(self) -> float:
        excess = self.objective - self.bound
        return (
            0.0
            if excess <= _NEGLIGIBLE_EUR
            else excess / max(abs(self.objective), self.scale_eur, _NEGLIGIBLE_EUR)
        )

    @property
    def departure(self) -> float:
        return float(self.values[self.departures].sum())

    def optimise(self, integers: Ints | None = None, start: Floats | None = None) -> float:
        """Solve the model as it stands, with these columns whole. Return its bound."""
        highs, branching = self.highs, integers is not None
        left_s = max(self.settings.time_limit_s - (perf_counter() - self.started), 0.0)
        # HiGHS counts a linear solve's time from the first run of the instance.
        linear_s = highs.getRunTime() + max(left_s, _POLISH_S * (self.values.size > 0))
        highs.setOptionValue("time_limit", left_s if branching else linear_s)
        highs.setOptionValue("presolve", "on" if branching else "off")
        if integers is not None:
            highs.changeColsIntegrality(integers.size, integers, np.ones(integers.size, np.uint8))
        if start is not None:
            highs.setSolution(start.size, np.arange(start.size), start)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        values = np.array(highs.getSolution().col_value)
        objective = float(info.objective_function_value)
        bound = float(info.mip_dual_bound) if branching else objective
        stopped = status == highspy.HighsModelStatus.kTimeLimit
        has_incumbent = branching and info.primal_solution_status == _FEASIBLE
        if integers is not None:
            highs.changeColsIntegrality(integers.size, integers, np.zeros(integers.size, np.uint8))
        if status != highspy.HighsModelStatus.kOptimal and not (stopped and has_incumbent):
            raise SolveError(highs.modelStatusToString(status).lower())
        self.values, self.objective, self.timed_out = values, objective, self.timed_out or stopped
        return bound

    def set_penalties_aside(self) -> None:
        """A limit that must give way would swell the objective, and so widen every asset's gap."""
        self.penalties_eur = float(self.slack_costs @ self.values[self.slacks])
        if self.penalties_eur:
            self.highs.changeObjectiveOffset(self.offset - self.penalties_eur)
            self.objective = self.bound = self.objective - self.penalties_eur

    def settle_integers(self) -> None:
        """Make the integers whole and fix them, leaving a linear model for the repair.

        Most are whole in the relaxation already, so the few others are tried on their own first.
        """
        values = self.values[self.integers]
        whole = np.abs(values - values.round()) < 1e-7
        if not whole.all():
            self._fix(self.integers[whole], values[whole].round())
            try:
                self.optimise(self.integers)
                start = self.values
            except SolveError:
                start = None
            if start is None or (self.gap > self.settings.mip_gap and not self.timed_out):
                self._release(self.integers)
                self.bound = max(self.bound, self.optimise(self.integers, start))
        self._fix(self.integers, self.values[self.integers].round())
        self.optimise()

    def overlaps(self) -> Bools:
        overlapping: Bools = self.values[self.pairs].min(axis=1) > _ZERO
        return overlapping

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

        A few pairs at a time lets the later ones adapt, and comes far closer to the optimum.
        The last few would move from pair to pair, for more rounds the more batteries there are.
        """
        few = _LAST_SHARE * self.overlaps().sum()
        while (overlaps := np.flatnonzero(self.overlaps() & ~self.switched_off)).size:
            chosen = overlaps if at_once else overlaps[::_REPAIR_STRIDE]
            if overlaps.size < few:
                in_use = self.values[self.pairs].max(axis=1) > _ZERO
                chosen = np.flatnonzero(in_use & ~self.switched_off)
            self.switched_off[chosen] = True
            smaller = self.pairs[chosen, self.values[self.pairs[chosen]].argmin(axis=1)]
            self._fix(smaller, np.zeros(smaller.size))
            try:
                self.optimise()
            except SolveError:
                return False
        return True

    def branch_on_pairs(self, *, start: bool) -> None:
        """Undo the repair and give every pair a switch. With fewer, the overlap just moves on."""
        self._release(np.concatenate([self.pairs[self.switched_off].ravel(), self.integers]))
        switches = self.lower.size + np.arange(len(self.pairs))
        for switch, (first, second) in zip(switches, self.pairs, strict=True):
            first_most, second_most = self.upper[first], self.upper[second]
            self.highs.addVar(0, 1)
            self.highs.addRow(-np.inf, 0, 2, [first, switch], [1, -first_most])
            self.highs.addRow(-np.inf, second_most, 2, [second, switch], [1, second_most])
        switched_on = (self.values[self.pairs[:, 0]] > _ZERO).astype(np.float64)
        values = np.concatenate([self.values, switched_on])
        integers = np.concatenate([self.integers, switches])
        self.bound = max(self.bound, self.optimise(integers, values if start else None))
        self._fix(integers, self.values[integers].round())
        self.optimise()

    def round_in_order(self, lots: Ints) -> None:
        """Round each up or down, whichever costs less once the later ones have adapted."""
        smaller = self.pairs[np.arange(len(self.pairs)), self.values[self.pairs].argmin(axis=1)]
        self._fix(smaller, np.zeros(smaller.size))  # Or an overlap would burn the remainder.
        for column in lots[:, None]:
            value = self.values[column]
            if abs(value - value.round())[0] < 1e-6:
                self._fix(column, value.round())
                continue
            costs = []
            for whole in (np.floor(value), np.ceil(value)):
                self._fix(column, whole)
                self.optimise()
                costs.append(self.objective)
            if costs[0] <= costs[1]:
                self._fix(column, np.floor(value))
                self.optimise()

    def solution(self, status: str) -> Solution:
        report = SolveReport(
            status="time_limit" if self.timed_out else status,
            objective_eur=self.objective + self.penalties_eur,
            gap=self.gap,
            seconds=perf_counter() - self.started,
            settings=self.settings,
        )
        duals = np.array(self.highs.getSolution().row_dual)
        return Solution(self.values[: self.lower.size].clip(self.lower, self.upper), duals, report)

    def _fix(self, columns: Ints, values: Floats) -> None:
        self.highs.changeColsBounds(columns.size, columns, values, values)

    def _release(self, columns: Ints) -> None:
        self.highs.changeColsBounds(columns.size, columns, self.lower[columns], self.upper[columns])
