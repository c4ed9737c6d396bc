"""A linear program assembled from vectors.

Assets are written in Pyomo and compiled once. A bid repeats them for every scenario, which is
far quicker on their matrices than on their expressions.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from flexbid.arrays import Bools, Floats, Ints

_WORSENING = 2.0  # Enough for storage that keeps more than a third of its energy.


@dataclass(frozen=True)
class Linear:
    """A vector of linear expressions: sparse terms plus a constant for each element."""

    elements: Ints
    columns: Ints
    coefficients: Floats
    constant: Floats

    @classmethod
    def of(cls, columns: Ints) -> "Linear":
        size = columns.size
        return cls(np.arange(size), columns.ravel(), np.ones(size), np.zeros(size))

    @classmethod
    def fixed(cls, values: Floats) -> "Linear":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), values.ravel())

    @classmethod
    def total(cls, terms: Iterable["Linear"], size: int) -> "Linear":
        parts = [cls.fixed(np.zeros(size)), *terms]
        return cls(
            np.concatenate([part.elements for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
            np.sum([part.constant for part in parts], axis=0),
        )

    @property
    def size(self) -> int:
        return self.constant.size

    def __add__(self, other: "Linear") -> "Linear":
        return Linear.total([self, other], self.size)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factors: ArrayLike) -> "Linear":
        each = _spread(factors, self.size)
        scaled = self.coefficients * each[self.elements]
        return Linear(self.elements, self.columns, scaled, self.constant * each)

    def sum_by(self, groups: Ints, size: int) -> "Linear":
        """Add each element into the element of a new vector that `groups` names."""
        groups = groups.ravel()
        constant = np.bincount(groups, self.constant, size).astype(float)
        return Linear(groups[self.elements], self.columns, self.coefficients, constant)

    def select(self, wanted: Bools) -> "Linear":
        wanted = wanted.ravel()
        terms = wanted[self.elements]
        elements = (np.cumsum(wanted) - 1)[self.elements[terms]]
        return Linear(
            elements, self.columns[terms], self.coefficients[terms], self.constant[wanted]
        )

    def repeat(self, columns: Ints) -> "Linear":
        """One copy for each row of `columns`, which holds that copy's variables."""
        copies = len(columns)
        return Linear(
            (self.elements + self.size * np.arange(copies)[:, None]).ravel(),
            columns[:, self.columns].ravel(),
            np.tile(self.coefficients, copies),
            np.tile(self.constant, copies),
        )

    def at(self, solution: Floats) -> Floats:
        terms = self.coefficients * solution[self.columns]
        return self.constant + np.bincount(self.elements, terms, self.size)

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each element can be, given the variables' bounds."""
        used = self.coefficients != 0
        ends = self.coefficients[used] * np.array([lower, upper])[:, self.columns[used]]
        least = np.bincount(self.elements[used], ends.min(axis=0), self.size)
        most = np.bincount(self.elements[used], ends.max(axis=0), self.size)
        return self.constant + least, self.constant + most


@dataclass(frozen=True)
class Excess:
    """How far each element lies outside its range. Only those that can have a row."""

    amount: Linear
    elements: Ints
    rows: Ints

    def duals(self, duals: Floats) -> Floats:
        return np.bincount(self.elements, duals[self.rows], self.amount.size).astype(float)


@dataclass(frozen=True)
class Matrices:
    """A program in the form that solvers take."""

    costs: Floats
    offset: float
    lower: Floats
    upper: Floats
    rows: "csr_array[np.float64]"
    at_least: Floats
    at_most: Floats
    integers: Ints
    pairs: Ints


