"""One day's plan through an outage, for the islands and for what still has the grid."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reserve import Holding, HoldsReserve, Readiness
from flexbid.delivery.compliance import unmetered
from flexbid.delivery.physics import Delivery
from flexbid.network.layout import Connection, Network
from flexbid.network.problem import NetworkModel, network_problem
from flexbid.optimization.blocks import Placed, compile_unit
from flexbid.optimization.limits import overload_eur_per_h
from flexbid.optimization.penalties import (
    PENALTY_EUR_MWH,
    PROMISE_PENALTY_EUR_MWH,
    RESERVE_PENALTY_EUR_MWH,
)
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.plan import Plan, Steps
from flexbid.studies.resilience.parts import (
    Fault,
    assets_of,
    critical_shares,
    lost_buses,
    network_of,
    sources_of,
)
from flexbid.studies.settings import OutageSettings

CRITICAL, OTHER, SPILLED = "critical", "other", "spilled"
NEGLIGIBLE_MW = 1e-5
_SPILL_EUR_MWH = 0.1
_OWN_PROMISE = 0.5  # Of other load's value. A battery's midnight charge serves nobody.
_SOONER_EUR_MWH_H = 0.02  # Of two loads that are worth the same, the earlier is served.


class Held(NamedTuple):
    """A reserve: so many MW, and a share of the load."""

    mw: float
    load_share: float
    ready: Readiness


class Replanned(NamedTuple):
    """Arrays are by step."""

    plans: dict[str, Plan]
    lost_mw: dict[tuple[str, str], Floats]
    """By kind and asset: load that is not served, and output that is spilled."""
    unbalanced_mw: Floats
    short_mw: Floats
    """Of the reserve."""
    cost_eur: Floats
    """Energy at day-ahead prices, operating costs, and what goes unserved at its value."""
    notes: tuple[str, ...]


def _only_consumes(placed: Placed) -> bool:
    unit = placed.unit
    return bool((unit.outputs["power_mw"].bounds(unit.lower, unit.upper)[0] >= 0).all())


@dataclass(frozen=True)
class Replanning:
    world: Delivery
    steps: Steps
    past: Mapping[str, Plan]
    values: Callable[[str], Floats]
    """A series by step."""
    prices_eur_mwh: Floats
    fault: Fault
    is_cut: np.ndarray
    settings: OutageSettings
    reserve: Held | None = None

    def solve(self, solver: SolverSettings) -> Replanned:
        program, hours, size = Program(), np.array(self.steps.horizon.hours), self.is_cut.size
        placed = self._place(program)
        powers_mw = {name: each.output("power_mw") for name, each in placed.items()}
        lost = self._reliefs(program, placed)
        cost_eur = Linear.total((each.output("cost_eur") for each in placed.values()), size)
        for each in placed.values():
            if _only_consumes(each):
                # Its promise stands, so that what an island cannot give it is counted as shed.
                program.minimise(each.output("shortfall_mwh") * self._promise_eur_mwh)
            else:
                cost_eur += self._shortfall_eur(each)
        for (kind, name), lost_mw in lost.items():
            cost_eur += lost_mw * (self._value_eur_mwh(kind) * hours)
            program.minimise(
                lost_mw
                * (-_SOONER_EUR_MWH_H * self.steps.horizon.starts_h * hours * (kind != SPILLED))
            )
            relief_mw = lost_mw * (1.0 if kind == SPILLED else -1.0)
            powers_mw[name] = powers_mw.get(name, Linear.fixed(np.zeros(size))) + relief_mw
        grid_mw, gaps_mw = self._balance(program, powers_mw)
        unbalanced_mw = Linear.total(gaps_mw, size)
        cost_eur += grid_mw * (self.prices_eur_mwh * hours)
        short_mw = self._reserve_short_mw(program, placed)
        program.minimise(cost_eur + self._limits_eur_per_h(program, powers_mw, grid_mw) * hours)
        program.minimise(unbalanced_mw * (PENALTY_EUR_MWH * hours))
        program.minimise(short_mw * (RESERVE_PENALTY_EUR_MWH * hours))
        solution = solve(program, solver)
        planned_mw = {key: lost_mw.at(solution.values) for key, lost_mw in lost.items()}
        dark_mw = self._blacked_out(planned_mw, [gap.at(solution.values) for gap in gaps_mw])
        dark_eur = sum(
            (dark_mw[key] - mw) * hours * self._value_eur_mwh(key[0])
            for key, mw in planned_mw.items()
        )
        return Replanned(
            {name: each.plan(solution.values) for name, each in placed.items()},
            dark_mw,
            unbalanced_mw.at(solution.values),
            short_mw.at(solution.values),
            cost_eur.at(solution.values) + dark_eur,
            (*solution.report.fallbacks, *self._short_notes(placed, solution.values)),
        )

    @cached_property
    def fixed_mw(self) -> dict[str, Floats]:
        """At the site. In an island PV is dimmed, and with nothing to form a grid it trips."""
        found = {
            a.name: a.site_mw_per_unit * self.values(a.actual) for a in self.world.portfolio.fixed
        }
        for island in self.fault.islands(self._network):
            can_form = np.any([self._is_available(each) for each in sources_of(island)], axis=0)
            for asset in assets_of(island):
                if isinstance(asset, FixedAsset) and asset.kind != "load":
                    share = self.fault.pv_share if asset.kind == "pv" else 1.0
                    found[asset.name] *= np.where(self.is_cut, share * can_form, 1)
        return found

    def _is_available(self, asset: FlexibleAsset[Any]) -> Bools:
        seen = self.world.context(asset, self.past.get(asset.name), self.steps, self.values)
        return np.broadcast_to(np.array(seen.available or (1.0,)) > 0, self.is_cut.shape)

    @cached_property
    def _network(self) -> Network:
        return network_of(self.world)

    @cached_property
    def _cut_off(self) -> set[str]:
        return {a.name for island in self.fault.islands(self._network) for a in assets_of(island)}

    def _place(self, program: Program) -> dict[str, Placed]:
        placed = {}
        for asset in self.world.portfolio.flexible:
            seen = self.world.context(asset, self.past.get(asset.name), self.steps, self.values)
            # Shedding takes the place of contracts to turn down the same power.
            connected = ~(self.is_cut & (asset.name in self._cut_off))
            seen = replace(
                seen,
                retail_eur_mwh=seen.retail_eur_mwh * (1 + seen.loss_factor),
                loss_factor=0.0,
                power_mw=lambda name, on=connected: np.abs(self.fixed_mw[name]) * on,  # type: ignore[misc]
            )
            own = unmetered(asset)
            holds = self.reserve and isinstance(own, HoldsReserve)
            modelled = Holding(own, self.reserve.ready) if self.reserve and holds else own
            unit = compile_unit(modelled, self.steps.horizon, asset.state(seen))
            placed[asset.name] = unit.place(program, np.ones(1), promised=False)
        return placed

    @property
    def _promise_eur_mwh(self) -> float:
        return max(PROMISE_PENALTY_EUR_MWH, 2 * self.settings.non_critical_eur_mwh)

    def _short_notes(self, placed: Mapping[str, Placed], solution: Floats) -> Iterator[str]:
        """What can also give power cannot be shed as load, and breaks its promise instead."""
        for asset in self.world.portfolio.flexible:
            own = placed[asset.name]
            is_exposed = asset.is_held_back_last and asset.name in self._cut_off
            is_short = own.output("shortfall_mwh").at(solution).sum() > NEGLIGIBLE_MW
            if is_exposed and is_short and not _only_consumes(own):
                yield f"{asset.name} falls short of heat or charge, which only outage_eur counts"

    def _shortfall_eur(self, placed: Placed) -> Linear:
        """Critical load comes before any promise, such as a plant's heat."""
        (asset,) = (a for a in self.world.portfolio.flexible if a.name == placed.unit.name)
        is_off = self.is_cut & (asset.name in self._cut_off)
        # A battery that kept its charge for a midnight in the outage would leave load dark.
        weight = 1.0 if asset.is_held_back_last else _OWN_PROMISE * ~is_off
        return placed.output("shortfall_mwh") * (weight * self.settings.non_critical_eur_mwh)

    def _reliefs(
        self, program: Program, placed: Mapping[str, Placed]
    ) -> dict[tuple[str, str], Linear]:
        def up_to(most_mw: Floats) -> Linear:
            return Linear.of(program.variables(most_mw.size, 0, most_mw.clip(min=0) * self.is_cut))

        lost, shares = {}, critical_shares(self.world)
        for name in sorted(self._cut_off & self.fixed_mw.keys()):
            lost[SPILLED, name] = up_to(-self.fixed_mw[name])
            lost[CRITICAL, name] = up_to(shares.get(name, 0) * self.fixed_mw[name])
            lost[OTHER, name] = up_to((1 - shares.get(name, 0)) * self.fixed_mw[name])
        for name in sorted(self._cut_off & placed.keys()):
            # What a consumer cannot put off, such as a thermostat's heat, is shed like any load.
            if _only_consumes(placed[name]):
                lost[OTHER, name] = up_to(placed[name].unit.most_mw)
                program.require(placed[name].output("power_mw") - lost[OTHER, name], lower=0)
        return lost

    def _value_eur_mwh(self, kind: str) -> float:
        values = {
            CRITICAL: self.settings.critical_eur_mwh,
            OTHER: self.settings.non_critical_eur_mwh,
        }
        return values.get(kind, _SPILL_EUR_MWH)

    def _net_mw(self, connection: Connection, powers_mw: Mapping[str, Linear]) -> Linear:
        names, zero = [asset.name for asset in connection.assets], np.zeros(self.is_cut.size)
        fixed_mw = Linear.fixed(sum((self.fixed_mw.get(name, zero) for name in names), zero))
        return Linear.total([fixed_mw, *(powers_mw[n] for n in names if n in powers_mw)], zero.size)

    def _blacked_out(
        self, lost_mw: Mapping[tuple[str, str], Floats], gaps_mw: list[Floats]
    ) -> dict[tuple[str, str], Floats]:
        """An island that cannot balance trips, and serves none of its loads."""
        found, critical = dict(lost_mw), critical_shares(self.world)
        for island, gap_mw in zip(self.fault.islands(self._network), gaps_mw, strict=True):
            for name in (asset.name for asset in assets_of(island) if asset.name in critical):
                for kind, share in ((CRITICAL, critical[name]), (OTHER, 1 - critical[name])):
                    all_mw = share * self.fixed_mw[name].clip(min=0)
                    found[kind, name] = np.where(gap_mw > NEGLIGIBLE_MW, all_mw, found[kind, name])
        return found

    def _balance(
        self, program: Program, powers_mw: Mapping[str, Linear]
    ) -> tuple[Linear, list[Linear]]:
        """What is drawn from the grid, and by how much each island fails to balance."""
        size, open_mw = self.is_cut.size, np.where(self.is_cut, 0, np.inf)
        grid_mw = Linear.total(
            (self._net_mw(c, powers_mw) for c in self._network.connections), size
        )
        gaps_mw = []
        for island in self.fault.islands(self._network):
            net_mw = Linear.total((self._net_mw(each, powers_mw) for each in island), size)
            gaps_mw.append(program.excess(net_mw, -open_mw, open_mw).amount)
            grid_mw -= net_mw * self.is_cut
        return grid_mw, gaps_mw

    def _limits_eur_per_h(
        self, program: Program, powers_mw: Mapping[str, Linear], grid_mw: Linear
    ) -> Linear:
        portfolio, horizon, feeder = self.world.portfolio, self.steps.horizon, self._network.feeder
        limits, ones = portfolio.settings, np.ones(self.is_cut.size)
        room = -limits.max_export_mw * ones, limits.max_import_mw * ones
        if feeder:  # Only its limits matter here, by the linear model.
            plain = {"ac_check": False, "loss_weight": 0.0, "reactive_eur_mvarh": 0.0}
            feeder = replace(feeder, settings=feeder.settings.model_copy(update=plain))
        network = replace(self._network, feeder=feeder)
        problem = network_problem(network, portfolio, horizon, self.values, enforced=True)
        nets_mw = {each.site.name: self._net_mw(each, powers_mw) for each in network.connections}
        sites, decided_mw = [], dict(powers_mw)
        for site in problem.sites:
            key = f"site {site.site.name}\0"
            decided_mw[key] = nets_mw[site.site.name] - Linear.fixed(site.fixed_mw)
            sites.append(replace(site, planned=(key,), loss_factors={}))
        problem = replace(problem, sites=tuple(sites))
        if feeder and problem.feeder:  # Others in the island are disconnected.
            dark = np.outer(lost_buses(feeder, self.fault.line), self.is_cut)
            mw, mvar = (each * dark for each in feeder.others_load(np.array(horizon.clock_minutes)))
            held = problem.feeder
            held = replace(held, fixed_mw=held.fixed_mw - mw, fixed_mvar=held.fixed_mvar - mvar)
            problem = replace(problem, feeder=held)
        model = NetworkModel(program, problem, decided_mw, self.prices_eur_mwh[None])
        return model.cost_eur_per_h + overload_eur_per_h(program, grid_mw, room)

    def _reserve_short_mw(self, program: Program, placed: Mapping[str, Placed]) -> Linear:
        zero = np.zeros(self.is_cut.size)
        if self.reserve is None:
            return Linear.fixed(zero)
        load_mw = sum((self.fixed_mw[name] for name in critical_shares(self.world)), zero)
        held_mw = Linear.total((each.output("reserve_mw") for each in placed.values()), zero.size)
        required_mw = self.reserve.mw + self.reserve.load_share * load_mw
        return program.excess(held_mw, required_mw, zero + np.inf).amount
