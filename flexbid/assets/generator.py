"""A dispatchable generator with unit commitment."""

from collections.abc import Iterator
from math import inf
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.costs import ConvexCost
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan


class Running(NamedTuple):
    output_mw: float
    locked_h: float
    """How much longer it must stay on, or off."""
    allowed_mwh: float
    """The output that the rest of today's fuel gives."""
    available: tuple[float, ...] = ()

    @property
    def on(self) -> bool:
        return self.output_mw > TOLERANCE


class Generator(ConvexCost, FlexibleAsset[Running]):
    """Plans give its output as negative power."""

    kind: Literal["generator"]
    max_power_mw: float = Field(gt=0)
    """The most that it produces."""
    min_power_mw: float = Field(0.0, ge=0)
    """The least that it produces while on."""
    no_load_eur_per_h: float = Field(0.0, ge=0)
    """The cost of being on, whatever the output."""
    start_eur: float = Field(0.0, ge=0)
    """The cost of a start."""
    stop_eur: float = Field(0.0, ge=0)
    """The cost of a stop."""
    ramp_up_mw_per_h: float | None = Field(None, gt=0)
    """How fast the output can rise. A start can always reach `min_power_mw`."""
    ramp_down_mw_per_h: float | None = Field(None, gt=0)
    """How fast it can fall. A stop is always possible from `min_power_mw`."""
    min_up_h: float = Field(0.0, ge=0, le=168)
    """How long it stays on after a start."""
    min_down_h: float = Field(0.0, ge=0, le=168)
    """How long it stays off after a stop."""
    daily_fuel_mwh: float | None = Field(None, gt=0)
    """The most fuel that it may burn in a delivery day."""
    fuel_efficiency: float = Field(1.0, gt=0, le=1)
    """MWh of output for each MWh of fuel."""
    initial_mw: float = Field(0.0, ge=0)
    """The output before the first day, held long enough to be free to start or stop."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low_mw, high_mw = self.min_power_mw, self.max_power_mw
        if low_mw > high_mw:
            raise ValueError(f"min_power_mw = {low_mw:g} is above max_power_mw = {high_mw:g}.")
        if self.initial_mw and not low_mw <= self.initial_mw <= high_mw:
            raise ValueError(
                f"initial_mw = {self.initial_mw:g} is not 0 or {low_mw:g} to {high_mw:g}."
            )
        switching = (
            self.no_load_eur_per_h,
            self.start_eur,
            self.stop_eur,
            self.min_up_h,
            self.min_down_h,
        )
        if any(switching) and low_mw <= 10 * TOLERANCE:
            raise ValueError("costs and times of being on or off need min_power_mw above 0.0001.")
        if (run_mwh := low_mw * min(self.min_up_h, 24)) > self._daily_mwh:
            raise ValueError(
                f"the shortest run gives {run_mwh:g} MWh, but daily_fuel_mwh allows only "
                f"{self._daily_mwh:g}. Raise it, or lower min_up_h."
            )
        return self

    @property
    def memory_days(self) -> int:
        return 1 + int(max(self.min_up_h, self.min_down_h) // 23)  # The shortest day's hours.

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return -self.max_power_mw, 0.0

    def state(self, context: Context) -> Running:
        so_far, past = context.before.then(context.past), context.past
        # A record that is cut off outlasts the minimum times, so how it began does not matter.
        on = self._on(so_far, self.initial_mw)
        changes = np.flatnonzero(on[1:] != on[:-1])
        held_h = so_far.hours[changes[-1] :].sum() if changes.size else inf
        output_mw = -so_far.power_mw[-1] if so_far.size else self.initial_mw
        return Running(
            # A meter may read outside the unit's range.
            float(np.clip(output_mw, self.min_power_mw, self.max_power_mw)) if on[-1] else 0.0,
            max(float((self.min_up_h if on[-1] else self.min_down_h) - held_h), 0.0),
            max(self._daily_mwh + float(past.power_mw @ past.hours), 0.0),
            context.available,
        )

    def add_to(self, block: Block, horizon: Horizon, state: Running) -> None:
        periods, hours, low_mw = horizon.periods, horizon.hours, self.min_power_mw
        pieces = self.cost_pieces(low_mw, self.max_power_mw)
        least_mw, forced = self._descent(horizon, state)
        most_mw = self._most_mw(state, len(hours))
        # Tomorrow's starts are only an outlook, which whole numbers would make slow.
        block.on = pyo.Var(
            periods,
            within=lambda _, t: pyo.Binary if low_mw and t in horizon.today else pyo.UnitInterval,
        )
        block.start = pyo.Var(periods, within=pyo.UnitInterval)
        block.stop = pyo.Var(periods, within=pyo.UnitInterval)
        block.piece_mw = pyo.Var(
            periods, range(len(pieces)), bounds=lambda _, t, n: (0, pieces[n][0])
        )
        block.off_means_nothing = pyo.Constraint(
            block.piece_mw.index_set(),
            rule=lambda b, t, n: b.piece_mw[t, n] <= pieces[n][0] * b.on[t],
        )
        above_mw = [sum(block.piece_mw[t, n] for n in range(len(pieces))) for t in periods]
        self._add_commitment(block, horizon, state)
        self._add_ramps(block, horizon, state, above_mw, forced)
        for t in np.flatnonzero(horizon.starts_h < state.locked_h - 1e-9).tolist():
            block.on[t].bounds = (int(least_mw[t] > 0), int(state.on))
        block.power_mw = [-(low_mw * block.on[t] + above_mw[t]) for t in periods]
        block.derating = pyo.Constraint(
            np.flatnonzero(most_mw < self.max_power_mw).tolist(),
            rule=lambda b, t: -b.power_mw[t] <= float(most_mw[t]),
        )
        block.daily_fuel = pyo.ConstraintList()
        for day, allowed_mwh in zip(
            horizon.days, (state.allowed_mwh, self._daily_mwh), strict=False
        ):
            if self.daily_fuel_mwh:  # It overruns only by what its quickest stop burns.
                most_mwh = max(allowed_mwh, sum(float(least_mw[t]) * hours[t] for t in day))
                block.daily_fuel.add(-sum(block.power_mw[t] * hours[t] for t in day) <= most_mwh)
        on_eur_per_h = self.no_load_eur_per_h + float(self.cost_eur_per_h(np.array(low_mw)))
        block.cost_eur = [
            hours[t] * on_eur_per_h * block.on[t]
            + sum(hours[t] * slope * block.piece_mw[t, n] for n, (_, slope) in enumerate(pieces))
            + self.start_eur * block.start[t]
            + self.stop_eur * block.stop[t]
            for t in periods
        ]

    def _add_commitment(self, block: Block, horizon: Horizon, state: Running) -> None:
        """The tight formulation of Rajan and Takriti, for steps of any length."""
        starts_h, was_on = horizon.starts_h, int(state.on)

        def recent(t: int, span_h: float) -> range:
            return range(min(int(np.searchsorted(starts_h, starts_h[t] - span_h + 1e-9)), t), t + 1)

        block.switching = pyo.Constraint(
            horizon.periods,
            rule=lambda b, t: b.on[t] - (b.on[t - 1] if t else was_on) == b.start[t] - b.stop[t],
        )
        block.min_up_time = pyo.Constraint(
            horizon.periods,
            rule=lambda b, t: sum(b.start[s] for s in recent(t, self.min_up_h)) <= b.on[t],
        )
        block.min_down_time = pyo.Constraint(
            horizon.periods,
            rule=lambda b, t: sum(b.stop[s] for s in recent(t, self.min_down_h)) <= 1 - b.on[t],
        )

    def _add_ramps(
        self, block: Block, horizon: Horizon, state: Running, above_mw: list[Block], forced: Bools
    ) -> None:
        low_mw, (up_mw, down_mw) = self.min_power_mw, self._ramps_mw(horizon).tolist()
        before_mw = [state.output_mw - low_mw * state.on, *above_mw]
        span_mw = self.max_power_mw - low_mw
        block.ramp_up = pyo.Constraint(
            [t for t in horizon.periods if span_mw and up_mw[t] < self.max_power_mw],
            rule=lambda b, t: (
                above_mw[t] - before_mw[t]
                <= up_mw[t] * (b.on[t] - b.start[t]) + max(up_mw[t] - low_mw, 0) * b.start[t]
            ),
        )
        block.ramp_down = pyo.Constraint(
            [
                t
                for t in horizon.periods
                if span_mw and down_mw[t] < self.max_power_mw and not forced[t]
            ],
            rule=lambda b, t: (
                before_mw[t] - above_mw[t]
                <= down_mw[t] * (b.on[t] - b.start[t]) + max(down_mw[t] - low_mw, 0) * b.stop[t]
            ),
        )

    def unmanaged(self, horizon: Horizon, state: Running) -> Plan:
        """It stops as soon as it may."""
        return Plan.of(horizon, 0.0 - self._descent(horizon, state)[0])

    def violations(self, plan: Plan, horizon: Horizon, state: Running) -> Iterator[Breach]:
        output_mw, on = -plan.power_mw, self._on(plan, state.output_mw)
        most_mw = self._most_mw(state, plan.size)
        outside_mw = np.abs(output_mw - output_mw.clip(self.min_power_mw, most_mw) * on[1:])
        yield from broken(~(outside_mw <= TOLERANCE), "is outside its power range")
        levels_mw = np.append(state.output_mw, output_mw).clip(0, self.max_power_mw)
        switches, change_mw = on[1:] != on[:-1], np.diff(levels_mw)
        forced = levels_mw[:-1] > most_mw + TOLERANCE  # An outage overrides ramps and times.
        up_mw, down_mw = np.maximum(self._ramps_mw(horizon), self.min_power_mw * switches)
        yield from broken(change_mw > up_mw + TOLERANCE, "ramps up too fast")
        yield from broken((-change_mw > down_mw + TOLERANCE) & ~forced, "ramps down too fast")
        free_from_h, early = state.locked_h, np.zeros(plan.size, bool)
        for t in np.flatnonzero(switches):
            early[t] = horizon.starts_h[t] < free_from_h - TOLERANCE
            free_from_h = horizon.starts_h[t] + (self.min_up_h if on[t + 1] else self.min_down_h)
        yield from broken(early & ~forced, "switches before its minimum time")
        burnt_mwh = np.cumsum((output_mw * plan.hours)[horizon.today])
        if (over := burnt_mwh > state.allowed_mwh + TOLERANCE).any():
            least_mwh = (self._descent(horizon, state)[0] * plan.hours)[horizon.today].sum()
            extra_mwh = (burnt_mwh[-1] - state.allowed_mwh) / self.fuel_efficiency
            what = f"exceeds daily_fuel_mwh by {extra_mwh:.4g}"
            yield from broken(over, what, gives_way=bool(burnt_mwh[-1] <= least_mwh + TOLERANCE))

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        horizon = Horizon(tuple(plan.hours), (0,) * plan.size)
        meter_mw = outcome.readings(self.meter, plan.size)
        output_mw = self._follow(horizon, self.state(outcome), -plan.power_mw, -meter_mw)
        return Plan.of(horizon, 0.0 - output_mw)

    def _descent(self, horizon: Horizon, state: Running) -> tuple[Floats, Bools]:
        """The least output in each step, and where an outage forces it down."""
        none_mw = np.zeros(len(horizon.hours))
        least_mw = self._follow(horizon, state, none_mw, none_mw + np.nan)
        return least_mw, np.append(state.output_mw, least_mw[:-1]) > self._most_mw(
            state, none_mw.size
        )

    def _follow(
        self, horizon: Horizon, state: Running, wanted_mw: Floats, read_mw: Floats
    ) -> Floats:
        """The output that was read, and else the nearest to the wanted one that it can give."""
        low_mw, output_mw, locked_h, outputs_mw = (
            self.min_power_mw,
            state.output_mw,
            state.locked_h,
            [],
        )
        most_mw, (up_mw, down_mw) = self._most_mw(state, wanted_mw.size), self._ramps_mw(horizon)
        for t, hours in enumerate(horizon.hours):
            was_on, free = output_mw > self._running_mw, locked_h <= TOLERANCE
            if not np.isnan(read_mw[t]):
                mw = read_mw[t]
            elif not was_on and low_mw:
                starts = free and wanted_mw[t] > TOLERANCE
                mw = min(max(wanted_mw[t], low_mw), max(up_mw[t], low_mw), most_mw[t]) * starts
            elif (
                free
                and wanted_mw[t] <= TOLERANCE
                and output_mw <= max(down_mw[t], low_mw) + TOLERANCE
            ):
                mw = 0.0
            else:
                mw = min(
                    max(wanted_mw[t], output_mw - down_mw[t], low_mw),
                    max(output_mw, low_mw) + up_mw[t],
                    most_mw[t],
                )
            if np.isnan(read_mw[t]) and abs(mw - wanted_mw[t]) < 1e-6:
                mw = wanted_mw[t]
            if (mw > self._running_mw) != was_on:
                locked_h = self.min_down_h if was_on else self.min_up_h
            outputs_mw.append(mw)
            output_mw, locked_h = min(max(mw, 0.0), self.max_power_mw), locked_h - hours
        return np.array(outputs_mw, float)

    def _most_mw(self, state: Running, size: int) -> Floats:
        most_mw = self.max_power_mw * shares(state.available, size)
        return np.where(most_mw < self.min_power_mw, 0.0, most_mw)

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        on = self._on(plan, -before.power_mw[-1] if before.size else self.initial_mw)
        running = self.no_load_eur_per_h * on[1:] + self.cost_eur_per_h(
            (-plan.power_mw).clip(min=0)
        )
        switching = self.start_eur * (on[1:] & ~on[:-1]) + self.stop_eur * (on[:-1] & ~on[1:])
        costs_eur: Floats = running * plan.hours + switching
        return costs_eur

    @property
    def _daily_mwh(self) -> float:
        return (self.daily_fuel_mwh or inf) * self.fuel_efficiency

    @property
    def _running_mw(self) -> float:
        return max(self.min_power_mw / 2, TOLERANCE)

    def _on(self, plan: Plan, before_mw: float) -> np.ndarray:
        """Whether it runs, just before the plan and in each period."""
        return np.concatenate([[before_mw], -plan.power_mw]) > self._running_mw

    def _ramps_mw(self, horizon: Horizon) -> Floats:
        """The most that the output can rise, and fall, into each step."""
        hours = np.array(horizon.hours)
        between_h = (hours + np.concatenate([hours[:1], hours[:-1]])) / 2
        rates = [self.ramp_up_mw_per_h or inf, self.ramp_down_mw_per_h or inf]
        return np.outer(rates, between_h).clip(max=self.max_power_mw)
