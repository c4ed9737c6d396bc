"""A site as its owner sees it, and the best that it can do alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from flexbid.arrays import Floats
from flexbid.members.rates import Rates, day_total
from flexbid.network.settings import Site
from flexbid.network.site_model import SiteProblem, add_site
from flexbid.optimization.blocks import Placed, Unit
from flexbid.optimization.penalties import PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.plan import Plan


@dataclass(frozen=True)
class Member:
    site: Site
    units: tuple[Unit, ...]
    fixed_mw: Floats
    gains_mwh: Mapping[str, float] = field(default_factory=dict)
    """What each fleet must have gained by midnight, so that no plan wins by putting it off."""

    def place(self, program: Program, hours: Floats) -> "PlacedMember":
        placed = tuple(unit.place(program, np.ones(1)) for unit in self.units)
        powers_mw = {each.unit.name: each.output("power_mw") for each in placed}
        problem = SiteProblem(self.site, 0, tuple(powers_mw), self.fixed_mw, 0 * self.fixed_mw)
        power = add_site(program, problem, powers_mw, 1)
        breach_mwh = day_total(power.overload_mw * hours)
        for each in placed:
            if each.unit.name in self.gains_mwh:
                gain_mwh = day_total(each.unit.parts.repeat(each.columns))
                wanted_mwh = np.array([self.gains_mwh[each.unit.name]])
                breach_mwh += program.excess(gain_mwh, wanted_mwh, wanted_mwh).amount
        program.minimise(breach_mwh * PENALTY_EUR_MWH)
        operating_eur = Linear.total((day_total(each.output("cost_eur")) for each in placed), 1)
        return PlacedMember(placed, power.mw + Linear.fixed(self.fixed_mw), operating_eur)


@dataclass(frozen=True)
class PlacedMember:
    assets: tuple[Placed, ...]
    net_mw: Linear
    operating_eur: Linear


@dataclass(frozen=True)
class Alone:
    plans: dict[str, Plan]
    net_mw: Floats
    cost_eur: float
    """The tariff and the operating costs, as the planning model counts them."""


def go_alone(member: Member, rates: Rates, solver: SolverSettings) -> Alone:
    """The site's own assets against its own prices, within its connection and with no feeder."""
    program = Program()
    placed = member.place(program, rates.hours)
    cost_eur = rates.add_cost(program, placed.net_mw) + placed.operating_eur
    program.minimise(cost_eur)
    values = solve(program, solver).values
    plans = {each.unit.name: each.plan(values) for each in placed.assets}
    return Alone(plans, placed.net_mw.at(values), float(cost_eur.at(values)[0]))
