"""Turning down an asset that is otherwise only forecast: interrupted load, curtailed output."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Context, FlexibleAsset, broken
from flexbid.assets.costs import ConvexCost
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan


class Available(NamedTuple):
    most_mw: tuple[float, ...]
    forgone_eur_mwh: float
    """Retail revenue that a reduction loses."""


class Reduction(ConvexCost, FlexibleAsset[Available]):
    max_share: float = Field(1.0, gt=0, le=1)
    """The most that may be turned down, as a share of the power in each period."""

    follows_plan: ClassVar[bool] = False
    sign: ClassVar[int]
    """The effect of a reduction on net consumption."""
    applies_to: ClassVar[tuple[str, ...]]

    @property
    def target(self) -> str:
        """The name of the asset that is turned down."""
        raise NotImplementedError

    def state(self, context: Context) -> Available:
        # With no reading, hindsight has nothing that it could turn down.
        most_mw = np.nan_to_num(self.max_share * context.power_mw(self.target)).clip(min=0)
        return Available(tuple(most_mw.tolist()), context.retail_eur_mwh * self.serves_customers)

    def add_to(self, block: Block, horizon: Horizon, state: Available) -> None:
        pieces = [self.cost_pieces(0, most_mw) for most_mw in state.most_mw]
        index = [(t, n) for t in horizon.periods for n in range(len(pieces[t]))]
        block.piece_mw = pyo.Var(index, bounds=lambda _, t, n: (0, pieces[t][n][0]))
        block.power_mw, block.cost_eur = [0.0] * len(pieces), [0.0] * len(pieces)
        for t, n in index:
            block.power_mw[t] += self.sign * block.piece_mw[t, n]
            cost_eur_mwh = pieces[t][n][1] + state.forgone_eur_mwh
            block.cost_eur[t] += cost_eur_mwh * horizon.hours[t] * block.piece_mw[t, n]

    def unmanaged(self, horizon: Horizon, state: Available) -> Plan:
        return Plan.of(horizon, np.zeros(len(horizon.hours)))

    def violations(self, plan: Plan, horizon: Horizon, state: Available) -> Iterator[str]:
        reduced_mw = self.sign * plan.power_mw
        yield from broken(~(reduced_mw >= -TOLERANCE), "turns power up")
        yield from broken(reduced_mw > np.add(state.most_mw, TOLERANCE), "exceeds max_share")

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        return self.cost_eur_per_h(np.abs(plan.power_mw)) * plan.hours

    def deliver(self, plan: Plan, outcome: Context, room_mw: Floats) -> Plan:
        """No more can be turned down than there is. Without a reading the period is pending."""
        most_mw = (self.max_share * outcome.power_mw(self.target)).clip(min=0)
        return replace(plan, power_mw=self.sign * np.fmin(self.sign * plan.power_mw, most_mw) + 0.0)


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
