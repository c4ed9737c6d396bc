"""A fleet of electric vehicles that share one kind of charger."""

from collections.abc import Hashable, Iterator
from datetime import timedelta
from functools import lru_cache
from math import ceil
from pathlib import Path
from statistics import NormalDist
from typing import ClassVar, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pyomo.core as pyo
from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Block, Context, FlexibleAsset, SessionResult, broken
from flexbid.assets.ev.charging import MODES, Charger
from flexbid.assets.ev.needs import Margins, Need, need_of
from flexbid.assets.ev.sessions import (
    MOST_DEVIATIONS,
    Pattern,
    Session,
    Stay,
    draw_day,
    draw_outcome,
)
from flexbid.assets.ev.table import read_sessions
from flexbid.assets.plan import Horizon, Plan
from flexbid.errors import SourceError
from flexbid.market.grid import Grid

# Dearer than any energy or the position band, and cheaper than overloading the connection.
_SHORTFALL_EUR_MWH = 10_000.0
_DEMAND_SHARE = 0.2  # Of the accepted risk. Arrival, departure and energy share the rest.
_SMALL_MWH = 1e-7


class Needs(NamedTuple):
    period_h: float
    needs: tuple[Need, ...]


class EvFleet(FlexibleAsset[Needs]):
    kind: Literal["ev_fleet"]
    charging: Literal["continuous", "bidirectional", "on_off", "block"] = "continuous"
    """Any power up to the limit, in both directions, full power or none, or one unbroken block."""
    max_charge_mw: float = Field(gt=0)
    """The power of one charger."""
    max_discharge_mw: float | None = Field(None, gt=0)
    """The same when feeding back, if it differs."""
    capacity_mwh: float = Field(gt=0)
    """One vehicle's battery."""
    min_mwh: float = Field(0.0, ge=0)
    """A vehicle is never discharged below this."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy released that is delivered."""
    wear_eur_mwh: float = Field(0.0, ge=0)
    """The cost of each MWh taken out of a vehicle."""
    sessions: Path | None = Field(None, repr=False)
    """A table of sessions."""
    patterns: tuple[Pattern, ...] = ()
    """Driving patterns to draw sessions from."""
    seed: int = 0
    """Another value draws other sessions and outcomes."""
    arrival_sd_minutes: float = Field(0.0, ge=0, le=240)
    """The standard deviation of an arrival from its expected time."""
    departure_sd_minutes: float = Field(0.0, ge=0, le=240)
    """The same for a departure."""
    arrival_sd_mwh: float = Field(0.0, ge=0)
    """The same for the energy on arrival."""
    miss_probability: float = Field(0.05, gt=0, lt=0.5)
    """The accepted probability that a vehicle leaves below a target that it could have reached."""

    serves_customers: ClassVar[bool] = True
    follows_plan: ClassVar[bool] = False

    @field_validator("sessions")
    @classmethod
    def _beside_the_configuration(cls, path: Path, info: ValidationInfo) -> Path:
        folder: Path = (info.context or {}).get("folder", Path())
        return folder / path

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.sessions is None) == (not self.patterns):
            raise ValueError("set either sessions, a table, or patterns to draw them from.")
        if self.min_mwh > self.capacity_mwh:
            raise ValueError(
                f"min_mwh = {self.min_mwh:g} is above capacity_mwh = {self.capacity_mwh:g}."
            )
        try:
            self._table()
        except SourceError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def memory_days(self) -> int:
        stays = (stay for s in self._table() for stay in (s.expected, s.actual or s.expected))
        days = [(stay.departure - stay.arrival).days for stay in stays]
        return 2 + max((each for each in days if each < 365), default=0)

    @property
    def demand_risk(self) -> float:
        return _DEMAND_SHARE * self.miss_probability

    def own_data(self, day_grid: Grid, zone: ZoneInfo) -> Hashable:
        return _sessions_around(self, self._table(), day_grid, zone)

    def state(self, context: Context) -> Needs:
        period_h, margins = context.day_grid.hours, self._margins(context.cautious)
        period_mwh = self.max_charge_mw * self.charge_efficiency * period_h
        left = context.day_grid.size - context.past.size
        needs = (
            need_of(session, actual, context, margins, period_mwh)
            for session, actual in self._stays(context)
            if session.booked_at is None or session.booked_at <= context.time
        )
        return Needs(period_h, tuple(need for need in needs if need and need.first < left))

    def add_to(self, block: Block, horizon: Horizon, state: Needs) -> None:
        charger, size = self._charger(horizon, state), len(horizon.hours)
        block.session = pyo.Block([need.key for need in state.needs])
        block.power_mw, block.cost_eur, block.deferred_mwh = ([0.0] * size for _ in range(3))
        block.parts, block.exclusive = {}, []
        for need in state.needs:
            charge = MODES[self.charging](block.session[need.key], need, charger)
            for t, gain_mwh in charge.gained.items():
                block.power_mw[t] += gain_mwh / (self.charge_efficiency * horizon.hours[t])
            for t, release_mwh in charge.released.items():
                block.power_mw[t] -= release_mwh * (self.discharge_efficiency / horizon.hours[t])
                block.cost_eur[t] += self.wear_eur_mwh * release_mwh
                block.exclusive.append((charge.gained[t], release_mwh))
            block.parts[need.key] = {
                t: mwh - charge.released.get(t, 0) for t, mwh in charge.gained.items()
            }
            block.cost_eur[-1] += _SHORTFALL_EUR_MWH * charge.short
            block.deferred_mwh[-1] += charge.tomorrow / self.charge_efficiency

    def unmanaged(self, horizon: Horizon, state: Needs) -> Plan:
        """Each vehicle charges at full power from its arrival."""
        charger, parts = self._charger(horizon, state), {}
        for need in state.needs:
            whole = self.charging in ("on_off", "block")
            wanted_mwh = (
                need.periods(charger.period_mwh) * charger.period_mwh if whole else need.missing_mwh
            )
            most_mwh = self._most_mwh(charger, need)
            parts[need.key] = np.diff(np.cumsum(most_mwh).clip(max=wanted_mwh), prepend=0)
        return self._plan(np.array(horizon.hours), parts)

    def violations(self, plan: Plan, horizon: Horizon, state: Needs) -> Iterator[str]:
        charger = self._charger(horizon, state)
        total_mw = self._plan(plan.hours, dict(plan.parts)).power_mw
        yield from broken(
            ~(np.abs(plan.power_mw - total_mw) <= TOLERANCE), "is not its vehicles' sum"
        )
        for key in plan.parts.keys() - {need.key for need in state.needs}:
            yield from broken(plan.parts[key] != 0, f"charges the absent {key}")
        release = (
            charger.discharge_mw / self.discharge_efficiency * state.period_h / charger.period_mwh
        )
        for need in state.needs:
            gains_mwh, most_mwh = plan.part(need.key), self._most_mwh(charger, need)
            beyond_mwh = np.maximum(gains_mwh - most_mwh, -gains_mwh - release * most_mwh)
            yield from broken(
                beyond_mwh > _SMALL_MWH * 10, f"exceeds the charger or stay of {need.key}"
            )
            stored_mwh = min(need.stored_mwh, self.capacity_mwh) + np.cumsum(gains_mwh)
            counts, whole = gains_mwh / charger.period_mwh, self.charging in ("on_off", "block")
            # A last period at full power may overshoot; the vehicle then stops by itself.
            too_full = stored_mwh > self.capacity_mwh + charger.period_mwh * whole + TOLERANCE
            too_empty = stored_mwh < min(self.min_mwh, need.stored_mwh) - TOLERANCE
            yield from broken(too_full | too_empty, f"takes {need.key} outside its battery's range")
            if whole:
                yield from broken(np.abs(counts - counts.round()) > 1e-3, f"modulates {need.key}")
            if self.charging == "block":
                starts = np.diff((counts > 1e-3).astype(int), prepend=int(need.charging)) > 0
                yield from broken(
                    np.cumsum(starts) + need.begun * starts > 1, f"restarts {need.key}"
                )

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        released_mwh = ((-gains).clip(min=0) for gains in plan.parts.values())
        return self.wear_eur_mwh * sum(released_mwh, np.zeros(plan.size))

    def deliver(self, plan: Plan, outcome: Context, room_mw: Floats) -> Plan:
        """A vehicle follows its set-point while it is there, and stops once it has enough."""
        stays = [(s, actual) for s, actual in self._stays(outcome) if s.key in plan.parts]
        period = timedelta(minutes=outcome.day_grid.minutes)
        wanted_mwh = np.array([plan.parts[s.key] for s, _ in stays]).reshape(len(stays), plan.size)
        stored_mwh = np.array([a.arrival_mwh + self._gained_mwh(s, outcome) for s, a in stays])
        target_mwh = np.array([session.target_mwh for session, _ in stays])
        arrive = np.array([(a.arrival - outcome.start) / period for _, a in stays])
        leave = np.array([(a.departure - outcome.start) / period for _, a in stays])
        gains_mwh = np.zeros_like(wanted_mwh)
        for t in range(plan.size):
            full_mwh = {
                "continuous": target_mwh,
                "bidirectional": np.full(len(stays), self.capacity_mwh),
            }.get(
                self.charging, np.where(stored_mwh < target_mwh - _SMALL_MWH, self.capacity_mwh, 0)
            )
            gains = wanted_mwh[:, t] * (np.minimum(leave, t + 1) - np.maximum(arrive, t)).clip(0, 1)
            gains = gains.clip(
                np.minimum(self.min_mwh - stored_mwh, 0), np.maximum(full_mwh - stored_mwh, 0)
            )
            drawn_mwh = gains.clip(min=0).sum() / self.charge_efficiency
            allowed_mwh = (
                room_mw[t] * plan.hours[t] - gains.clip(max=0).sum() * self.discharge_efficiency
            )
            if drawn_mwh > max(allowed_mwh, 0) + _SMALL_MWH:  # The site's load management steps in.
                gains = np.where(gains > 0, gains * max(allowed_mwh, 0) / drawn_mwh, gains)
            gains_mwh[:, t], stored_mwh = gains, stored_mwh + gains
        return self._plan(
            plan.hours, {s.key: row for (s, _), row in zip(stays, gains_mwh, strict=True)}
        )

    def sessions_ended(self, plan: Plan, outcome: Context) -> list[SessionResult]:
        grid, results = outcome.day_grid, []
        period = timedelta(minutes=grid.minutes)
        # A stay that began before the record did was not this fleet's to manage.
        since = grid.start - timedelta(hours=float(outcome.before.hours.sum()))
        for session, stay in self._stays(outcome):
            if grid.start < stay.departure <= min(grid.end, outcome.time) and stay.arrival >= since:
                managed_from = grid.start + ceil((stay.arrival - grid.start) / period) * period
                hours = max((stay.departure - managed_from) / period // 1, 0) * grid.hours
                most_mwh = stay.arrival_mwh + self.max_charge_mw * self.charge_efficiency * hours
                gained_mwh = self._gained_mwh(session, outcome) + plan.part(session.key).sum()
                results.append(
                    SessionResult(
                        *(session.vehicle, stay.arrival, stay.departure, stay.arrival_mwh),
                        target_mwh=session.target_mwh,
                        departure_mwh=round(float(stay.arrival_mwh + gained_mwh), 8),
                        attainable=most_mwh >= session.target_mwh,
                    )
                )
        return results

    def _table(self) -> tuple[Session, ...]:
        return read_sessions(self.sessions, self.capacity_mwh) if self.sessions else ()

    def _stays(self, context: Context) -> list[tuple[Session, Stay]]:
        """Each session with its outcome: as reported, else drawn (or as booked, if live)."""
        around = _sessions_around(self, self._table(), context.day_grid, context.zone)
        return [(s, s.actual or (s.expected if context.live else drawn)) for s, drawn in around]

    def _margins(self, cautious: bool) -> Margins:
        uncertain = np.count_nonzero(self.deviations)
        if not cautious or not uncertain:
            return Margins()
        z = NormalDist().inv_cdf(1 - (1 - _DEMAND_SHARE) * self.miss_probability / uncertain)
        late_in, early_out, emptier_mwh = (z * deviation for deviation in self.deviations)
        return Margins(timedelta(minutes=late_in), timedelta(minutes=early_out), emptier_mwh)

    @property
    def deviations(self) -> tuple[float, float, float]:
        return self.arrival_sd_minutes, self.departure_sd_minutes, self.arrival_sd_mwh

    def _charger(self, horizon: Horizon, state: Needs) -> Charger:
        feeds_back = self.charging == "bidirectional"
        return Charger(
            *(self.max_charge_mw, (self.max_discharge_mw or self.max_charge_mw) * feeds_back),
            *(self.charge_efficiency, self.discharge_efficiency, self.min_mwh, self.capacity_mwh),
            *(state.period_h, horizon),
        )

    def _plan(self, hours: Floats, parts: dict[str, Floats]) -> Plan:
        drawn_mwh = np.zeros(hours.size)
        for gains in parts.values():
            drawn_mwh += gains * np.where(
                gains > 0, 1 / self.charge_efficiency, self.discharge_efficiency
            )
        return Plan(hours, drawn_mwh / hours, np.full(hours.size, np.nan), parts)

    @staticmethod
    def _most_mwh(charger: Charger, need: Need) -> Floats:
        today, _ = charger.split(need.first, need.end)
        return charger.period_mwh * np.array(
            [today.get(t, 0) for t in charger.horizon.periods], float
        )

    @staticmethod
    def _gained_mwh(session: Session, context: Context) -> float:
        return float(context.before.part(session.key).sum() + context.past.part(session.key).sum())


def _sessions_around(
    fleet: EvFleet, table: tuple[Session, ...], grid: Grid, zone: ZoneInfo
) -> tuple[tuple[Session, Stay], ...]:
    """The sessions that can reach into the day, each with a drawn outcome."""
    sessions, day = list(table), grid.start.astimezone(zone).date()
    seed = f"{fleet.name} {fleet.seed}"
    for offset in range(-2, 2) if fleet.patterns else ():
        sessions += draw_day(
            fleet.patterns, fleet.capacity_mwh, seed, day + timedelta(offset), zone
        )
    reach = timedelta(minutes=MOST_DEVIATIONS * max(fleet.deviations[:2]) + 1)
    return tuple(
        (s, _drawn(s, fleet.deviations, fleet.capacity_mwh, seed))
        for s in sessions
        if any(
            stay.arrival - reach < grid.end and stay.departure + reach > grid.start
            for stay in (s.expected, s.actual or s.expected)
        )
    )


_drawn = lru_cache(maxsize=8192)(draw_outcome)
