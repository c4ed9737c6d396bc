"""A fleet of electric vehicles that share one kind of charger."""

from collections.abc import Iterator
from datetime import timedelta
from statistics import NormalDist

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block, Context, SessionResult
from flexbid.assets.ev import checks, delivery
from flexbid.assets.ev.charging import MODES
from flexbid.assets.ev.needs import Margins, need_of
from flexbid.assets.ev.settings import FleetSettings, Needs
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

# Dearer than any energy or the position band, and cheaper than overloading the connection.
_SHORTFALL_EUR_MWH = 10_000.0
_DEMAND_SHARE = 0.2  # Of the accepted risk. Arrival, departure and energy share the rest.


class EvFleet(FleetSettings):
    @property
    def demand_risk(self) -> float:
        return _DEMAND_SHARE * self.miss_probability

    def state(self, context: Context) -> Needs:
        period_h, margins = context.day_grid.hours, self._margins(context.cautious)
        period_mwh = self.max_charge_mw * self.charge_efficiency * period_h
        left = context.day_grid.size - context.past.size
        needs = (
            need_of(session, actual, context, margins, period_mwh)
            for session, actual in self.stays(context)
            if session.booked_at is None or session.booked_at <= context.time
        )
        return Needs(period_h, tuple(need for need in needs if need and need.first < left))

    def add_to(self, block: Block, horizon: Horizon, state: Needs) -> None:
        charger, size = self.charger(horizon, state), len(horizon.hours)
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
        charger, parts = self.charger(horizon, state), {}
        for need in state.needs:
            whole = self.charging in ("on_off", "block")
            wanted_mwh = (
                need.periods(charger.period_mwh) * charger.period_mwh if whole else need.missing_mwh
            )
            most_mwh = self.most_mwh(charger, need)
            parts[need.key] = np.diff(np.cumsum(most_mwh).clip(max=wanted_mwh), prepend=0)
        return self.plan_of(np.array(horizon.hours), parts)

    def violations(self, plan: Plan, horizon: Horizon, state: Needs) -> Iterator[str]:
        return checks.violations(self, plan, horizon, state)

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        released_mwh = ((-gains).clip(min=0) for gains in plan.parts.values())
        return self.wear_eur_mwh * sum(released_mwh, np.zeros(plan.size))

    def deliver(self, plan: Plan, outcome: Context, room_mw: Floats) -> Plan:
        return delivery.deliver(self, plan, outcome, room_mw)

    def sessions_ended(self, plan: Plan, outcome: Context) -> list[SessionResult]:
        return delivery.sessions_ended(self, plan, outcome)

    def _margins(self, cautious: bool) -> Margins:
        uncertain = np.count_nonzero(self.deviations)
        if not cautious or not uncertain:
            return Margins()
        z = NormalDist().inv_cdf(1 - (1 - _DEMAND_SHARE) * self.miss_probability / uncertain)
        late_in, early_out, emptier_mwh = (z * deviation for deviation in self.deviations)
        return Margins(timedelta(minutes=late_in), timedelta(minutes=early_out), emptier_mwh)
