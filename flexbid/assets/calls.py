"""A contract that limits when load is interrupted: how often, how long, and at what fee."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, broken
from flexbid.assets.switching import add_switching, spells_h, within
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan
from flexbid.settings import Settings


class Called(NamedTuple):
    on: bool = False
    held_h: float = inf
    """How long the call, or the rest, has lasted. Infinite once that no longer matters."""
    calls: int = 0
    """How many have begun today."""


class CallTerms(Settings):
    """`gross` is the power in plans for each MW at the load's meter, with the network's losses."""

    min_call_mw: float = Field(0.0, ge=0)
    """The least reduction during a call, at the load's meter. The other keys of calls need it."""
    max_calls_per_day: int | None = Field(None, ge=1)
    """How many calls may begin in a delivery day."""
    min_call_h: float = Field(0.0, ge=0, le=168)
    """The shortest call."""
    max_call_h: float | None = Field(None, gt=0, le=168)
    """The longest call."""
    rest_h: float = Field(0.0, ge=0, le=168)
    """The least time from the end of a call to the start of the next."""
    call_eur: float = Field(0.0, ge=0)
    """The fee for each call, due as it begins."""

    @model_validator(mode="after")
    def _check_calls(self) -> Self:
        terms = (self.max_calls_per_day, self._longest_h, self.call_eur, self.min_call_mw)
        if any(terms) and self.min_call_mw <= 10 * TOLERANCE:
            raise ValueError(
                "calls are counted from the power, so their limits and fee need min_call_mw "
                "above 0.0001."
            )
        if self.min_call_h > (self.max_call_h or inf):
            raise ValueError(
                f"min_call_h = {self.min_call_h:g} is above max_call_h = {self.max_call_h:g}."
            )
        return self

    @property
    def call_memory_days(self) -> int:
        return 1 + int(self._longest_h // 23) if self.min_call_mw else 0  # The shortest day.

    @property
    def _longest_h(self) -> float:
        return max(self.min_call_h, self.max_call_h or 0.0, self.rest_h)

    def called(self, before: Plan, past: Plan, gross: float) -> Called:
        """Where the contract stands after the earlier days and today's `past`."""
        so_far = before.then(past)
        on = self._in_call(-so_far.power_mw, False, gross)
        held_h = float(spells_h(on, so_far.hours)[-1])
        matters = (self.max_call_h or held_h < self.min_call_h) if on[-1] else held_h < self.rest_h
        calls = int((on[1:] & ~on[:-1])[before.size :].sum()) if self.max_calls_per_day else 0
        return Called(bool(on[-1]), held_h if matters else inf, calls)

    def fees_eur(self, plan: Plan, before: Plan) -> Floats:
        on = self._in_call(-before.then(plan).power_mw, False, 1.0)[before.size :]
        fees_eur: Floats = np.where(on[1:] & ~on[:-1], self.call_eur, 0.0)
        return fees_eur

    def add_calls(
        self, block: Block, horizon: Horizon, state: Called, most_mw: Floats, gross: float
    ) -> None:
        """Hold the block's `power_mw` to the contract, and add the fees to its `cost_eur`."""
        periods, starts_h, least_mw = horizon.periods, horizon.starts_h, self.min_call_mw * gross
        bound = self.owed_mw(horizon, state, most_mw, gross) > 0
        resting = (state.held_h + starts_h < self.rest_h - TOLERANCE) & (not state.on)
        possible = ~resting & ~self._lacks(most_mw, gross)
        # Tomorrow's calls are only an outlook, which whole numbers would make slow.
        block.on = pyo.Var(
            periods,
            within=lambda _, t: pyo.Binary if t in horizon.today else pyo.UnitInterval,
            bounds=lambda _, t: (int(bound[t]), int(possible[t])),
        )
        block.start = pyo.Var(periods, within=pyo.UnitInterval)
        block.stop = pyo.Var(periods, within=pyo.UnitInterval)
        add_switching(block, horizon, state.on, self.min_call_h, self.rest_h)
        block.least_reduction = pyo.Constraint(
            np.flatnonzero(possible).tolist(),
            rule=lambda b, t: -b.power_mw[t] >= min(least_mw, float(most_mw[t])) * b.on[t],
        )
        block.only_in_calls = pyo.Constraint(
            block.piece_mw.index_set(),
            rule=lambda b, t, n: b.piece_mw[t, n] <= b.piece_mw[t, n].ub * b.on[t],
        )
        if longest_h := self.max_call_h:
            ends_h = state.held_h + np.cumsum(horizon.hours)
            goes_on = state.on & (ends_h <= longest_h + TOLERANCE)
            block.longest_call = pyo.Constraint(
                np.flatnonzero(~goes_on).tolist(),
                rule=lambda b, t: (
                    b.on[t]
                    <= sum(b.start[s] for s in within(starts_h, t, longest_h - horizon.hours[t]))
                ),
            )
        block.daily_calls = pyo.ConstraintList()
        for day, made in zip(horizon.days, (state.calls, 0), strict=False):
            if self.max_calls_per_day:
                left = max(self.max_calls_per_day - made, 0)
                block.daily_calls.add(sum(block.start[t] for t in day) <= left)
        for t in periods:
            block.cost_eur[t] += self.call_eur * block.start[t]

    def owed_mw(self, horizon: Horizon, state: Called, most_mw: Floats, gross: float) -> Floats:
        """What is left of a call that has begun, if it ends as soon as it may."""
        none_mw, unread_mw = np.zeros(most_mw.size), np.full(most_mw.size, np.nan)
        return self.follow_calls(horizon, state, none_mw, unread_mw, most_mw, gross)

    def follow_calls(
        self,
        horizon: Horizon,
        state: Called,
        wanted_mw: Floats,
        read_mw: Floats,
        most_mw: Floats,
        gross: float,
    ) -> Floats:
        """The reduction that was read, and else the nearest to the wanted one that is allowed."""
        (on, held_h, calls), least_mw = state, self.min_call_mw * gross
        reduced_mw, lacks = read_mw.copy(), self._lacks(most_mw, gross)
        for t, hours in enumerate(horizon.hours):
            if np.isnan(read_mw[t]):
                wanted = wanted_mw[t] > TOLERANCE
                if on:
                    wanted = wanted or held_h < self.min_call_h - TOLERANCE
                else:
                    rested = held_h >= self.rest_h - TOLERANCE
                    wanted = wanted and rested and calls < (self.max_calls_per_day or inf)
                fits = (held_h if on else 0.0) + hours <= (self.max_call_h or inf) + TOLERANCE
                mw = np.fmin(max(wanted_mw[t], least_mw), most_mw[t])
                mw = wanted_mw[t] if abs(mw - wanted_mw[t]) < 1e-7 else mw
                reduced_mw[t] = mw if wanted and fits and not lacks[t] else 0.0
            was_on, on = on, bool(reduced_mw[t] > least_mw / 2)
            held_h, calls = hours + (held_h if on == was_on else 0.0), calls + (on and not was_on)
        return reduced_mw

    def call_breaches(
        self, plan: Plan, horizon: Horizon, state: Called, most_mw: Floats, gross: float
    ) -> Iterator[Breach]:
        reduced_mw, hours = -plan.power_mw, plan.hours
        on = self._in_call(reduced_mw, state.on, gross)
        starts, stops = on[1:] & ~on[:-1], on[:-1] & ~on[1:]
        lasted_h, longest_h = spells_h(on, hours, state.held_h), self.max_call_h or inf
        slight = (reduced_mw > TOLERANCE) & (reduced_mw < self.min_call_mw * gross - TOLERANCE)
        yield from broken(slight, "sheds less than min_call_mw")
        yield from broken(on[1:] & (lasted_h[1:] > longest_h + TOLERANCE), "exceeds max_call_h")
        rested = lasted_h[:-1] >= self.rest_h - TOLERANCE
        yield from broken(starts & ~rested, "is called before rest_h is over")
        short = stops & (lasted_h[:-1] < self.min_call_h - TOLERANCE)
        lacks, too_long = self._lacks(most_mw, gross), lasted_h[:-1] + hours > longest_h + TOLERANCE
        # A joined step hides where within it a call ends. A later plan shows that.
        short &= ~(too_long & (hours > hours[0]))
        what = "ends a call before min_call_h"
        yield from broken(short & ~lacks & ~too_long, what)
        yield from broken(short & (lacks | too_long), f"{what}, as it cannot go on", gives_way=True)
        number = state.calls + np.cumsum(starts[horizon.today])
        extra = starts[horizon.today] & (number > (self.max_calls_per_day or inf))
        yield from broken(extra, "exceeds max_calls_per_day")

    def _in_call(self, reduced_mw: Floats, was_on: bool, gross: float) -> Bools:
        """Just before the first step, and in each. Half the least leaves room for meter errors."""
        return np.append(was_on, reduced_mw > self.min_call_mw * gross / 2)

    def _lacks(self, most_mw: Floats, gross: float) -> Bools:
        """Where there is known to be too little load for a call."""
        return most_mw < self.min_call_mw * gross - 1e-9
