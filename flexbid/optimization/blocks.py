"""Compiling an asset's Pyomo block, and placing copies of it in a program."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from scipy.sparse import csc_array

from flexbid.arrays import Floats, Ints
from flexbid.optimization.penalties import PROMISE_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.plan import Horizon, Plan

_OUTPUTS = ("power_mw", "stored_mwh", "cost_eur", "shortfall_mwh", "reserve_mw")
# Losses cost nothing at a price of zero. This stops the solver from cycling energy for no gain.
_IDLE_PREFERENCE_EUR = 1e-4


class Modelled(Hashable, Protocol):
    @property
    def name(self) -> str: ...

    def add_to(self, block: Any, horizon: Horizon, state: Any) -> None: ...


@dataclass(frozen=True)
class Unit:
    """One asset over one horizon, as matrices."""

    name: str
    horizon: Horizon
    lower: Floats
    upper: Floats
    integers: Ints
    exclusive: Ints
    limits: Linear
    at_least: Floats
    at_most: Floats
    labels: tuple[tuple[str, int | None], ...]
    """Each limit's name, and its period if it has one."""
    outputs: dict[str, Linear]
    """By period. Any beside `_OUTPUTS` is a level."""
    parts: Linear
    part_cells: tuple[tuple[str, int], ...]
    """The part and the period of each element of `parts`."""

    @classmethod
    def following(cls, name: str, horizon: Horizon, plan: Plan) -> "Unit":
        """An asset that is not decided, for the others to plan around."""
        none, no_columns = np.empty(0), np.empty(0, np.int64)
        outputs = {"power_mw": plan.power_mw, "stored_mwh": plan.stored_mwh, **plan.levels}
        return cls(
            *(name, horizon, none, none, no_columns, no_columns.reshape(0, 2)),
            *(Linear.fixed(none), none, none, ()),
            outputs={output: Linear.fixed(values) for output, values in outputs.items()},
            parts=Linear.fixed(np.array(list(plan.parts.values()), float)),
            part_cells=tuple((part, t) for part in plan.parts for t in horizon.periods),
        )

    def dearer(self, eur_mwh: float) -> "Unit":
        """With a further cost on each MWh that it takes."""
        extra_eur = self.outputs["power_mw"] * (eur_mwh * np.array(self.horizon.hours))
        cost_eur = self.outputs.get("cost_eur", extra_eur * 0) + extra_eur
        return replace(self, outputs=self.outputs | {"cost_eur": cost_eur})

    def marked(self, part: str, steps: Ints) -> "Unit":
        """With a part that is one in these steps, whatever is planned."""
        parts = replace(self.parts, constant=np.append(self.parts.constant, np.ones(steps.size)))
        cells = (*self.part_cells, *((part, step) for step in steps.tolist()))
        return replace(self, parts=parts, part_cells=cells)

    @property
    def most_mw(self) -> Floats:
        return self.outputs["power_mw"].bounds(self.lower, self.upper)[1]

    @property
    def stores_only(self) -> bool:
        """Whether it can give back what it takes, at any time of day."""
        least_mw, most_mw = self.outputs["power_mw"].bounds(self.lower, self.upper)
        return bool((least_mw < 0).all() and (most_mw > 0).all())

    def place(self, program: Program, probabilities: Floats, *, promised: bool = True) -> "Placed":
        """Add one independent copy of the asset for each scenario, held to its promises or not."""
        copies = probabilities.size
        columns = program.variables((copies, self.lower.size), self.lower, self.upper)
        program.require(
            self.limits.repeat(columns),
            np.tile(self.at_least, copies),
            np.tile(self.at_most, copies),
        )
        program.integers.append(columns[:, self.integers].ravel())
        pairs = columns[:, self.exclusive]
        program.exclusive.append(pairs.reshape(-1, 2))
        weights = np.repeat(probabilities, self.exclusive.size)
        program.minimise(Linear.of(pairs) * (_IDLE_PREFERENCE_EUR * weights))
        placed = Placed(self, columns)
        if promised:
            shortfall_mwh = placed.output("shortfall_mwh")
            weights = np.repeat(probabilities, len(self.horizon.hours))
            program.minimise(shortfall_mwh * (PROMISE_PENALTY_EUR_MWH * weights))
            program.slacks.append(shortfall_mwh.columns)
        return placed


