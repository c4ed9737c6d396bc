"""What vehicles make of a plan, and how each session ends."""

from datetime import timedelta
from math import ceil

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Context, SessionResult
from flexbid.assets.ev.settings import SMALL_MWH, FleetSettings
from flexbid.plan import Plan


def deliver(fleet: FleetSettings, plan: Plan, outcome: Context, room_mw: Floats) -> Plan:
    """A vehicle follows its set-point while it is there, and stops once it has enough."""
    stays = [(s, actual) for s, actual in fleet.stays(outcome) if s.key in plan.parts]
    period = timedelta(minutes=outcome.day_grid.minutes)
    wanted_mwh = np.array([plan.parts[s.key] for s, _ in stays]).reshape(len(stays), plan.size)
    stored_mwh = np.array([a.arrival_mwh + fleet.gained_mwh(s, outcome) for s, a in stays])
    target_mwh = np.array([session.target_mwh for session, _ in stays])
    arrive = np.array([(a.arrival - outcome.start) / period for _, a in stays])
    leave = np.array([(a.departure - outcome.start) / period for _, a in stays])
    gains_mwh = np.zeros_like(wanted_mwh)
    for t in range(plan.size):
        full_mwh = {
            "continuous": target_mwh,
            "bidirectional": np.full(len(stays), fleet.capacity_mwh),
        }.get(fleet.charging, np.where(stored_mwh < target_mwh - SMALL_MWH, fleet.capacity_mwh, 0))
        gains = wanted_mwh[:, t] * (np.minimum(leave, t + 1) - np.maximum(arrive, t)).clip(0, 1)
        gains = gains.clip(
            np.minimum(fleet.min_mwh - stored_mwh, 0), np.maximum(full_mwh - stored_mwh, 0)
        )
        drawn_mwh = gains.clip(min=0).sum() / fleet.charge_efficiency
        allowed_mwh = (
            room_mw[t] * plan.hours[t] - gains.clip(max=0).sum() * fleet.discharge_efficiency
        )
        if drawn_mwh > max(allowed_mwh, 0) + SMALL_MWH:  # The site's load management steps in.
            gains = np.where(gains > 0, gains * max(allowed_mwh, 0) / drawn_mwh, gains)
        gains_mwh[:, t], stored_mwh = gains, stored_mwh + gains
    return fleet.plan_of(
        plan.hours, {s.key: row for (s, _), row in zip(stays, gains_mwh, strict=True)}
    )


def sessions_ended(fleet: FleetSettings, plan: Plan, outcome: Context) -> list[SessionResult]:
    grid, results = outcome.day_grid, []
    period = timedelta(minutes=grid.minutes)
    # A stay that began before the record did was not this fleet's to manage.
    since = grid.start - timedelta(hours=float(outcome.before.hours.sum()))
    for session, stay in fleet.stays(outcome):
        if grid.start < stay.departure <= min(grid.end, outcome.time) and stay.arrival >= since:
            managed_from = grid.start + ceil((stay.arrival - grid.start) / period) * period
            hours = max((stay.departure - managed_from) / period // 1, 0) * grid.hours
            most_mwh = stay.arrival_mwh + fleet.max_charge_mw * fleet.charge_efficiency * hours
            gained_mwh = fleet.gained_mwh(session, outcome) + plan.part(session.key).sum()
            results.append(
                SessionResult(
                    *(session.vehicle, stay.arrival, stay.departure, stay.arrival_mwh),
                    target_mwh=session.target_mwh,
                    departure_mwh=round(float(stay.arrival_mwh + gained_mwh), 8),
                    attainable=most_mwh >= session.target_mwh - SMALL_MWH / 100,
                )
            )
    return results
