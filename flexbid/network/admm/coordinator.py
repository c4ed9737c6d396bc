"""The coordinator's side: the feeder, the market position and the cost of imbalance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.network.admm.messages import Envelope
from flexbid.network.admm.proximal import Proximal
from flexbid.network.charges.model import Charge
from flexbid.network.feeder_model import FeederModel, FeederProblem
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.limits import Room, overload_eur_per_h
from flexbid.optimization.program import Linear, Program
from flexbid.optimization.settings import SolverSettings
from flexbid.optimization.solver import solve


@dataclass(frozen=True)
class SharedMeter:
    """A meter that several of the negotiating connections stand behind."""

    charge: Charge
    sites: Bools


@dataclass(frozen=True)
class Commons:
    """What the sites share, by period. Nothing in it leads to an asset."""

    hours: Floats
    prices_eur_mwh: Floats
    demand_mw: Floats
    position_mw: Floats
    headroom_mw: tuple[Floats, Floats]
    imbalance: Imbalance | None
    feeder: FeederProblem | None
    safe_headroom_mw: Room | None = None
    meters: tuple[SharedMeter, ...] = ()


@dataclass(frozen=True)
class Clearing:
    targets_mva: Floats
    """By site, real or reactive, and period."""
    cost_eur: float
    values: Floats
    duals: Floats


class Coordinator:
    def __init__(self, commons: Commons, envelopes: Sequence[Envelope]) -> None:
        self._commons, self._envelopes = commons, tuple(envelopes)
        program, self._columns, self._feeder = self._build()
        self._model = program.matrices()
        self._proximal = Proximal(self._model, self._columns)

    def hold(self, site: int, power_mva: Floats) -> None:
        """Plan around a site that no longer takes part."""
        self._model.lower[self._columns[site]] = self._model.upper[self._columns[site]] = power_mva
        self._proximal = Proximal(self._model, self._columns)

    def clear(self, powers_mva: Floats, prices_eur_mvah: Floats, penalties: Floats) -> Clearing:
        """The powers that suit it best at these prices, pulled towards the sites' answers."""
        hours = self._commons.hours
        costs = -(prices_eur_mvah + penalties * powers_mva) * hours
        values, duals = self._proximal.solve(costs, penalties * hours)
        cost_eur = float(self._model.costs @ values) + self._model.offset
        return Clearing(values[self._columns], cost_eur, values, duals)

    def cost_eur(self, powers_mva: Floats, solver: SolverSettings) -> float:
        """Its part of the central objective at exactly these powers, penalties included."""
        program, columns, _ = self._build()
        least, most = program.range_of(Linear.of(columns))
        held = powers_mva.ravel().clip(least, most)
        program.require(Linear.of(columns), held, held)
        return solve(program, solver).report.objective_eur

    def local_terms_eur_mwh(self, clearing: Clearing) -> tuple[Floats, Floats] | None:
        """What the feeder adds to the price at each bus, and the part that is for losses."""
        if self._feeder is None:
            return None
        losses = self._feeder.marginal_loss_eur_mwh(clearing.values)
        limits = self._feeder.marginal_limit_eur_mwh(clearing.duals, self._commons.hours)
        return losses + limits, losses

    def _build(self) -> tuple[Program, np.ndarray, FeederModel | None]:
        commons, program, size = self._commons, Program(), self._commons.hours.size
        least = np.array([each.least_mva for each in self._envelopes])
        columns = program.variables(least.shape, least, [e.most_mva for e in self._envelopes])
        flexible_mw = Linear.total(map(Linear.of, columns[:, 0]), size)
        eur_per_h = (flexible_mw + Linear.fixed(commons.demand_mw)) * commons.prices_eur_mwh
        eur_per_h += overload_eur_per_h(
            program, flexible_mw, commons.headroom_mw, commons.safe_headroom_mw
        )
        if commons.imbalance:
            cover_mw = Linear.fixed(commons.position_mw) - flexible_mw
            eur_per_h += commons.imbalance.add_cost(program, cover_mw, 1)
        feeder = None
        if commons.feeder:
            buses = np.array([each.bus for each in self._envelopes])
            mw, mvar = (
                {
                    bus: Linear.total(map(Linear.of, columns[buses == bus, row]), size)
                    for bus in np.unique(buses).tolist()
                }
                for row in range(2)
            )
            feeder = FeederModel(program, commons.feeder, mw, mvar, commons.prices_eur_mwh[None])
            eur_per_h += feeder.cost_eur_per_h
        program.minimise(eur_per_h * commons.hours)
        for meter in commons.meters:
            metered_mw = Linear.total(map(Linear.of, columns[meter.sites, 0]), size)
            program.minimise(meter.charge.add_cost(program, metered_mw))
        return program, columns, feeder
