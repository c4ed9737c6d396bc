"""The sites and the feeder over one horizon, and what a solution means for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.network import ac
from flexbid.network.feeder_model import FeederModel, FeederProblem, Swing
from flexbid.network.layout import Connection, Network
from flexbid.network.site_model import Inverter, SiteProblem, add_site, spare_capacity_mvar
from flexbid.optimization.program import Linear, Program
from flexbid.plan import Horizon, Plan
from flexbid.portfolio import Portfolio

TOLERANCE = 1e-6
_SAFETY = 1e-4  # Re-planning moves the flows, and with them the linear model's error.


@dataclass(frozen=True)
class NetworkState:
    """By site, or by bus, and period. A site's power leaves out its fixed demand."""

    site_mw: Floats
    site_mvar: Floats
    voltage_pu: Floats | None = None
    flow_mva: Floats | None = None
    losses_mw: Floats | None = None
    power_flow: ac.PowerFlow | None = None
    marginal_eur_mwh: Floats | None = None
    """What the feeder adds to the price at each bus."""
    loss_eur_mwh: Floats | None = None
    """The part of that which is for losses."""


class FeederExcess(NamedTuple):
    """By bus, or the line that feeds it, and period. NaN where the AC flow has no solution."""

    voltage_pu: Floats
    flow_mva: Floats


@dataclass(frozen=True)
class NetworkProblem:
    sites: tuple[SiteProblem, ...]
    feeder: FeederProblem | None
    enforced: bool = True
    """If not, plans ignore the feeder, and their voltages are only worked out."""

    def state(self, site_mw: Floats, site_mvar: Floats) -> NetworkState:
        if self.feeder is None:
            return NetworkState(site_mw, site_mvar)
        feeder, bus_mw, bus_mvar = (
            self.feeder.feeder,
            self.feeder.fixed_mw.copy(),
            self.feeder.fixed_mvar.copy(),
        )
        buses = [site.bus for site in self.sites]
        np.add.at(bus_mw, buses, site_mw)
        np.add.at(bus_mvar, buses, site_mvar)
        checked = feeder.settings.ac_check and ac.is_installed()
        return NetworkState(
            site_mw,
            site_mvar,
            voltage_pu=np.sqrt(feeder.squared_voltages(bus_mw, bus_mvar).clip(min=0)),
            flow_mva=np.hypot(feeder.feeds @ bus_mw, feeder.feeds @ bus_mvar),
            losses_mw=feeder.losses_mw(bus_mw, bus_mvar),
            power_flow=ac.power_flow(feeder, bus_mw, bus_mvar) if checked else None,
        )

    def tightened(self, state: NetworkState) -> "NetworkProblem":
        """With limits that allow for the linear model's error at `state`."""
        flow, old = state.power_flow, self.feeder
        if old is None or flow is None or state.voltage_pu is None or state.flow_mva is None:
            return self
        # A margin loosens the upper limit, so there it must follow the error and not only grow.
        high = flow.voltage_pu > old.feeder.settings.root_voltage_pu
        error_pu = state.voltage_pu - flow.voltage_pu
        margin_pu = np.where(
            high, error_pu - _SAFETY, np.fmax(old.voltage_margin_pu, error_pu + _SAFETY)
        )
        margin_mva = np.fmax(old.flow_margin_mva, flow.flow_mva - state.flow_mva + _SAFETY)
        return replace(
            self, feeder=replace(old, voltage_margin_pu=margin_pu, flow_margin_mva=margin_mva)
        )

    def feeder_excess(self, state: NetworkState, *, cautious: bool = False) -> FeederExcess | None:
        """By the AC flow where there is one. `cautious` counts the room for forecast errors too."""
        if self.feeder is None or state.voltage_pu is None or state.flow_mva is None:
            return None
        feeder, flow = self.feeder.feeder, state.power_flow
        voltage_pu, flow_mva = (
            (flow.voltage_pu, flow.flow_mva) if flow else (state.voltage_pu, state.flow_mva)
        )
        swing = self.feeder.swing if cautious and self.feeder.swing else Swing(*np.zeros((3, 1)))
        below_pu = feeder.settings.min_voltage_pu + swing.down_pu - voltage_pu
        above_pu = voltage_pu + swing.up_pu - feeder.settings.max_voltage_pu
        return FeederExcess(
            np.maximum(below_pu, above_pu), flow_mva + swing.flow_mva - feeder.rating_mva[:, None]
        )

    def violations(
        self,
        state: NetworkState,
        horizon: Horizon,
        periods: int | None = None,
        *,
        cautious: bool = False,
    ) -> list[str]:
        """The worst breach of each kind of limit."""
        found = []

        def note(excess: Floats, describe: Callable[[int, float], str]) -> None:
            excess = excess[:, :periods]
            row, period = np.unravel_index(excess.argmax(), excess.shape)
            if excess[row, period] > TOLERANCE:
                found.append(
                    f"{describe(int(row), excess[row, period])} at {horizon.clock(int(period))}"
                )

        names, rooms_mw = (
            [each.site.name for each in self.sites],
            np.array([s.room for s in self.sites]),
        )
        over_mw = np.maximum(rooms_mw[:, 0] - state.site_mw, state.site_mw - rooms_mw[:, 1])
        note(over_mw, lambda n, mw: f"site {names[n]!r} is {mw:.3f} MW over its connection")
        if (
            self.feeder
            and self.enforced
            and (excess := self.feeder_excess(state, cautious=cautious))
        ):
            if np.isnan(excess.voltage_pu[:, :periods]).any():
                return [*found, "the AC power flow has no solution: the feeder is far overloaded"]
            buses = self.feeder.feeder.buses
            note(
                excess.voltage_pu, lambda n, pu: f"bus {buses[n]} is {pu:.4f} p.u. outside its band"
            )
            note(
                excess.flow_mva, lambda n, mva: f"the line to bus {buses[n]} is {mva:.3f} MVA over"
            )
        return found

    def reactive_mvar(self, state: NetworkState, plans: Mapping[str, Plan]) -> dict[str, Floats]:
        """Each inverter's set-points. Those of a site share its Mvar by the room that they have."""
        found: dict[str, Floats] = {}
        for site, mvar in zip(self.sites, state.site_mvar, strict=True) if self.feeder else ():
            spare_mvar = {
                each.asset: spare_capacity_mvar(
                    each.rating_mva,
                    plans[each.asset].power_mw if each.fixed_mw is None else each.fixed_mw,
                )
                for each in site.inverters
            }
            share = (mvar / np.maximum(sum(spare_mvar.values()), 1e-12)).clip(-1, 1)
            found |= {name: share * spare + 0.0 for name, spare in spare_mvar.items()}
        return found