@dataclass(frozen=True)
class Placed:
    unit: Unit
    columns: Ints

    def output(self, name: str) -> Linear:
        """By scenario and then period; zero if the asset has no such output."""
        terms = self.unit.outputs.get(name, Linear.fixed(np.zeros(len(self.unit.horizon.hours))))
        return terms.repeat(self.columns)

    def plan(self, solution: Floats, scenario: int = 0) -> Plan:
        values = solution[self.columns[scenario]]
        read = {name: terms.at(values).round(10) + 0.0 for name, terms in self.unit.outputs.items()}
        parts: dict[str, Floats] = {}
        gains_mwh = self.unit.parts.at(values).round(10)
        for cell in np.flatnonzero(gains_mwh):
            name, period = self.unit.part_cells[cell]
            parts.setdefault(name, np.zeros(read["power_mw"].size))[period] = gains_mwh[cell]
        levels = {name: values for name, values in read.items() if name not in _OUTPUTS}
        return Plan.of(self.unit.horizon, read["power_mw"], read.get("stored_mwh"), parts, levels)


@lru_cache(maxsize=1024)
def compile_unit(asset: Modelled, horizon: Horizon, state: Hashable) -> Unit:
    model = pyo.ConcreteModel()
    asset.add_to(model, horizon, state)
    # The compiler returns a row of coefficients for each objective, so outputs go in as objectives.
    terms = {name: getattr(model, name) for name in _OUTPUTS if hasattr(model, name)}
    terms |= getattr(model, "levels", {})
    names = list(terms)
    model.outputs = pyo.ObjectiveList()
    for name in names:
        for t in horizon.periods:
            model.outputs.add(terms[name][t])
    parts = getattr(model, "parts", {})
    cells = tuple((name, t) for name, gains in parts.items() for t in gains)
    for name, t in cells:
        model.outputs.add(parts[name][t])
    # The compiler refuses a model with no variable, such as a fleet on a day with no vehicles.
    model.unused = pyo.Var(bounds=(0, 0))
    model.outputs.add(model.unused)
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    column_of = {id(variable): column for column, variable in enumerate(form.columns)}
    pairs = [[column_of[id(v)] for v in pair] for pair in getattr(model, "exclusive", [])]
    senses = np.array([row.bound_type for row in form.rows])
    outputs = _linear(form.c, form.c_offset)
    which = np.repeat(
        [*names, "parts", "unused"], [len(horizon.hours)] * len(names) + [len(cells), 1]
    )
    return Unit(
        name=asset.name,
        horizon=horizon,
        lower=np.array([-np.inf if v.lb is None else v.lb for v in form.columns], float),
        upper=np.array([np.inf if v.ub is None else v.ub for v in form.columns], float),
        integers=np.flatnonzero([variable.is_integer() for variable in form.columns]),
        exclusive=np.array(pairs, np.int64).reshape(-1, 2),
        limits=_linear(form.A, np.zeros(len(form.rows))),
        at_least=np.where(senses == BoundType.UPPER, -np.inf, form.rhs),
        at_most=np.where(senses == BoundType.LOWER, np.inf, form.rhs),
        labels=tuple(_label(row.constraint) for row in form.rows),
        parts=outputs.select(which == "parts"),
        part_cells=cells,
        outputs={name: outputs.select(which == name) for name in names},
    )


def _label(constraint: Any) -> tuple[str, int | None]:
    index = constraint.index()
    period = index[0] if isinstance(index, tuple) else index
    return constraint.parent_component().local_name, period


def _linear(matrix: "csc_array[np.float64]", constant: Floats) -> Linear:
    terms = matrix.tocoo()
    rows, columns = terms.row.astype(np.int64), terms.col.astype(np.int64)
    return Linear(rows, columns, terms.data.astype(float), np.asarray(constant, float))
