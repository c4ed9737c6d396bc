"""The one model behind bidding and rescheduling.

Each path of prices has its own flexible plan. All consumption is valued at the scenario's price,
and whatever the position does not match costs a spread on top. Bidding lets a curve move the
position; rescheduling takes the position as given.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.market.orders import Curves
from flexbid.network.charges.model import Charge
from flexbid.network.problem import NetworkModel, NetworkProblem, NetworkState
from flexbid.optimization.blocks import Unit
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.limits import Room, overload_eur_per_h
from flexbid.optimization.penalties import PROMISE_PENALTY_EUR_MWH, UNLIKELY_PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.risk import Risk
from flexbid.optimization.settings import SolveReport, SolverSettings
from flexbid.optimization.solver import Solution, solve
from flexbid.plan import Plan
from flexbid.planning.reserve import Reserve, add_shortfall, solve_holding
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Problem:
    """Every array is by step, which `prices.grid` numbers. `imbalance` covers today's alone."""

    units: tuple[Unit, ...]
    prices: Scenarios
    demand_mw: Floats
    """Expected net demand of the assets that are not planned. It only shifts the objective."""
    position_mw: Floats
    """What has been bought so far."""
    headroom_mw: tuple[Floats, Floats]
    """The range of flexible power that the connection leaves beside the expected demand."""
    imbalance: Imbalance | None
    """None plans on prices alone."""
    risk: Risk | None = None
    step_hours: Floats | None = None
    """The length of each step, where they differ."""
    network: NetworkProblem | None = None
    safe_headroom_mw: Room | None = None
    """The range that also leaves room for forecast errors."""
    charges: tuple[Charge, ...] = ()
    """The network charges at each meter."""
    reserve: Reserve | None = None
    news_mwh: float = 0.0
    """How much the assets' needs have moved since the bid, as with the weather forecast."""

    @property
    def hours(self) -> Floats:
        grid = self.prices.grid
        return np.full(grid.size, grid.hours) if self.step_hours is None else self.step_hours


@dataclass(frozen=True)
class Offer:
    curves: Curves
    powers_mw: dict[str, Floats]
    """Each asset's, by plan and period."""
    report: SolveReport
    reserve_short_mw: Floats
    """By period, in the plan that holds least."""


def optimise_offer(
    problem: Problem,
    steps: Ints,
    limits_mw: tuple[float, float] | Room,
    solver: SolverSettings,
    firm: Bools | None = None,
    likely_mw: Room | None = None,
) -> Offer:
    """The quantity to trade at each scenario's price.

    `steps[scenario, period]` numbers the curve's steps from the cheapest; scenarios on one step
    share its quantity, and only these periods are traded. `limits_mw` bounds the position.
    In `firm` periods, a single plan trades whole ticks that the assets can deliver. Trades
    outside `likely_mw` are not expected to execute, so only a promise counts on them.
    """
    model, counts = _Model(problem), steps.max(axis=0) + 1
    period = np.repeat(np.arange(counts.size), counts)
    rounds = firm is not None and bool(firm.any()) and len(steps) == 1
    unit_mw = problem.imbalance.tick_mw if rounds and problem.imbalance else 1.0
    held_mw = problem.position_mw[: counts.size]
    bounds = ((limit_mw - held_mw)[period] / unit_mw for limit_mw in limits_mw)
    quantities = model.program.variables(period.size, *bounds)
    _never_rising(model.program, quantities, period)
    chosen = quantities[np.cumsum(counts) - counts + steps]
    traded = np.indices(model.shape)[1] < counts.size
    if likely_mw is not None:
        low_mw, high_mw = (each[period] for each in likely_mw)
        unlikely_mw = model.program.excess(Linear.of(quantities) * unit_mw, low_mw, high_mw).amount
        weights_h = problem.hours[period] / counts[period]
        model.program.minimise(unlikely_mw * (UNLIKELY_PENALTY_EUR_MWH * weights_h))
    model.minimise_cost((Linear.of(chosen) * unit_mw).sum_by(np.flatnonzero(traded), traded.size))
    solution = model.solve(solver, exact=rounds, lots=quantities[firm] if rounds else None)
    grid, prices = problem.prices.grid.part(0, counts.size), problem.prices.values[:, : counts.size]
    powers_mw = {
        each.unit.name: each.output("power_mw").at(solution.values).reshape(model.shape)
        for each in model.placed
    }
    return Offer(
        Curves(grid, prices, solution.values[chosen] * unit_mw),
        {name: power_mw[:, : counts.size] for name, power_mw in powers_mw.items()},
        solution.report,
        model.reserve_short_mw.at(solution.values).reshape(model.shape).max(axis=0)[: counts.size],
    )


