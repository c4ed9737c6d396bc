"""Turning down an asset that is otherwise only forecast: interrupted load, curtailed output."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.costs import ConvexCost
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan


class Available(NamedTuple):
    most_mw: tuple[float, ...]
    forgone_eur_mwh: float
    """Retail revenue that a reduction loses."""
    loss_factor: float = 0.0


class Reduction(ConvexCost, FlexibleAsset[Available]):
    max_share: float = Field(1.0, gt=0, le=1)
    """The most that may be turned down, as a share of the power in each period."""

    sign: ClassVar[int]
    """The effect of a reduction on net consumption."""
    applies_to: ClassVar[tuple[str, ...]]

    @property
    def target(self) -> str:
        """The name of the asset that is turned down."""
        raise NotImplementedError

    def state(self, context: Context) -> Available:
        # With no reading, hindsight has nothing that it could turn down.
        most_mw = tuple(np.nan_to_num(self._most_mw(context)).tolist())
        return Available(
            most_mw, context.retail_eur_mwh * self.serves_customers, context.loss_factor
        )

    def add_to(self, block: Block, horizon: Horizon, state: Available) -> None:
        gross = 1 + state.loss_factor  # The owner is paid for what its own meter saves.
        pieces = [
            [(mw * gross, eur_mwh / gross) for mw, eur_mwh in self.cost_pieces(0, most_mw / gross)]
            for most_mw in state.most_mw
        ]
        index = [(t, n) for t in horizon.periods for n in range(len(pieces[t]))]
        block.piece_mw = pyo.Var(index, bounds=lambda _, t, n: (0, pieces[t][n][0]))
        block.power_mw, block.cost_eur = [0.0] * len(pieces), [0.0] * len(pieces)
        for t, n in index:
            block.power_mw[t] += self.sign * block.piece_mw[t, n]
            cost_eur_mwh = pieces[t][n][1] + state.forgone_eur_mwh
            block.cost_eur[t] += cost_eur_mwh * horizon.hours[t] * block.piece_mw[t, n]

    def unmanaged(self, horizon: Horizon, state: Available) -> Plan:
        return Plan.of(horizon, np.zeros(len(horizon.hours)))

    def violations(self, plan: Plan, horizon: Horizon, state: Available) -> Iterator[Breach]:
        reduced_mw = self.sign * plan.power_mw
        yield from broken(~(reduced_mw >= -TOLERANCE), "turns power up")
        yield from broken(reduced_mw > np.add(state.most_mw, TOLERANCE), "exceeds max_share")

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        return self.cost_eur_per_h(np.abs(plan.power_mw)) * plan.hours

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """No more can be turned down than there is. Without a reading the period is pending."""
        reduced_mw = np.fmin(self.sign * plan.power_mw, self._most_mw(outcome)[: plan.size])
        return super().deliver(replace(plan, power_mw=self.sign * reduced_mw + 0.0), outcome)

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach]:
        horizon = Horizon.of(outcome.day_grid, outcome.zone)
        return self.violations(delivered, horizon, Available(tuple(self._most_mw(outcome)), 0.0))

    def _most_mw(self, context: Context) -> Floats:
        power_mw: Floats = context.power_mw(self.target).clip(min=0)
        return self.max_share * power_mw * shares(context.available, power_mw.size)


class Interruptible(Reduction):
    kind: Literal["interruptible"]
    load: str
    """The `load` asset. Its series must be the demand before any interruption."""

    serves_customers: ClassVar[bool] = True
    sign: ClassVar[int] = -1
    applies_to: ClassVar[tuple[str, ...]] = ("load",)

    @property
    def target(self) -> str:
        return self.load


class Curtailment(Reduction):
    kind: Literal["curtailment"]
    plant: str
    """The `pv` or `wind` asset. Its series must be the power available before any curtailment."""

    sign: ClassVar[int] = 1
    applies_to: ClassVar[tuple[str, ...]] = ("pv", "wind")

    @property
    def target(self) -> str:
        return self.plant
