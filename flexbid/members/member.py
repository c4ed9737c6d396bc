"""A site as its owner sees it, and the best that it can do alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.members.rates import Rates, day_total
from flexbid.network.charges.model import Charge
from flexbid.network.charges.rates import GridRates
from flexbid.network.settings import Site
from flexbid.network.site_model import Inverter, SiteProblem, add_site
from flexbid.optimization.blocks import Placed, Unit
from flexbid.optimization.penalties import PENALTY_EUR_MWH, PROMISE_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.plan import Plan

_HABIT_EUR_MWH_H = 2e-4  # Over a whole day, less than any tariff's last digit.


@dataclass(frozen=True)
class Member:
    site: Site
    units: tuple[Unit, ...]
    fixed_mw: Floats
    given: Mapping[str, Plan] = field(default_factory=dict)
    """Each asset ends the day as it does here, so that no plan wins by putting things off."""
    stuck: Mapping[str, Bools] = field(default_factory=dict)
    """The periods in which an asset does what it does in `given`, whatever it is told."""
    inverters: tuple[Inverter, ...] = ()

    def place(self, program: Program, hours: Floats) -> "PlacedMember":
        placed = tuple(
            unit.place(program, np.ones(1), promised=unit.name not in self.given)
            for unit in self.units
        )
        powers_mw = {each.unit.name: each.output("power_mw") for each in placed}
        problem = SiteProblem(
            self.site, 0, tuple(powers_mw), self.fixed_mw, 0 * self.fixed_mw, self.inverters
        )
        power = add_site(program, problem.off_feeder(), powers_mw, 1)
        program.minimise(power.overload_eur_per_h * hours)
        for each in placed:
            if plan := self.given.get(each.unit.name):
                _end_alike(program, each, plan)
                if (stuck := self.stuck.get(each.unit.name, np.zeros(1, bool))).any():
                    power_mw = plan.power_mw[stuck]
                    apart_mw = program.excess(
                        each.output("power_mw").select(stuck), power_mw, power_mw
                    )
                    program.minimise(apart_mw.amount * (PENALTY_EUR_MWH * hours[stuck]))
        operating_eur = Linear.total((day_total(each.output("cost_eur")) for each in placed), 1)
        return PlacedMember(placed, power.mw + Linear.fixed(self.fixed_mw), operating_eur)


def _end_alike(program: Program, placed: Placed, plan: Plan) -> None:
    """With the same charge and the same sum of each part and level in MWh, or else of power."""
    unit, alike = placed.unit, []
    if "stored_mwh" in unit.outputs:
        got_mwh = placed.output("stored_mwh").select(np.arange(plan.size) == plan.size - 1)
        alike.append((got_mwh, plan.stored_mwh[-1:]))
    if unit.part_cells:
        names, part = np.unique([name for name, _ in unit.part_cells], return_inverse=True)
        got_mwh = unit.parts.repeat(placed.columns).sum_by(part, names.size)
        alike.append((got_mwh, np.array([plan.part(name).sum() for name in names])))
    for name in (name for name in plan.levels if name.endswith("_mwh") and name in unit.outputs):
        alike.append((day_total(placed.output(name)), plan.levels[name].sum(keepdims=True)))
    if not alike and "shortfall_mwh" in unit.outputs:
        got_mwh = day_total(placed.output("power_mw") * plan.hours)
        alike.append((got_mwh, np.array([plan.power_mw @ plan.hours])))
    # Where whole periods cannot match it, too much is the lesser error: it earns no rebate.
    for got_mwh, wanted_mwh in alike:
        for most_mwh in (wanted_mwh, wanted_mwh + np.inf):
            apart_mwh = program.excess(got_mwh, wanted_mwh, most_mwh).amount
            program.minimise(apart_mwh * (PROMISE_PENALTY_EUR_MWH / 2))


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
    """The tariffs and the operating costs, as the planning model counts them."""


def go_alone(
    member: Member,
    rates: Rates,
    solver: SolverSettings,
    habits: Mapping[str, Plan] | None = None,
    grid_rates: GridRates | None = None,
) -> Alone:
    """The site's own assets against its own prices, within its connection and with no feeder.

    Of plans that cost the same, it takes the one whose energy so far stays nearest to `habits`.
    """
    program = Program()
    placed = member.place(program, rates.hours)
    cost_eur = rates.add_cost(program, placed.net_mw) + placed.operating_eur
    if grid_rates:
        charge = Charge.as_billed(member.site.name, grid_rates)
        cost_eur += day_total(charge.add_cost(program, placed.net_mw))
    program.minimise(cost_eur)
    for each in placed.assets if habits else ():
        habit_mw = Linear.fixed((habits or {})[each.unit.name].power_mw)
        ahead_mwh = program.running_total((each.output("power_mw") - habit_mw) * rates.hours)
        apart_mwh = program.excess(ahead_mwh, 0 * rates.hours, 0 * rates.hours).amount
        program.minimise(apart_mwh * (_HABIT_EUR_MWH_H * rates.hours))
    values = solve(program, solver).values
    plans = {each.unit.name: each.plan(values) for each in placed.assets}
    return Alone(plans, placed.net_mw.at(values), float(cost_eur.at(values)[0]))
