"""Turning down an asset that is otherwise only forecast: interrupted load, curtailed output."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.calls import Called, CallTerms
from flexbid.assets.costs import ConvexCost
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

EXPECTED, STOPPED, WITHHELD, _OVER_CAP = "expected", "stopped", "withheld", "over cap"
"""The parts of a curtailment's order, and of its delivery on a live day."""
_CAP_SLACK = 0.05  # Of the expected output.


class Available(NamedTuple):
    most_mw: tuple[float, ...]
    forgone_eur_mwh: float
    """Retail revenue that a reduction loses."""
    loss_factor: float = 0.0
    power_mw: tuple[float, ...] = ()
    """All that its target is expected to draw or produce."""
    called: Called | None = None
    """Where a contract of calls stands, if it has one."""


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
        forgone_eur_mwh = context.retail_eur_mwh * self.serves_customers
        power_mw = tuple(np.nan_to_num(context.power_mw(self.target)).clip(min=0).tolist())
        return Available(most_mw, forgone_eur_mwh, context.loss_factor, power_mw)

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
        # An unread period is not one with nothing to turn down.
        state = self.state(outcome)._replace(most_mw=tuple(self._most_mw(outcome)))
        return self.violations(delivered, horizon, state)

    def _most_mw(self, context: Context) -> Floats:
        power_mw: Floats = context.power_mw(self.target).clip(min=0)
        return self.max_share * power_mw * shares(context.available, power_mw.size)


class Interruptible(CallTerms, Reduction):
    kind: Literal["interruptible"]
    load: str
    """The `load` asset. Its series must be the demand before any interruption."""

    serves_customers: ClassVar[bool] = True
    sign: ClassVar[int] = -1
    applies_to: ClassVar[tuple[str, ...]] = ("load",)

    @property
    def target(self) -> str:
        return self.load

    @property
    def memory_days(self) -> int:
        return self.call_memory_days

    def state(self, context: Context) -> Available:
        return super().state(context)._replace(called=self._called(context))

    def add_to(self, block: Block, horizon: Horizon, state: Available) -> None:
        super().add_to(block, horizon, state)
        if state.called:
            most_mw, gross = np.array(state.most_mw), 1 + state.loss_factor
            self.add_calls(block, horizon, state.called, most_mw, gross)

    def unmanaged(self, horizon: Horizon, state: Available) -> Plan:
        if not state.called:
            return super().unmanaged(horizon, state)
        most_mw, gross = np.array(state.most_mw), 1 + state.loss_factor
        return Plan.of(horizon, 0.0 - self.owed_mw(horizon, state.called, most_mw, gross))

    def violations(self, plan: Plan, horizon: Horizon, state: Available) -> Iterator[Breach]:
        yield from super().violations(plan, horizon, state)
        if state.called:
            most_mw, gross = np.array(state.most_mw), 1 + state.loss_factor
            yield from self.call_breaches(plan, horizon, state.called, most_mw, gross)

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        return super().costs_eur(plan, before) + self.fees_eur(plan, before)

    def operating_eur(self, plan: Plan, day: Context) -> Floats:
        """`plan` is at the load's meter, and the days before still hold the network's losses."""
        before_mw = day.before.power_mw / (1 + day.loss_factor)
        return self.costs_eur(plan, replace(day.before, power_mw=before_mw))

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """An order that the contract does not allow is not followed."""
        if not (called := self._called(outcome)):
            return super().deliver(plan, outcome)
        reduced_mw = self.follow_calls(
            Horizon(tuple(plan.hours), (0,) * plan.size),
            called,
            -plan.power_mw,
            -outcome.readings(self.meter, plan.size),
            self._most_mw(outcome),
            1 + outcome.loss_factor,
        )
        return replace(plan, power_mw=0.0 - reduced_mw)

    def _called(self, context: Context) -> Called | None:
        gross = 1 + context.loss_factor
        return self.called(context.before, context.past, gross) if self.min_call_mw else None


class Curtailment(Reduction):
    kind: Literal["curtailment"]
    plant: str
    """The `pv` or `wind` asset whose output it caps."""
    plant_reads_available: bool = False
    """Whether the plant's series is the power before the cap, even live. A `meter` implies it."""

    sign: ClassVar[int] = 1
    applies_to: ClassVar[tuple[str, ...]] = ("pv", "wind")

    @property
    def target(self) -> str:
        return self.plant

    @model_validator(mode="before")
    @classmethod
    def _own_meter(cls, keys: object) -> object:
        """A meter of what was withheld only makes sense beside a series of what there was."""
        if isinstance(keys, dict) and keys.get("meter"):
            return keys | {"plant_reads_available": True}
        return keys

    def add_to(self, block: Block, horizon: Horizon, state: Available) -> None:
        super().add_to(block, horizon, state)
        output_mwh = zip(horizon.today, state.power_mw, horizon.hours, strict=False)
        block.parts = {EXPECTED: {t: mw * hours for t, mw, hours in output_mwh if mw > 0}}

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        power_mw = plan.power_mw + plan.part(WITHHELD) / plan.hours
        return super().costs_eur(replace(plan, power_mw=power_mw), before)

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """An order caps the output at what it expected, less the reduction that it planned."""
        expected_mw, output_mw = plan.part(EXPECTED) / plan.hours, outcome.power_mw(self.plant)
        capped = ((plan.power_mw > TOLERANCE) & (expected_mw > 0)) | (plan.part(STOPPED) > 0)
        cap_mw, output_mw = (expected_mw - plan.power_mw).clip(min=0), output_mw[: plan.size]
        read = ~np.isnan(output_mw)
        if not outcome.live or self.plant_reads_available:
            reduced_mw = np.where(capped & read, (output_mw - cap_mw).clip(min=0), plan.power_mw)
            return super().deliver(replace(plan, power_mw=reduced_mw, parts={}), outcome)
        # The plant's meter shows what was left. Only the forecast can say what there was.
        slack_mw = _CAP_SLACK * expected_mw
        at_cap = capped & (output_mw >= cap_mw - slack_mw)
        # One that can withhold only a share may be doing all that it can.
        whole = self.max_share * shares(outcome.available, plan.size) == 1
        over = capped & whole & (output_mw > cap_mw + slack_mw + TOLERANCE)
        parts = {
            WITHHELD: np.where(at_cap, (expected_mw - output_mw).clip(min=0), 0) * plan.hours,
            _OVER_CAP: np.where(over, output_mw - cap_mw, 0) * plan.hours,
        }
        parts = {name: mwh + plan.part(name) for name, mwh in parts.items()}  # If asked again.
        return replace(plan, power_mw=np.where(read, 0.0, plan.power_mw), parts=parts)

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach]:
        yield from super().review(delivered, outcome)
        yield from broken(delivered.part(_OVER_CAP) > 0, "does not hold its plant to the cap")
