"""A fleet of electric vehicles that share one kind of charger."""

from collections.abc import Iterator
from datetime import timedelta
from statistics import NormalDist

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block, Breach, Context, SessionResult
from flexbid.assets.ev import checks, delivery
from flexbid.assets.ev.charging import MODES
from flexbid.assets.ev.needs import Margins, need_of
from flexbid.assets.ev.settings import SMALL_MWH, FleetSettings, Needs
from flexbid.optimization import pyo
from flexbid.plan import Horizon, Plan

_DEMAND_SHARE = 0.2  # Of the accepted risk. Arrival, departure and energy share the rest.


class EvFleet(FleetSettings):
    @property
    def demand_risk(self) -> float:
        return _DEMAND_SHARE * self.miss_probability

    def state(self, context: Context) -> Needs:
        period_h, margins = context.day_grid.hours, self._margins(context.cautious)
        period_mwh = self.max_charge_mw * self.charge_efficiency * period_h
        left = context.day_grid.size - context.past.size + context.ahead / timedelta(hours=period_h)
        needs = (
            need_of(session, actual, context, margins, period_mwh)
            for session, actual in self.stays(context)
            if session.booked_at is None or session.booked_at <= context.time
        )
        return Needs(period_h, tuple(n for n in needs if n and n.first < left), context.available)

    def add_to(self, block: Block, horizon: Horizon, state: Needs) -> None:
        charger, size = self.charger(horizon, state), len(horizon.hours)
        block.session = pyo.Block([need.key for need in state.needs])
        block.power_mw, block.cost_eur, block.shortfall_mwh = ([0.0] * size for _ in range(3))
        block.parts, block.exclusive = {}, []
        for need in state.needs:
            own = block.session[need.key]
            charge = MODES[self.charging](own, need, charger)
            for t, gain_mwh in charge.gained.items():
                block.power_mw[t] += gain_mwh / (self.charge_efficiency * horizon.hours[t])
            for t, release_mwh in charge.released.items():
                block.power_mw[t] -= release_mwh * (self.discharge_efficiency / horizon.hours[t])
                block.cost_eur[t] += self.wear_eur_mwh * release_mwh
                block.exclusive += [(charge.gained[t], release_mwh)] * (t in horizon.today)
            block.parts[need.key] = {
                t: mwh - charge.released.get(t, 0) for t, mwh in charge.gained.items()
            }
            own.short_mwh = pyo.Var(bounds=(0, None))
            gained_mwh, due_mwh = (
                sum(block.parts[need.key].values()),
                charger.due_mwh(need, whole=self.is_on_off),
            )
            own.target = pyo.Constraint(expr=gained_mwh + own.short_mwh >= due_mwh)
            block.shortfall_mwh[-1] += own.short_mwh

    def unmanaged(self, horizon: Horizon, state: Needs) -> Plan:
        """Each vehicle charges at full power from its arrival, until it has enough."""
        charger, parts = self.charger(horizon, state), {}
        for need in state.needs:
            most_mwh = charger.most_mwh(need.first, need.end)
            gains_mwh = np.diff(np.cumsum(most_mwh).clip(max=need.missing_mwh), prepend=0)
            if self.is_on_off:
                period_mwh = (charger.period_mwh * charger.shares).clip(min=1e-12)
                gains_mwh = np.ceil(((gains_mwh - SMALL_MWH) / period_mwh).clip(min=0)) * period_mwh
            parts[need.key] = gains_mwh
        return self.plan_of(np.array(horizon.hours), parts)

    def violations(self, plan: Plan, horizon: Horizon, state: Needs) -> Iterator[Breach]:
        return checks.violations(self, plan, horizon, state)

    def costs_eur(self, plan: Plan, before: Plan) -> Floats:
        released_mwh = ((-gains).clip(min=0) for gains in plan.parts.values())
        return self.wear_eur_mwh * sum(released_mwh, np.zeros(plan.size))

    def deliver(self, plan: Plan, outcome: Context) -> Plan:
        return delivery.deliver(self, plan, outcome)

    def review(self, delivered: Plan, outcome: Context) -> Iterator[Breach | SessionResult]:
        return delivery.review(self, delivered, outcome)

    def _margins(self, cautious: bool) -> Margins:
        uncertain = np.count_nonzero(self.deviations)
        if not cautious or not uncertain:
            return Margins()
        z = NormalDist().inv_cdf(1 - (1 - _DEMAND_SHARE) * self.miss_probability / uncertain)
        late_in, early_out, emptier_mwh = (z * deviation for deviation in self.deviations)
        return Margins(timedelta(minutes=late_in), timedelta(minutes=early_out), emptier_mwh)