class NetworkModel:
    """Every site and the feeder, in one program."""

    def __init__(
        self,
        program: Program,
        problem: NetworkProblem,
        powers_mw: Mapping[str, Linear],
        prices_eur_mwh: Floats,
    ) -> None:
        self._problem, size = problem, prices_eur_mwh.size
        held = problem.feeder if problem.enforced else None
        sites = problem.sites if held else [site.off_feeder() for site in problem.sites]
        self._sites = [add_site(program, site, powers_mw, len(prices_eur_mwh)) for site in sites]
        self.cost_eur_per_h = Linear.total((site.overload_eur_per_h for site in self._sites), size)
        self._feeder = None
        if held:
            at_bus = {
                bus: [p for s, p in zip(sites, self._sites, strict=True) if s.bus == bus]
                for bus in sorted({site.bus for site in sites})
            }
            mw = {
                bus: Linear.total((power.mw for power in own), size) for bus, own in at_bus.items()
            }
            mvar = {
                bus: Linear.total((power.mvar for power in own), size)
                for bus, own in at_bus.items()
            }
            self._feeder = FeederModel(program, held, mw, mvar, prices_eur_mwh)
            self.cost_eur_per_h += self._feeder.cost_eur_per_h

    def read(self, solution: Floats, duals: Floats, hours: Floats) -> NetworkState:
        state = self._problem.state(
            np.array([site.mw.at(solution) for site in self._sites]),
            np.array([site.mvar.at(solution) for site in self._sites]),
        )
        if self._feeder is None:
            return state
        losses = self._feeder.marginal_loss_eur_mwh(solution)
        limits = self._feeder.marginal_limit_eur_mwh(duals, hours)
        return replace(state, marginal_eur_mwh=losses + limits, loss_eur_mwh=losses)


def network_problem(
    network: Network,
    portfolio: Portfolio,
    horizon: Horizon,
    values: Callable[[str], Floats],
    *,
    enforced: bool,
) -> NetworkProblem:
    """`values` gives what a series is expected to be in each step."""
    sites = tuple(
        site_problem(each, portfolio, len(horizon.hours), values) for each in network.connections
    )
    if network.feeder is None:
        return NetworkProblem(sites, None)
    bus_mw, bus_mvar = network.feeder.others_load(np.array(horizon.clock_minutes))
    for site in sites:
        bus_mw[site.bus] += site.fixed_mw
        bus_mvar[site.bus] += site.fixed_mvar
    problem = NetworkProblem(sites, FeederProblem(network.feeder, bus_mw, bus_mvar), enforced)
    idle = np.zeros((len(sites), len(horizon.hours)))
    # Most of the linear model's error comes from load that is there whatever the plan.
    return problem.tightened(problem.state(idle, idle))


def site_problem(
    connection: Connection, portfolio: Portfolio, steps: int, values: Callable[[str], Floats]
) -> SiteProblem:
    fixed_mw, fixed_mvar, inverters = np.zeros(steps), np.zeros(steps), []
    for asset in connection.assets:
        power_mw = None
        if isinstance(asset, FixedAsset):
            # The loss factor is an item of settlement; the feeder's own losses are modelled.
            power_mw = values(asset.actual) * asset.site_mw_per_unit
            fixed_mw += power_mw
            fixed_mvar += np.abs(power_mw) * asset.mvar_per_mw
        if asset.inverter_mva:
            inverters.append(Inverter(asset.name, asset.inverter_mva, power_mw))
    planned = tuple(asset.name for asset in connection.assets if isinstance(asset, FlexibleAsset))
    losses = {asset.name: portfolio.loss_factor(asset) for asset in connection.assets}
    return SiteProblem(
        connection.site, connection.bus, planned, fixed_mw, fixed_mvar, tuple(inverters), losses
    )
