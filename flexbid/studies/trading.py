"""Local trading by the utopia-point method.

A site's utopia is its least cost with all its power at the local prices. No cost can be below
it, so the point nearest to the utopias in the 1-norm is the one with the least total cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.members.member import Member, go_alone
from flexbid.members.rates import Rates
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve
from flexbid.studies.exchange import Agreement, Answer, balance, negotiate
from flexbid.studies.settings import LocalTradingSettings

_SLACK_EUR = 1e-6  # Leaves an interior for a site that trading cannot help.
_SIMPLEX_SITES = 50  # The simplex method's time grows with the square of their number.


@dataclass(frozen=True)
class Trading:
    """Power is by site and period, and money by site."""

    agreement: Agreement
    grid_mw: Floats
    cost_eur: Floats
    """Before the rebate."""
    rebate_eur: Floats
    """From the market's fees, for a site that the last balancing left worse off than alone."""


@dataclass(frozen=True)
class _Trader:
    local: Ints
    net_mw: Linear
    cost_eur: Linear


class LocalMarket:
    def __init__(
        self,
        members: Sequence[Member],
        grid: Rates,
        settings: LocalTradingSettings,
        solver: SolverSettings,
    ) -> None:
        self.members, self.grid, self._settings, self._solver = members, grid, settings, solver
        self.local = grid.between(settings.buy_share, settings.sell_share)
        self._alone = [go_alone(member, grid, solver) for member in members]
        utopias = [go_alone(member, self.local, solver) for member in members]
        self.alone_eur = np.array([each.cost_eur for each in self._alone])
        self.utopia_eur = np.array([each.cost_eur for each in utopias])
        self._wishes_mw = np.array([each.net_mw for each in utopias])

    def central(self) -> Trading:
        program, size = Program(), self.grid.hours.size
        traders = [self._add_willing(program, number) for number in range(len(self.members))]
        program.require(Linear.total((Linear.of(each.local) for each in traders), size), 0, 0)
        if len(traders) > _SIMPLEX_SITES and not any(each.size for each in program.integers):
            from flexbid.network.admm.proximal import Proximal

            none = np.empty(0)
            values, _ = Proximal(program.matrices(), np.empty(0, np.int64)).solve(none, none)
            return self._plan_for(Agreement(balance(np.array([values[t.local] for t in traders]))))
        values = solve(program, self._solver).values
        local_mw = balance(np.array([values[each.local] for each in traders]))
        net_mw = np.array([each.net_mw.at(values) for each in traders])
        cost_eur = np.concatenate([each.cost_eur.at(values) for each in traders])
        return self._guarantee(Agreement(local_mw), net_mw, cost_eur)

    def admm(self) -> Trading:
        """Integers are relaxed in the rounds, and whole in each site's plan for the result."""
        sites = [self._answer(number) for number in range(len(self.members))]
        return self._plan_for(negotiate(sites, self._wishes_mw, self.grid, self._settings))

    def _plan_for(self, agreement: Agreement) -> Trading:
        """Each site's exact plan around its agreed local power."""
        net_mw, cost_eur = [], []
        for member, local_mw in zip(self.members, agreement.local_mw, strict=True):
            program = Program()
            trader = self._add(program, member, local_mw, local_mw)
            values = solve(program, self._solver).values
            net_mw.append(trader.net_mw.at(values))
            cost_eur.append(trader.cost_eur.at(values)[0])
        return self._guarantee(agreement, np.array(net_mw), np.array(cost_eur))

    def _guarantee(self, agreement: Agreement, net_mw: Floats, cost_eur: Floats) -> Trading:
        """If the fees cannot make good every loss, nobody trades."""
        rebate_eur = (cost_eur - self.alone_eur).clip(min=0)
        traded_mwh = agreement.local_mw.clip(min=0).sum(axis=0) * self.grid.hours
        if rebate_eur.sum() <= traded_mwh @ self.local.spread_eur_mwh + 2 * _SLACK_EUR * len(
            net_mw
        ):
            return Trading(agreement, net_mw - agreement.local_mw, cost_eur, rebate_eur)
        nothing = replace(agreement, local_mw=np.zeros_like(net_mw), converged=False)
        alone_mw = np.array([each.net_mw for each in self._alone])
        return Trading(nothing, alone_mw, self.alone_eur, np.zeros_like(cost_eur))

    def _answer(self, number: int) -> Answer:
        from flexbid.network.admm.proximal import Proximal

        program = Program()
        local = self._add_willing(program, number).local
        proximal = Proximal(program.matrices(), local)
        return lambda charges, weights: proximal.solve(charges, weights)[0][local]

    def _add_willing(self, program: Program, number: int) -> _Trader:
        trader = self._add(program, self.members[number], -np.inf, np.inf)
        program.require(trader.cost_eur, upper=self.alone_eur[number] + _SLACK_EUR)
        return trader

    def _add(
        self, program: Program, member: Member, low_mw: Floats | float, high_mw: Floats | float
    ) -> _Trader:
        placed = member.place(program, self.grid.hours)
        local = program.variables(self.grid.hours.size, low_mw, high_mw)
        cost_eur = placed.operating_eur + self.local.add_cost(program, Linear.of(local))
        cost_eur += self.grid.add_cost(program, placed.net_mw - Linear.of(local))
        program.minimise(cost_eur)
        return _Trader(local, placed.net_mw, cost_eur)
