"""What vehicles make of a plan, and how each session ends."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from math import ceil

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import TOLERANCE, Breach, Context, SessionResult, broken, shares
from flexbid.assets.ev.checks import missed_targets
from flexbid.assets.ev.settings import SMALL_MWH, FleetSettings
from flexbid.plan import Plan

_MEASURING_ERROR = 0.05  # Of its peak, or of one charger's power.


def deliver(fleet: FleetSettings, plan: Plan, outcome: Context) -> Plan:
    """A vehicle follows its set-point while it is there, and stops once it has enough."""
    meter_mw, hours = outcome.readings(fleet.meter, plan.size), outcome.day_grid.hours
    stays = [
        (session, session.as_known(stay, outcome.time))
        for session, stay in fleet.stays(outcome)
        if session.key in plan.parts or not np.isnan(meter_mw).all()
    ]
    period = timedelta(minutes=outcome.day_grid.minutes)
    wanted_mwh = np.array([plan.part(s.key) for s, _ in stays]).reshape(len(stays), plan.size)
    stored_mwh = np.array([a.arrival_mwh + fleet.gained_mwh(s, outcome) for s, a in stays])
    target_mwh = np.array([session.target_mwh for session, _ in stays])
    arrive = np.array([(a.arrival - outcome.start) / period for _, a in stays])
    leave = np.array([(a.departure - outcome.start) / period for _, a in stays])
    feeds_back = fleet.charging == "bidirectional"
    in_mwh = fleet.max_charge_mw * fleet.charge_efficiency * hours
    out_mwh = (
        (fleet.max_discharge_mw or fleet.max_charge_mw)
        / fleet.discharge_efficiency
        * hours
        * feeds_back
    )
    gains_mwh, share = np.zeros_like(wanted_mwh), shares(outcome.available, plan.size)
    for t in np.flatnonzero(wanted_mwh.any(axis=0) | ~np.isnan(meter_mw)):
        there = (np.minimum(leave, t + 1) - np.maximum(arrive, t)).clip(0, 1)
        least = np.maximum(-out_mwh * there, np.minimum(fleet.min_mwh - stored_mwh, 0))
        most = np.minimum(in_mwh * there, np.maximum(fleet.capacity_mwh - stored_mwh, 0))
        enough = np.minimum(most, np.maximum(target_mwh - stored_mwh, 0))
        taken = most * (enough > SMALL_MWH) if fleet.is_on_off else most if feeds_back else enough
        gains = wanted_mwh[:, t].clip(-out_mwh * share[t], in_mwh * share[t]) * there
        gains = gains.clip(least, taken)
        if not np.isnan(meter_mw[t]):
            gains = _shared_out(fleet, gains, meter_mw[t] * hours, least, enough, most)
        gains_mwh[:, t], stored_mwh = gains, stored_mwh + gains
    parts = {s.key: row for (s, _), row in zip(stays, gains_mwh, strict=True) if row.any()}
    done = fleet.plan_of(plan.hours, parts)
    return replace(done, power_mw=np.where(np.isnan(meter_mw), done.power_mw, meter_mw))


def _shared_out(
    fleet: FleetSettings,
    gains: Floats,
    read_mwh: float,
    least: Floats,
    enough: Floats,
    most: Floats,
) -> Floats:
    """One meter serves all vehicles. They share its departure from the set-points in proportion."""

    def drawn_mwh(gains: Floats) -> float:
        return float(
            gains.clip(min=0).sum() / fleet.charge_efficiency
            + gains.clip(max=0).sum() * fleet.discharge_efficiency
        )

    if read_mwh < drawn_mwh(gains):
        stages = [gains.clip(max=0), least]
    else:
        stages = [gains.clip(min=0), np.maximum(gains, enough), most]
    for stage in stages:
        if span_mwh := drawn_mwh(stage) - drawn_mwh(gains):
            way = (read_mwh - drawn_mwh(gains)) / span_mwh
            gains = gains + (stage - gains) * min(way, 1.0)
            if way <= 1:
                break
    return gains


def review(fleet: FleetSettings, done: Plan, outcome: Context) -> Iterator[Breach | SessionResult]:
    grid, short = outcome.day_grid, []
    period = timedelta(minutes=grid.minutes)
    unexplained_mw = done.power_mw - fleet.plan_of(done.hours, dict(done.parts)).power_mw
    beyond = np.abs(unexplained_mw) > _MEASURING_ERROR * max(
        fleet.max_charge_mw, np.abs(done.power_mw).max()
    )
    yield from broken(beyond, "meters power that its vehicles cannot account for")
    most_mw = fleet.max_charge_mw, fleet.max_discharge_mw or fleet.max_charge_mw
    for key, gains_mwh in done.parts.items():
        power_mw = fleet.plan_of(done.hours, {key: gains_mwh}).power_mw
        ready_mw = np.where(power_mw > 0, *most_mw) * shares(outcome.available, done.size)
        yield from broken(
            np.abs(power_mw) > ready_mw + TOLERANCE, f"exceeds the available power of {key}"
        )
    # A stay that began before the record did was not this fleet's to manage.
    since = grid.start - timedelta(hours=float(outcome.before.hours.sum()))
    for session, stay in fleet.stays(outcome):
        if grid.start < stay.departure <= min(grid.end, outcome.time) and stay.arrival >= since:
            managed_from = grid.start + ceil((stay.arrival - grid.start) / period) * period
            hours = max((stay.departure - managed_from) / period // 1, 0) * grid.hours
            most_mwh = stay.arrival_mwh + fleet.max_charge_mw * fleet.charge_efficiency * hours
            gained_mwh = fleet.gained_mwh(session, outcome) + done.part(session.key).sum()
            result = SessionResult(
                *(session.vehicle, stay.arrival, stay.departure, stay.arrival_mwh),
                target_mwh=session.target_mwh,
                departure_mwh=round(float(stay.arrival_mwh + gained_mwh), 8),
                attainable=most_mwh >= session.target_mwh - SMALL_MWH / 100,
            )
            last = ceil((stay.departure - grid.start) / period) - 1
            short.append((last, result.target_mwh - result.departure_mwh))
            yield result
            if session.is_open:
                what = f"has no plug-out for {session.key}, which is taken as gone"
                yield Breach(what, (last,), gives_way=True)
    yield from missed_targets(short)
