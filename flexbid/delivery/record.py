"""The one record of a day's delivery, which is all that the accounts read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import Breach, FlexibleAsset, SessionResult, broken
from flexbid.assets.fixed import FixedAsset
from flexbid.delivery.breaches import Finding, on_the_feeder, overloads
from flexbid.delivery.compliance import compliance
from flexbid.delivery.physics import Delivery
from flexbid.delivery.reserve import Held, reserve_held
from flexbid.network.problem import NetworkProblem, NetworkState, network_problem
from flexbid.network.site_model import spare_capacity_mvar
from flexbid.plan import Horizon, Plan

KNOWN = ("metered", "simulated", "assumed")
"""The bases of a power that counts. The others are `pending` and `planned`."""


@dataclass(frozen=True)
class Delivered:
    """One asset's day, by period."""

    basis: NDArray[np.str_]
    plan: Plan
    """What it did, and where that is not known, what its orders would make it do."""
    issued_mw: Floats
    """NaN for an asset that takes no orders."""
    operating_eur: Floats
    retail_eur_mwh: float
    reactive_mvar: Floats | None = None

    @property
    def is_known(self) -> Bools:
        return np.isin(self.basis, KNOWN)

    @property
    def power_mw(self) -> Floats:
        return np.where(self.is_known, self.plan.power_mw, np.nan)


@dataclass(frozen=True)
class Record:
    assets: dict[str, Delivered]
    sessions: list[tuple[str, SessionResult]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    feeder: tuple[NetworkProblem, NetworkState] | None = None
    reserve: Held | None = None

    def total_mw(self, periods: int) -> Floats:
        return sum((each.power_mw for each in self.assets.values()), np.zeros(periods))


def record_day(
    world: Delivery, orders: Mapping[str, Plan] | None, reactive_mvar: Mapping[str, Floats]
) -> Record:
    """`orders` is None while there is no plan, and leaves out the assets that are unmanaged."""
    portfolio, grid = world.portfolio, world.day_grid
    over = (grid.starts_s + 60 * grid.minutes <= world.known.time.timestamp()) | (not world.live)
    unread = np.where(over, "pending", "planned")
    none, horizon = np.full(grid.size, np.nan), Horizon.of(grid, world.zone)
    record = Record({})
    for fixed in portfolio.fixed:
        power_mw = world.fixed_mw[fixed.name]
        basis = np.where(np.isnan(power_mw), unread, "metered")
        record.assets[fixed.name] = Delivered(
            basis,
            Plan.of(horizon, power_mw),
            none,
            np.zeros(grid.size),
            portfolio.retail_eur_mwh(fixed),
        )
    if orders is None:
        for asset in portfolio.flexible:
            record.assets[asset.name] = Delivered(
                unread, Plan.of(horizon, none), none, none, portfolio.retail_eur_mwh(asset)
            )
        return record
    issued, done = world.carry_out(orders)
    costs_eur, judged = world.costs_eur(done), {}
    for asset in portfolio.flexible:
        name, basis = asset.name, np.where(over, "assumed" if world.live else "simulated", unread)
        if asset.meter and world.live:
            basis = np.where(np.isnan(world.known.values(asset.meter, grid)), unread, "metered")
        for wanted, found in world.inputs(asset).items():
            is_needed = wanted.sets_cost | (basis != "metered")
            basis = np.where(is_needed & ~found.is_read, unread, basis)
            # Until the day is over, the reading may only be later than the meter's.
            if over.all() and (guessed := np.flatnonzero(~is_needed & ~found.is_read)).size:
                what = f"is judged without a reading of {wanted.series}"
                record.findings.append(Finding("asset", name, what, guessed))
        record.assets[name] = Delivered(
            basis,
            done[name],
            issued[name].power_mw,
            costs_eur[name],
            portfolio.retail_eur_mwh(asset),
        )
        judged[name] = _review(world, asset, record, issued[name], managed=name in orders)
    powers_mw = {name: each.power_mw for name, each in record.assets.items()}
    record.findings.extend(overloads(world.limits, powers_mw))
    if ready := portfolio.settings.reserve:
        known = np.ones(grid.size, bool)
        for asset in portfolio.reserve_holders:
            known &= record.assets[asset.name].is_known
        held = reserve_held(world, ready, issued, judged, known)
        record.findings.extend(held.findings(portfolio.settings.name))
        record = replace(record, reserve=held)
    return _with_feeder(world, record, reactive_mvar)


def _review(
    world: Delivery, asset: FlexibleAsset[Any], record: Record, order: Plan, *, managed: bool
) -> Plan:
    """Record its breaches, and return the day that it was judged on.

    Only what is known counts: a missing reading neither meets a target nor misses one.
    """
    delivered, grid = record.assets[asset.name], world.day_grid
    seen, plan = compliance(world, asset, order), delivered.plan
    # A reading within a meter's error of the order is no evidence that the order was not kept.
    as_told = np.abs(seen.read_mw - seen.possible_mw) <= seen.error_mw
    plan = replace(plan, power_mw=np.where(as_told, seen.possible_mw, plan.power_mw))
    found = list(asset.review(plan, world.context(asset)))
    found += broken(seen.strayed & managed, "does not follow its set-points")
    known, ends_s = delivered.is_known, grid.starts_s + 60 * grid.minutes
    for each in found:
        if isinstance(each, Breach):
            if periods := [period for period in each.periods if known[period]]:
                record.findings.append(Finding("asset", asset.name, each.what, np.array(periods)))
        elif known[
            (ends_s > each.arrival.timestamp()) & (grid.starts_s < each.departure.timestamp())
        ].all():
            record.sessions.append((asset.name, each))
    return plan


def _with_feeder(world: Delivery, record: Record, reactive_mvar: Mapping[str, Floats]) -> Record:
    """Inverters follow their reactive set-points as far as their real power leaves room."""
    network, portfolio, size = world.network, world.portfolio, world.day_grid.size
    if network is None or network.feeder is None:
        return record
    site_mw, site_mvar = np.zeros((2, len(network.connections), size))
    for number, connection in enumerate(network.connections):
        for asset in connection.assets:
            delivered = record.assets[asset.name]
            power_mw = delivered.plan.power_mw / (1 + portfolio.loss_factor(asset))
            spare_mvar = spare_capacity_mvar(asset.inverter_mva or 0.0, power_mw)
            mvar = reactive_mvar.get(asset.name, np.zeros(size)).clip(-spare_mvar, spare_mvar)
            site_mvar[number] += np.nan_to_num(mvar)
            if isinstance(asset, FixedAsset):
                mvar += np.abs(power_mw) * asset.mvar_per_mw
            else:
                site_mw[number] += power_mw
            record.assets[asset.name] = replace(delivered, reactive_mvar=mvar + 0.0)
    # A period that lacks a reading is solved with the others, and then left out.
    problem = network_problem(
        network,
        portfolio,
        Horizon.of(world.day_grid, world.zone),
        lambda series: np.nan_to_num(world.values(series)),
        enforced=True,
    )
    state = problem.state(site_mw, site_mvar)
    record.findings.extend(on_the_feeder(problem, state, ~np.isnan(record.total_mw(size))))
    return replace(record, feeder=(problem, state))
