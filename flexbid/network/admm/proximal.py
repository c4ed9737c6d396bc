"""A linear program with a quadratic pull on some columns, solved again and again by PIQP.

An interior-point method is used because limits that give way at 20,000 EUR/MWh stand beside
costs of cents, which stalls first-order solvers far short of the accuracy needed.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, diags_array

from flexbid.arrays import Floats, Ints
from flexbid.errors import SolveError
from flexbid.optimization.program import Matrices

_BREACH = 1e-8


class Proximal:
    """The ordering and symbolic factorisation are kept between solves.

    Most soft limits never bind, so each stays out, with its penalty, until a solution breaks it.
    """

    def __init__(self, model: Matrices, pulled: Ints) -> None:
        self._model, self._pulled = model, pulled.ravel()
        self._uses = abs(model.rows).sign()
        self._slack = (self._uses.sum(axis=0) == 1) & (model.costs >= 0)
        self._slack &= (model.lower == 0) & np.isinf(model.upper)
        self._left_out = (self._uses @ self._slack.astype(float) > 0) & (
            model.at_least < model.at_most
        )
        self._solver: Any = None

    def solve(self, costs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Values and row duals, with `costs * x + weights * x² / 2` added on the pulled columns."""
        model = self._model
        linear, quadratic = model.costs.copy(), np.zeros(model.costs.size)
        linear[self._pulled] += costs.ravel()
        quadratic[self._pulled] = weights.ravel()
        while True:
            values, duals = self._solve(linear, quadratic)
            levels = model.rows @ values
            broken = np.maximum(model.at_least - levels, levels - model.at_most) > _BREACH
            if not (broken & self._left_out).any():
                return values, duals
            self._left_out &= ~broken
            self._solver = None

    def _solve(self, linear: Floats, quadratic: Floats) -> tuple[Floats, Floats]:
        import piqp

        model, duals = self._model, np.zeros(self._model.at_least.size)
        if self._solver is None:
            self._reduce()
        free, values = self._free, self._held.copy()
        if not free.any():
            return values, duals
        hessian = csc_matrix(diags_array(np.ones(free.sum())))  # Keeps the zeros' places.
        hessian.data = quadratic[free]
        if self._solver is None:
            rows, held = model.rows[:, free], model.rows @ self._held
            low, high = model.at_least - held, model.at_most - held
            equal, ranged = self._equal, self._ranged
            self._solver = piqp.SparseSolver()
            self._solver.settings.eps_abs = 1e-7
            self._solver.settings.eps_duality_gap_abs = 1e-6
            self._solver.setup(
                *(hessian, linear[free], csc_matrix(rows[equal]), low[equal]),
                *(csc_matrix(rows[ranged]), low[ranged], high[ranged]),
                *(model.lower[free], model.upper[free]),
            )
        else:
            self._solver.update(P=hessian, c=linear[free])
        status, result = self._solver.solve(), self._solver.result
        # A stall in the last digits does no harm: the outer residuals judge the answer.
        stalled = status == piqp.PIQP_MAX_ITER_REACHED and result.info.primal_res < 1e-6
        if status != piqp.PIQP_SOLVED and not stalled:
            raise SolveError(status.name.removeprefix("PIQP_").replace("_", " ").lower())
        values[free] = result.x
        duals[self._equal], duals[self._ranged] = -result.y, result.z_l - result.z_u
        return values, duals

    def _reduce(self) -> None:
        """Take out fixed columns, which have no interior, and the rows that are not needed."""
        model = self._model
        unused = self._slack & (self._uses.T @ self._left_out.astype(float) > 0)
        self._free = (model.upper - model.lower > 1e-10) & ~unused
        self._held: Floats = np.where(self._free, 0.0, model.lower)
        kept = ~self._left_out & (self._uses @ self._free.astype(float) > 0)
        kept &= np.isfinite(model.at_least) | np.isfinite(model.at_most)
        self._equal = kept & (model.at_least == model.at_most)
        self._ranged = kept & ~self._equal
