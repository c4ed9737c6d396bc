"""A day on which the grid is lost for a while: what is served, together and by each site alone.

Shedding and spilling join the day's problem as assets that exist only in the window, where the
connection is closed. The whole day is planned, so storage is prepared beforehand.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import States
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reduction import Available, Curtailment, Interruptible, Reduction
from flexbid.grid import Grid
from flexbid.network.layout import Network
from flexbid.network.problem import NetworkProblem
from flexbid.optimization.blocks import compile_unit
from flexbid.plan import Horizon, Plan
from flexbid.planning.model import Problem
from flexbid.studies.settings import Islanding

_SPILL_EUR_MWH = 0.1  # Spill only what nothing can use.
_UNBALANCED_MW = 2e-4


@dataclass(frozen=True)
class Service:
    """One site's energy within the window."""

    site: str
    arrangement: str
    critical_demand_mwh: float
    critical_served_mwh: float
    non_critical_demand_mwh: float
    non_critical_served_mwh: float
    spilled_mwh: float


@dataclass(frozen=True)
class Island:
    problem: Problem
    states: States
    cut_off: Bools
    reliefs: dict[str, dict[str, list[tuple[str, Floats]]]]
    """By site and kind: each asset that sheds or spills, and the most that it can."""

    def alone(self) -> list["Island"]:
        """Each site behind its own open switch, on the market price."""
        islands, problem, unlimited = [], self.problem, np.full(self.cut_off.size, np.inf)
        for site in problem.network.sites if problem.network else ():
            own = replace(
                problem,
                units=tuple(unit for unit in problem.units if unit.name in site.planned),
                demand_mw=site.fixed_mw,
                headroom_mw=_closed((-unlimited, unlimited), site.fixed_mw, self.cut_off),
                network=NetworkProblem((site,), None),
            )
            states = {a: state for a, state in self.states.items() if a.name in site.planned}
            name = site.site.name
            islands.append(Island(own, states, self.cut_off, {name: self.reliefs[name]}))
        return islands

    def services(self, plans: Mapping[str, Plan], arrangement: str) -> list[Service]:
        hours, services = self.problem.prices.grid.hours, []
        for site, kinds in self.reliefs.items():
            most, used = {}, {}
            for kind, reliefs in kinds.items():
                most[kind] = hours * sum(float(most_mw.sum()) for _, most_mw in reliefs)
                used[kind] = hours * sum(float(abs(plans[n].power_mw).sum()) for n, _ in reliefs)
            served = [
                mwh
                for kind in ("critical", "non-critical")
                for mwh in (most[kind], max(most[kind] - used[kind], 0.0))
            ]
            services.append(Service(site, arrangement, *served, used["spill"]))  # type: ignore[call-arg]
        return services

    def unbalanced_mwh(self, plans: Mapping[str, Plan]) -> float:
        """Exchange that no plan avoids, such as for demand that cannot wait and is not shed."""
        net_mw = sum((plan.power_mw for plan in plans.values()), self.problem.demand_mw)
        left_mw = np.abs(net_mw[self.cut_off])
        return float(left_mw[left_mw > _UNBALANCED_MW].sum()) * self.problem.prices.grid.hours


def periods_of(window: Islanding, grid: Grid) -> Bools:
    """Each period that the window touches."""
    ends_s = grid.starts_s + 60 * grid.minutes
    return (ends_s > window.start.timestamp()) & (grid.starts_s < window.end.timestamp())


def windows_on(windows: Sequence[Islanding], grid: Grid) -> list[Islanding]:
    return [window for window in windows if periods_of(window, grid).any()]


def island(
    problem: Problem,
    states: States,
    horizon: Horizon,
    network: Network,
    windows: Sequence[Islanding],
    values: Callable[[str], Floats],
) -> Island | None:
    """None if no window touches the problem's periods. `values` gives a series' forecast."""
    cut_off, masks = np.zeros(len(horizon.hours), bool), []
    for window in windows:
        if (mask := periods_of(window, problem.prices.grid) & ~cut_off).any():
            masks.append((window, mask))
            cut_off |= mask
    if not masks or problem.network is None:
        return None
    states = {  # Shedding takes the place of contracts to turn down the same power.
        asset: state._replace(most_mw=tuple(np.where(cut_off, 0.0, state.most_mw).tolist()))
        if isinstance(state, Available)
        else state
        for asset, state in states.items()
    }
    sites, reliefs = [], {}
    for site, connection in zip(problem.network.sites, network.connections, strict=True):
        kinds: dict[str, list[tuple[str, Floats]]] = {
            "critical": [],
            "non-critical": [],
            "spill": [],
        }
        for asset in (each for each in connection.assets if isinstance(each, FixedAsset)):
            for number, (window, mask) in enumerate(masks):
                power_mw = (values(asset.actual) * asset.scale).clip(min=0) * mask
                for kind, share, relief in _reliefs(asset, window, number):
                    states[relief] = Available(tuple((share * power_mw).tolist()), 0.0)
                    kinds[kind].append((relief.name, share * power_mw))
        added = (name for each in kinds.values() for name, _ in each)
        sites.append(replace(site, planned=(*site.planned, *added), safe_room=None))
        reliefs[site.site.name] = kinds
    feeder = problem.network.feeder
    if feeder:  # Others on the feeder are disconnected.
        others_mw, others_mvar = feeder.feeder.others_load(np.array(horizon.clock_minutes))
        feeder = replace(
            feeder,
            fixed_mw=feeder.fixed_mw - others_mw * cut_off,
            fixed_mvar=feeder.fixed_mvar - others_mvar * cut_off,
            voltage_margin_pu=feeder.voltage_margin_pu * ~cut_off,
            flow_margin_mva=feeder.flow_margin_mva * ~cut_off,
            swing=None,
        )
    demand_mw = np.sum([site.fixed_mw for site in sites], axis=0)
    islanded = replace(
        problem,
        units=tuple(compile_unit(asset, horizon, state) for asset, state in states.items()),
        demand_mw=demand_mw,
        headroom_mw=_closed(problem.headroom_mw, demand_mw, cut_off),
        safe_headroom_mw=None,
        imbalance=None,  # The position was bought for a day with a grid.
        network=replace(problem.network, sites=tuple(sites), feeder=feeder),
        reserve=None,  # An outage is what it is held for.
        charges=(),  # What an outage can serve does not depend on the tariff.
    )
    return Island(islanded, states, cut_off, reliefs)


def _reliefs(
    asset: FixedAsset, window: Islanding, number: int
) -> list[tuple[str, float, Reduction]]:
    if asset.kind != "load":
        spill = Curtailment(
            name=f"{asset.name} (spill {number})",
            kind="curtailment",
            plant=asset.name,
            cost_eur_mwh=_SPILL_EUR_MWH,
        )
        return [("spill", 1.0, spill)]
    return [
        (
            kind,
            share,
            Interruptible(
                name=f"{asset.name} ({kind} {number})",
                kind="interruptible",
                load=asset.name,
                cost_eur_mwh=cost_eur_mwh,
            ),
        )
        for kind, share, cost_eur_mwh in (
            ("critical", asset.critical_share, window.critical_eur_mwh),
            ("non-critical", 1 - asset.critical_share, window.non_critical_eur_mwh),
        )
        if share
    ]


def _closed(
    headroom_mw: tuple[Floats, Floats], demand_mw: Floats, cut_off: Bools
) -> tuple[Floats, Floats]:
    low_mw, high_mw = (np.where(cut_off, -demand_mw, limit_mw) for limit_mw in headroom_mw)
    return low_mw, high_mw