@dataclass
class Program:
    """Variables, constraints and costs to minimise."""

    lower: list[Floats] = field(default_factory=list)
    upper: list[Floats] = field(default_factory=list)
    integers: list[Ints] = field(default_factory=list)
    exclusive: list[Ints] = field(default_factory=list)
    """Pairs of variables of which at most one may be above zero."""
    constraints: list[tuple[Linear, Floats, Floats]] = field(default_factory=list)
    costs: list[Linear] = field(default_factory=list)
    slacks: list[Ints] = field(default_factory=list)
    """The variables by which limits give way."""
    departures: list[Ints] = field(default_factory=list)
    """Those by which a plan leaves the band around its position."""
    size: int = 0
    scale_eur: float = 0.0
    """What the gap is relative to when the objective is smaller, as costs and gains can cancel."""

    def variables(self, shape: int | tuple[int, ...], lower: ArrayLike, upper: ArrayLike) -> Ints:
        """The columns of new variables, in an array of `shape`."""
        columns = self.size + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        self.lower.append(np.broadcast_to(np.asarray(lower, float), shape).ravel())
        self.upper.append(np.broadcast_to(np.asarray(upper, float), shape).ravel())
        self.size += columns.size
        return columns

    def require(self, terms: Linear, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.constraints.append((terms, _spread(lower, terms.size), _spread(upper, terms.size)))

    def excess(
        self, terms: Linear, low: Floats, high: Floats, idle: Floats | float | None = None
    ) -> Excess:
        """A limit that gives way, for the caller to put a price on.

        `idle` is where `terms` lie with every asset standing still. If that breaks the limit,
        going further counts extra, or storage would deepen one overload to ease another.
        """
        if (crossed := low > high).any():  # Margins for errors can take up the whole range.
            middle = np.add(low, high, where=crossed, out=np.zeros(crossed.shape)) / 2
            low, high = np.where(crossed, middle, low), np.where(crossed, middle, high)
        least, most = self.range_of(terms)
        at_risk = (least < low) | (most > high)
        elements, first_row = np.flatnonzero(at_risk), sum(t.size for t, _, _ in self.constraints)
        if elements.size == 0:
            return Excess(Linear.fixed(np.zeros(terms.size)), elements, elements)
        self.slacks.append(self.variables((2, elements.size), 0, np.inf))
        over, under = map(Linear.of, self.slacks[-1])
        self.require(terms.select(at_risk) - over + under, low[at_risk], high[at_risk])
        amount, rows = (over + under).sum_by(elements, terms.size), first_row + np.arange(over.size)
        if idle is None or not ((idle < low) | (idle > high)).any():
            return Excess(amount, elements, rows)
        worse = self.excess(terms, np.minimum(low, idle), np.maximum(high, idle))
        return Excess(
            amount + worse.amount * _WORSENING,
            np.concatenate([elements, worse.elements]),
            np.concatenate([rows, worse.rows]),
        )

    def running_total(self, terms: Linear) -> Linear:
        totals = self.variables(terms.size, -np.inf, np.inf)
        before = Linear.of(totals[:-1]).sum_by(np.arange(1, totals.size), totals.size)
        self.require(Linear.of(totals) - before - terms, 0, 0)
        return Linear.of(totals)

    def minimise(self, cost: Linear) -> None:
        """Add the sum of `cost` to the objective."""
        self.costs.append(cost)

    def matrices(self) -> Matrices:
        none, limits = np.empty(0, np.int64), self.constraints
        costs = np.zeros(self.size)
        for cost in self.costs:
            costs += np.bincount(cost.columns, cost.coefficients, self.size)
        firsts = np.cumsum([0, *(terms.size for terms, _, _ in limits)])
        rows = [
            terms.elements + first for (terms, _, _), first in zip(limits, firsts, strict=False)
        ]
        columns = [terms.columns for terms, _, _ in limits]
        coefficients = np.concatenate([[], *(terms.coefficients for terms, _, _ in limits)])
        places = np.concatenate([none, *rows]), np.concatenate([none, *columns])
        return Matrices(
            costs=costs,
            offset=sum(float(cost.constant.sum()) for cost in self.costs),
            lower=np.concatenate([[], *self.lower]),
            upper=np.concatenate([[], *self.upper]),
            rows=csr_array((coefficients, places), shape=(int(firsts[-1]), self.size)),
            at_least=np.concatenate([[], *(low - terms.constant for terms, low, _ in limits)]),
            at_most=np.concatenate([[], *(high - terms.constant for terms, _, high in limits)]),
            integers=np.concatenate([none, *self.integers]),
            pairs=np.concatenate([none.reshape(0, 2), *self.exclusive]),
        )

    def range_of(self, terms: Linear) -> tuple[Floats, Floats]:
        return terms.bounds(np.concatenate([[], *self.lower]), np.concatenate([[], *self.upper]))


def _spread(values: ArrayLike, size: int) -> Floats:
    return np.broadcast_to(np.asarray(values, float).ravel(), size)
