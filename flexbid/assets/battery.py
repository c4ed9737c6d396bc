"""A battery with constant losses."""

from collections.abc import Iterator
from datetime import timedelta
from math import inf, isnan
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Breach, Context, FlexibleAsset, broken, shares
from flexbid.assets.reserve import HoldsReserve, Readiness
from flexbid.grid import Grid
from flexbid.inputs import Reads
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

# Its own charge gives way before a customer's energy does, whatever is lost between the two.
_OWN_PROMISE = 0.75
_MEASURING_ERROR = 0.02  # Of the capacity.
_FIRST_READING = timedelta(days=7)


class Charge(NamedTuple):
    stored_mwh: float
    released_mwh: float = 0.0
    """Taken out of the cells so far today."""
    midnight_mwh: float = 0.0
    """The charge that the day began with, if it carries over."""
    available: tuple[float, ...] = ()


class Battery(FlexibleAsset[Charge], HoldsReserve):
    kind: Literal["battery"]
    max_power_mw: float | None = Field(None, gt=0)
    """The limit on charging and on discharging, at the grid side."""
    max_charge_mw: float | None = Field(None, gt=0)
    """A separate limit on charging."""
    max_discharge_mw: float | None = Field(None, gt=0)
    """A separate limit on discharging."""
    capacity_mwh: float = Field(gt=0)
    """The most that it holds."""
    min_mwh: float = Field(0.0, ge=0)
    """The least that it may hold."""
    initial_mwh: float = Field(0.0, ge=0)
    """The charge at the start of the first day."""
    final_mwh: float | None = Field(None, ge=0)
    """The charge at the end of each day, and so at the start of the next. Else `initial_mwh`."""
    carry_over: bool = False
    """Leave the charge at midnight free, and start the next day from it."""
    max_daily_cycles: float | None = Field(None, gt=0)
    """How often a day it may release the energy between `min_mwh` and `capacity_mwh`."""
    state_of_charge: Annotated[str | None, Reads("share", measures=True)] = None
    """A series of its measured charge as each period ends, as a share of `capacity_mwh`."""
    stored_meter: Annotated[str | None, Reads("MWh stored", measures=True)] = None
    """The same as energy, from a source in `MWh stored` or `kWh stored`."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy released that is delivered."""
    self_discharge_per_day: float = Field(0.0, ge=0, lt=1)
    """The share of the charge that is lost in a day at rest."""
    wear_eur_mwh: float = Field(0.0, ge=0)
    """The cost of each MWh delivered."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self._charge_mw and self._discharge_mw):
            raise ValueError("set max_power_mw, or both max_charge_mw and max_discharge_mw.")
        if self.carry_over and self.final_mwh is not None:
            raise ValueError("final_mwh fixes the charge that carry_over leaves free. Remove one.")
        if self.state_of_charge and self.stored_meter:
            raise ValueError("state_of_charge and stored_meter measure the same. Remove one.")
        for key, mwh in (("initial_mwh", self.initial_mwh), ("final_mwh", self._final_mwh)):
            if mwh > self.capacity_mwh:
                raise ValueError(
                    f"{key} = {mwh:g} is above capacity_mwh = {self.capacity_mwh:g}. "
                    "Lower the first or raise the second."
                )
            if mwh < self.min_mwh:
                raise ValueError(f"{key} = {mwh:g} is below min_mwh = {self.min_mwh:g}. Raise it.")
        leak_mw = -np.log(self._kept(1.0)) * max(self._final_mwh, self.initial_mwh)
        if leak_mw >= self._charge_mw * self.charge_efficiency:
            raise ValueError(
                f"self_discharge_per_day = {self.self_discharge_per_day:g} loses {leak_mw:g} MW, "
                f"more than charging at {self._charge_mw:g} MW restores. Lower it."
            )
        return self

    @property
    def memory_days(self) -> int:
        return int(self.carry_over or self._final_mwh != self.initial_mwh)

    @property
    def power_range_mw(self) -> tuple[float, float]:
        return -self._discharge_mw, self._charge_mw

    def state(self, context: Context) -> Charge:
        midnight_mwh, past = self._midnight_mwh(context), context.past
        stored_mwh = float(past.stored_mwh[-1]) if past.size else midnight_mwh
        # Rounding in one day's sums must not make the next day another problem.
        for mwh in (self._final_mwh, self.min_mwh, self.capacity_mwh):
            stored_mwh = mwh if abs(stored_mwh - mwh) < 1e-7 else stored_mwh
        released_mwh = float(self._released_mwh(past).sum()) if self.max_daily_cycles else 0.0
        return Charge(stored_mwh, released_mwh, midnight_mwh * self.carry_over, context.available)

    def add_to(self, block: Block, horizon: Horizon, state: Charge) -> None:
        periods, hours = horizon.periods, horizon.hours
        share = shares(state.available, len(hours)).tolist()
        floor_mwh, ceiling_mwh = (bound.tolist() for bound in self._range_mwh(horizon, state))
        block.charge_mw = pyo.Var(periods, bounds=lambda _, t: (0, self._charge_mw * share[t]))
        block.discharge_mw = pyo.Var(
            periods, bounds=lambda _, t: (0, self._discharge_mw * share[t])
        )
        block.stored_mwh = pyo.Var(periods, bounds=lambda _, t: (floor_mwh[t], ceiling_mwh[t]))
        out_mwh = [block.discharge_mw[t] * (hours[t] / self.discharge_efficiency) for t in periods]

        def energy_balance(b: Block, t: int) -> Block:
            kept_mwh = self._kept(hours[t]) * (b.stored_mwh[t - 1] if t else state.stored_mwh)
            in_mwh = self.charge_efficiency * hours[t] * b.charge_mw[t]
            return b.stored_mwh[t] == kept_mwh + in_mwh - out_mwh[t]

        block.energy_balance = pyo.Constraint(periods, rule=energy_balance)
        if self.max_daily_cycles:
            block.daily_cycles = pyo.Constraint(
                [day[0] for day in horizon.days],
                rule=lambda _, first: (
                    sum(out_mwh[t] for t in horizon.days[first > 0])
                    <= self._releasable_mwh(0.0 if first else state.released_mwh)
                ),
            )
        astray = [t for t in periods if (floor_mwh[t], ceiling_mwh[t]) != self._limits_mwh]
        self._add_promises(block, horizon, state, astray)
        block.power_mw = [block.charge_mw[t] - block.discharge_mw[t] for t in periods]
        if self.wear_eur_mwh:
            block.cost_eur = [self.wear_eur_mwh * hours[t] * block.discharge_mw[t] for t in periods]
        # At negative prices, burning energy in the converter pays.
        block.exclusive = [(block.charge_mw[t], block.discharge_mw[t]) for t in horizon.today]

    def _add_promises(
        self, block: Block, horizon: Horizon, state: Charge, astray: list[int]
    ) -> None:
        """Be back within the limits as soon as may be, and end each day on target."""
        # Today's weights add up to one, so that recovery comes before the position.
        weights = [
            share * horizon.hours[t] / sum(horizon.hours[day.start : day.stop])
            for day, share in zip(horizon.days, (1.0, 0.25), strict=False)
            for t in day
        ]
        wanted = {t: (*self._limits_mwh, weights[t]) for t in astray}
        if self.carry_over:  # Tomorrow's end is held, so that the horizon neither earns nor spends.
            end_mwh = float(np.clip(state.midnight_mwh, *self._limits_mwh))
            wanted[horizon.periods[-1]] = (end_mwh, end_mwh, 0.5)
        else:
            wanted |= {day[-1]: (self._final_mwh, self._final_mwh, 1.0) for day in horizon.days}
        block.over_mwh = pyo.Var(list(wanted), bounds=(0, None))
        block.under_mwh = pyo.Var(list(wanted), bounds=(0, None))
        block.promise = pyo.Constraint(
            list(wanted),
            rule=lambda b, t: (
                wanted[t][0],
                b.stored_mwh[t] - b.over_mwh[t] + b.under_mwh[t],
                wanted[t][1],
            ),
        )
        block.shortfall_mwh = [0.0] * len(horizon.hours)
        for t, (_, _, weight) in wanted.items():
            block.shortfall_mwh[t] = (
                _OWN_PROMISE * weight * (block.over_mwh[t] + block.under_mwh[t])
            )

    def unmanaged(self, horizon: Horizon, state: Charge) -> Plan:
        """Idle, but for making good its losses and heading for the final charge."""
        charge_mwh, stored_mwh, power_mw = state.stored_mwh, [], []
        (down_mw, up_mw), share = self._gain_limits_mw, shares(state.available, len(horizon.hours))
        for day in horizon.days:
            left_h = sum(horizon.hours[t] * share[t] for t in day)
            releasable_mwh = self._releasable_mwh(0.0 if day[0] else state.released_mwh)
            for t in day:
                hours, end_mwh = (
                    horizon.hours[t],
                    charge_mwh if self.carry_over else self._final_mwh,
                )
                wanted_mwh = charge_mwh + (end_mwh - charge_mwh) * hours * share[t] / max(
                    left_h, 1e-9
                )
                wanted_mwh = min(max(wanted_mwh, self.min_mwh), self.capacity_mwh)
                kept_mwh, most_out_mw = charge_mwh * self._kept(hours), releasable_mwh / hours
                gain_mw = max((wanted_mwh - kept_mwh) / hours, down_mw * share[t], -most_out_mw)
                gain_mw = min(gain_mw, up_mw * share[t])
                efficiency = (
                    1 / self.charge_efficiency if gain_mw > 0 else self.discharge_efficiency
                )
                charge_mwh, left_h = kept_mwh + gain_mw * hours, left_h - hours * share[t]
                releasable_mwh += min(gain_mw, 0) * hours
                stored_mwh.append(charge_mwh)
                power_mw.append(gain_mw * efficiency)
        return Plan.of(horizon, np.array(power_mw), np.array(stored_mwh))

    def violations(
        self, plan: Plan, horizon: Horizon, state: Charge, slack_mwh: float = TOLERANCE
    ) -> Iterator[Breach]:
        power_mw, stored_mwh, share = (
            plan.power_mw,
            plan.stored_mwh,
            shares(state.available, plan.size),
        )
        kept_mwh = np.concatenate([[state.stored_mwh], stored_mwh[:-1]]) * [
            *map(self._kept, plan.hours)
        ]
        unexplained_mwh = np.abs(stored_mwh - kept_mwh - self._gains_mwh(plan))
        too_fast = np.maximum(
            power_mw - self._charge_mw * share, -power_mw - self._discharge_mw * share
        )
        yield from broken(too_fast > TOLERANCE, "exceeds max_power_mw")
        yield from broken(~(unexplained_mwh <= slack_mwh), "breaks the energy balance")
        floor_mwh, ceiling_mwh = self._range_mwh(horizon, state)
        for outside_mwh, needless_mwh, what in (
            (self.min_mwh - stored_mwh, floor_mwh - stored_mwh, "is below min_mwh"),
            (stored_mwh - self.capacity_mwh, stored_mwh - ceiling_mwh, "exceeds capacity_mwh"),
        ):
            yield from broken(
                outside_mwh > TOLERANCE, what, gives_way=not (needless_mwh > TOLERANCE).any()
            )
        released_mwh = np.cumsum(self._released_mwh(plan)[horizon.today])
        cycled = released_mwh > self._releasable_mwh(state.released_mwh) + TOLERANCE
        yield from broken(cycled, "exceeds max_daily_cycles")
        last = horizon.today[-1]
        if not self.carry_over and abs(stored_mwh[last] - self._final_mwh) > slack_mwh:
            what = (
                f"ends the day at {round(stored_mwh[last], 6) + 0.0:g} MWh, not {self._final_mwh:g}"
            )
            yield Breach(what, (last,), gives_way=True)

    def most_reserve_mw(self, ready: Readiness) -> float:
        usable_mwh = min(self.capacity_mwh - self.min_mwh, self._releasable_mwh(0.0))
        swing_mw = min(self._discharge_mw, self.inverter_mva or inf) + self._charge_mw
        return min(swing_mw, usable_mwh * self.discharge_efficiency / ready.lasts_h)

    def add_reserve(self, block: Block, horizon: Horizon, state: Charge, ready: Readiness) -> None:
        periods, hours = horizon.periods, horizon.hours
        out_mw = self._out_mw(state, len(hours)).tolist()
        # No lower bound, as a charge below `min_mwh` must leave the block a solution.
        block.reserve_mw = pyo.Var(periods)
        drawn_mwh = [
            block.reserve_mw[t] * ready.lasts_h / self.discharge_efficiency for t in periods
        ]
        charges_mwh = [max(state.stored_mwh, self.min_mwh), *block.stored_mwh.values()]
        block.reserve_power = pyo.Constraint(
            periods, rule=lambda b, t: b.reserve_mw[t] - b.power_mw[t] <= out_mw[t]
        )
        block.reserve_charge = pyo.Constraint(
            periods,
            (0, 1),
            rule=lambda _, t, end: drawn_mwh[t] <= charges_mwh[t + end] - self.min_mwh,
        )
        block.reserve_cycles = pyo.ConstraintList()
        for day in horizon.days if self.max_daily_cycles else ():
            left_mwh = self._releasable_mwh(0.0 if day[0] else state.released_mwh)
            for t in day:
                left_mwh -= block.discharge_mw[t] * (hours[t] / self.discharge_efficiency)
                block.reserve_cycles.add(drawn_mwh[t] <= left_mwh)

    def reserve_mw(self, plan: Plan, horizon: Horizon, state: Charge, ready: Readiness) -> Floats:
        """All of it needs charge behind it, at both ends of the step."""
        charges_mwh = np.append(state.stored_mwh, plan.stored_mwh)
        left_mwh = [
            self._releasable_mwh(0.0 if day[0] else state.released_mwh)
            - np.cumsum(self._released_mwh(plan)[day])
            for day in horizon.days
        ]
        usable_mwh = np.minimum(
            np.minimum(charges_mwh[:-1], charges_mwh[1:]) - self.min_mwh, np.concatenate(left_mwh)
        )
        held_mw: Floats = np.minimum(
            self._out_mw(state, plan.size) + plan.power_mw,
            usable_mwh * self.discharge_efficiency / ready.lasts_h,
        )
        return held_mw.clip(min=0)

    def _out_mw(self, state: Charge, size: int) -> Floats:
        return (self._discharge_mw * shares(state.available, size)).clip(
            max=self.inverter_mva or inf
        )

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        costs_eur: Floats = self.wear_eur_mwh * (-plan.power_mw).clip(min=0) * plan.hours
        return costs_eur

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        """It stops when full or empty. A measured charge is believed, whatever the limits."""
        state, share = self.state(outcome), shares(outcome.available, plan.size).tolist()
        meter_mw = outcome.readings(self.meter, plan.size).tolist()
        levels_mwh = self._read_mwh(
            outcome, outcome.day_grid.part(outcome.past.size - 1, plan.size + 1)
        ).tolist()
        (down_mw, up_mw), hours = self._gain_limits_mw, outcome.day_grid.hours
        charge_mwh, left_mwh = state.stored_mwh, self._releasable_mwh(state.released_mwh)
        power_mw, stored_mwh, keeps = [], [], self._kept(hours)
        for t, mw in enumerate(plan.power_mw.tolist()):
            kept_mwh = charge_mwh * keeps
            if isnan(meter_mw[t]):
                in_mwh = min(up_mw * share[t] * hours, max(self.capacity_mwh - kept_mwh, 0))
                out_mwh = min(
                    -down_mw * share[t] * hours, max(min(kept_mwh - self.min_mwh, left_mwh), 0)
                )
                possible_mw = min(
                    max(mw, -out_mwh * self.discharge_efficiency / hours),
                    in_mwh / self.charge_efficiency / hours,
                )
                mw = possible_mw + 0.0 if abs(possible_mw - mw) > 1e-7 else mw
                mw = self._shown_mw(mw, levels_mwh[t + 1] - levels_mwh[t] * keeps, hours)
            else:
                mw = meter_mw[t]
            gain_mwh = (
                mw * hours * (self.charge_efficiency if mw > 0 else 1 / self.discharge_efficiency)
            )
            # A meter's small errors add up, and only a full or an empty battery corrects them.
            charge_mwh = min(max(kept_mwh + gain_mwh, 0.0), max(self.capacity_mwh, kept_mwh))
            charge_mwh = charge_mwh if isnan(levels_mwh[t + 1]) else levels_mwh[t + 1]
            left_mwh += min(gain_mwh, 0)
            power_mw.append(mw)
            stored_mwh.append(charge_mwh)
        return Plan(plan.hours, np.array(power_mw), np.array(stored_mwh))

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach]:
        measured = outcome.live and (self.meter or self.state_of_charge or self.stored_meter)
        slack_mwh = _MEASURING_ERROR * self.capacity_mwh if measured else TOLERANCE
        horizon = Horizon.of(outcome.day_grid, outcome.zone)
        return self.violations(delivered, horizon, self.state(outcome), slack_mwh)

    def _shown_mw(self, ordered_mw: float, gain_mwh: float, hours: float) -> float:
        """The power that two readings of the charge show, where they contradict the order."""
        factor = 1 / self.charge_efficiency if gain_mwh > 0 else self.discharge_efficiency
        shown_mw = gain_mwh * factor / hours
        if not abs(shown_mw - ordered_mw) * hours > _MEASURING_ERROR * self.capacity_mwh:
            return ordered_mw
        return min(max(shown_mw, -self._discharge_mw), self._charge_mw)

    def _midnight_mwh(self, context: Context) -> float:
        if context.before.size:
            return float(context.before.stored_mwh[-1])
        day = context.day_grid
        read_mwh = self._read_mwh(
            context, Grid.between(day.start - _FIRST_READING, day.start, day.minutes)
        )
        return float([self.initial_mwh, *read_mwh[~np.isnan(read_mwh)]][-1])

    def _read_mwh(self, context: Context, grid: Grid) -> Floats:
        series = self.state_of_charge or self.stored_meter
        if series is None or context.measurements is None:
            return np.full(grid.size, np.nan)
        return context.measurements.levels(series, grid) * (
            self.capacity_mwh if self.state_of_charge else 1
        )

    def _range_mwh(self, horizon: Horizon, state: Charge) -> tuple[Floats, Floats]:
        """The limits, widened to where standing still leaves a charge that it cannot hold."""
        idle_mwh = state.stored_mwh * np.cumprod([*map(self._kept, horizon.hours)])
        exposed = state.stored_mwh < self.min_mwh or bool(state.available)
        return np.minimum(self.min_mwh, idle_mwh if exposed else np.inf + idle_mwh), np.maximum(
            self.capacity_mwh, idle_mwh
        )

    def _released_mwh(self, plan: Plan) -> Floats:
        return (-self._gains_mwh(plan)).clip(min=0)

    def _releasable_mwh(self, released_mwh: float) -> float:
        if self.max_daily_cycles is None:
            return np.inf
        return max(self.max_daily_cycles * (self.capacity_mwh - self.min_mwh) - released_mwh, 0.0)

    @property
    def _limits_mwh(self) -> tuple[float, float]:
        return self.min_mwh, self.capacity_mwh

    @property
    def _charge_mw(self) -> float:
        return self.max_charge_mw or self.max_power_mw or 0.0

    @property
    def _discharge_mw(self) -> float:
        return self.max_discharge_mw or self.max_power_mw or 0.0

    @property
    def _final_mwh(self) -> float:
        return self.initial_mwh if self.final_mwh is None else self.final_mwh

    @property
    def _gain_limits_mw(self) -> tuple[float, float]:
        return (
            -self._discharge_mw / self.discharge_efficiency,
            self._charge_mw * self.charge_efficiency,
        )

    def _kept(self, hours: float) -> float:
        return float((1 - self.self_discharge_per_day) ** (hours / 24))

    def _gains_mwh(self, plan: Plan) -> Floats:
        factors = np.where(plan.power_mw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return plan.power_mw * factors * plan.hours