def optimise_curves(
    problem: Problem, steps: Ints, limits_mw: tuple[float, float], solver: SolverSettings
) -> tuple[Curves, SolveReport]:
    offer = optimise_offer(problem, steps, limits_mw, solver)
    return offer.curves, offer.report


@dataclass(frozen=True)
class Planned:
    plans: dict[str, Plan]
    report: SolveReport
    network: NetworkState | None


def optimise_day(problem: Problem, solver: SolverSettings) -> Planned:
    """Each asset's best plan for a single path of prices, and the state of the network under it."""
    model = _Model(problem)
    model.minimise_cost(Linear.fixed(np.zeros(problem.prices.values.size)))
    solution = model.solve(solver, exact=True)
    plans = {placed.unit.name: placed.plan(solution.values) for placed in model.placed}
    network = model.network
    state = network.read(solution.values, solution.duals, model.hours[0]) if network else None
    return Planned(plans, solution.report, state)


def optimise_plans(problem: Problem, solver: SolverSettings) -> tuple[dict[str, Plan], SolveReport]:
    planned = optimise_day(problem, solver)
    return planned.plans, planned.report


def _never_rising(program: Program, quantities: Ints, period: Ints) -> None:
    has_next = period[:-1] == period[1:]
    cheaper, dearer = quantities[:-1][has_next], quantities[1:][has_next]
    program.require(Linear.of(cheaper) - Linear.of(dearer), lower=0)


class _Model:
    """Vectors run over scenarios and then periods."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Program()
        self.shape = problem.prices.values.shape
        probabilities = problem.prices.probabilities
        self.placed = [unit.place(self.program, probabilities) for unit in problem.units]
        self.flexible_mw = self._total("power_mw")
        self.hours = np.broadcast_to(problem.hours, self.shape)
        self.powers_mw = {placed.unit.name: placed.output("power_mw") for placed in self.placed}
        self.network = None
        if problem.network:
            self.network = NetworkModel(
                self.program, problem.network, self.powers_mw, problem.prices.values
            )
        self.reserve_short_mw = Linear.fixed(np.zeros(self.shape))
        if problem.reserve:
            self.reserve_short_mw = add_shortfall(
                self.program, problem.reserve, self._total("reserve_mw"), self.shape[0]
            )

    def solve(self, solver: SolverSettings, *, exact: bool, lots: Ints | None = None) -> Solution:
        """After `minimise_cost`."""
        run = partial(solve, exact=exact, lots=lots)
        if self.problem.reserve is None:
            return run(self.program, solver)
        weights = np.repeat(self.problem.prices.probabilities, self.shape[1])
        limits_eur = self._total("shortfall_mwh") * PROMISE_PENALTY_EUR_MWH + self._overload_eur
        if self.network:  # Its cost also holds the losses, which are only money.
            cost = self.network.cost_eur_per_h * self.hours
            is_slack = np.isin(
                cost.columns, np.concatenate([[], *map(np.ravel, self.program.slacks)])
            )
            limits_eur += replace(
                cost, coefficients=cost.coefficients * is_slack, constant=np.zeros(cost.size)
            )
        short_mwh = self.reserve_short_mw * self.hours * weights
        return solve_holding(self.program, short_mwh, limits_eur * weights, solver, run)

    def minimise_cost(self, trade_mw: Linear) -> None:
        problem, prices = self.problem, self.problem.prices
        hours = self.hours
        self.program.scale_eur = float(np.abs(prices.mean * problem.demand_mw * hours[0]).sum())
        energy_eur = (self.flexible_mw + self._each(problem.demand_mw)) * (prices.values * hours)
        rooms = problem.headroom_mw, problem.safe_headroom_mw
        self._overload_eur = overload_eur_per_h(self.program, self.flexible_mw, *rooms) * hours
        other_eur = self._total("cost_eur") + self._overload_eur
        if self.network:
            other_eur += self.network.cost_eur_per_h * hours
        for charge in problem.charges:
            metered_mw = charge.flexible_mw(self.powers_mw, self.shape[0])
            other_eur += charge.add_cost(self.program, metered_mw)
        if problem.imbalance is not None:
            cover_mw = self._each(problem.position_mw) + trade_mw - self.flexible_mw
            other_eur += problem.imbalance.add_cost(self.program, cover_mw, self.shape[0]) * hours
        weights = np.repeat(prices.probabilities, self.shape[1])
        if risk := problem.risk:
            cvar_eur = risk.add_cvar(self.program, self.flexible_mw, other_eur, hours[0])
            self.program.minimise(cvar_eur * risk.weight)
            weights = weights * (1 - risk.weight)
        self.program.minimise((energy_eur + other_eur) * weights)

    def _total(self, output: str) -> Linear:
        size = self.problem.prices.values.size
        return Linear.total((placed.output(output) for placed in self.placed), size)

    def _each(self, by_period: Floats) -> Linear:
        return Linear.fixed(np.tile(by_period, self.shape[0]))
