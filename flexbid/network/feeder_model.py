"""The feeder's part of a program: voltages, ratings, losses and reactive exchange.

Flows and voltages are linear in what the buses draw, so they need no variables of their own, and
a limit needs a row only where the assets could reach it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.feeder import Feeder
from flexbid.network.site_model import POLYGON, POLYGON_REACH
from flexbid.optimization.penalties import MARGIN_PENALTY_EUR_MWH, PENALTY_EUR_MWH
from flexbid.optimization.program import Excess, Linear, Program

_LOSS_SEGMENTS = 8
# An asset with less than this share of a bus's own effect on its voltage is not held to blame.
_LEAST_SWAY = 0.1
# At a negative price losses would be a gain, which no feeder's operator accepts.
_LEAST_LOSS_EUR_MWH = 5.0


@dataclass(frozen=True)
class Swing:
    """How far forecast errors may move the voltages and the flows."""

    down_pu: Floats
    up_pu: Floats
    flow_mva: Floats


@dataclass(frozen=True)
class FeederProblem:
    """Arrays are by bus, or the line that feeds it, and period."""

    feeder: Feeder
    fixed_mw: Floats
    fixed_mvar: Floats
    voltage_margin_pu: Floats | float = 0.0
    """How far the AC voltage lies below the linear one."""
    flow_margin_mva: Floats | float = 0.0
    """How far the AC flow lies above the linear one."""
    swing: Swing | None = None


class FeederModel:
    """`mw` and `mvar` hold what is decided at each bus, by plan and then period."""

    def __init__(
        self,
        program: Program,
        problem: FeederProblem,
        mw: Mapping[int, Linear],
        mvar: Mapping[int, Linear],
        prices_eur_mwh: Floats,
    ) -> None:
        self._program, self._problem, self._size = program, problem, prices_eur_mwh.size
        self._plans, feeder = len(prices_eur_mwh), problem.feeder
        self._drawn = [
            {bus: self._variable(terms) for bus, terms in each.items() if terms.columns.size}
            for each in (mw, mvar)
        ]
        self._fixed = [self._tiled(problem.fixed_mw), self._tiled(problem.fixed_mvar)]
        self._loss_eur_mwh = feeder.settings.loss_weight * prices_eur_mwh.ravel().clip(
            min=_LEAST_LOSS_EUR_MWH
        )
        self._limits: list[tuple[Excess, Floats]] = []
        self.cost_eur_per_h = Linear.total(
            [*self._voltages(), *self._ratings(), *self._losses(), *self._reactive_exchange()],
            self._size,
        )

    def marginal_loss_eur_mwh(self, solution: Floats) -> Floats:
        """What one more MWh drawn at a bus adds to the cost of losses, by bus and period."""
        bus_mw = self._fixed[0].copy()
        for bus, terms in self._drawn[0].items():
            bus_mw[bus] += terms.at(solution)
        marginal: Floats = self._loss_eur_mwh * (self._problem.feeder.drops[0] @ bus_mw)
        return marginal

    def marginal_limit_eur_mwh(self, duals: Floats, hours: Floats) -> Floats:
        """What it adds by using up room within the voltage bands and the ratings."""
        shadows = (np.outer(-per_mw, limit.duals(duals) / hours) for limit, per_mw in self._limits)
        return sum(shadows, np.zeros_like(self._fixed[0]))

    def _voltages(self) -> list[Linear]:
        feeder, settings = self._problem.feeder, self._problem.feeder.settings
        margin_pu, costs = self._tiled(self._problem.voltage_margin_pu), []
        preferred = (
            settings.preferred_min_voltage_pu or 0.0,
            settings.preferred_max_voltage_pu or np.inf,
        )
        for bus in range(1, len(feeder.buses)):
            hard = settings.min_voltage_pu, settings.max_voltage_pu
            bands: list[tuple[Floats | float, Floats | float, float]] = [
                (*hard, self._hard_limit_eur(bus)),
                (*preferred, settings.voltage_eur_pu_h / 2),  # Squares move twice as fast.
            ]
            if swing := self._problem.swing:
                down_pu, up_pu = (
                    np.tile(pu[bus], self._plans) for pu in (swing.down_pu, swing.up_pu)
                )
                weight_eur = bands[0][2] * MARGIN_PENALTY_EUR_MWH / PENALTY_EUR_MWH
                bands.append((hard[0] + down_pu, hard[1] - up_pu, weight_eur))
            per_mw, per_mvar = -feeder.drops[0][bus], -feeder.drops[1][bus]
            for number, (low_pu, high_pu, weight_eur) in enumerate(bands):
                low, high = (
                    (edge + margin_pu[bus]) ** 2 - settings.root_voltage_pu**2
                    for edge in (low_pu, high_pu)
                )
                costs.append(self._limit(per_mw, per_mvar, low, high, hard=not number) * weight_eur)
        return costs

    def _hard_limit_eur(self, bus: int) -> float:
        """A weight at which a MW costs the penalty even where it moves this voltage least."""
        per_mw, per_mvar = (drops[bus] for drops in self._problem.feeder.drops)
        least = min((per_mw[at] for at in self._drawn[0] if per_mw[at]), default=per_mw[bus])
        return PENALTY_EUR_MWH / float(max(least, _LEAST_SWAY * np.hypot(per_mw, per_mvar)[bus]))

    def _ratings(self) -> list[Linear]:
        feeder, margin_mva = self._problem.feeder, self._tiled(self._problem.flow_margin_mva)
        margins = [(margin_mva, PENALTY_EUR_MWH)]
        if swing := self._problem.swing:
            margins.append((margin_mva + self._tiled(swing.flow_mva), MARGIN_PENALTY_EUR_MWH))
        return [
            self._limit(
                along * feeder.feeds[line],
                across * feeder.feeds[line],
                -reach,
                reach,
                hard=not number,
            )
            * price
            for number, (mva, price) in enumerate(margins)
            for line in np.flatnonzero(np.isfinite(feeder.rating_mva))
            for reach in [(feeder.rating_mva[line] - mva[line]).clip(min=0) * POLYGON_REACH]
            for along, across in POLYGON[: len(POLYGON) // 2]
        ]

    def _reactive_exchange(self) -> list[Linear]:
        feeder, zero = self._problem.feeder, np.zeros(self._size)
        weight_eur = feeder.settings.reactive_eur_mvarh
        return (
            [self._limit(0 * feeder.feeds[0], feeder.feeds[0], zero, zero) * weight_eur]
            if weight_eur
            else []
        )

    def _losses(self) -> list[Linear]:
        """Each line loses r (fixed + decided)². Lines to the same assets share the square."""
        feeder, losses_mw = self._problem.feeder, []
        for drawn, fixed in zip(self._drawn, self._fixed, strict=True):
            flows = feeder.feeds @ fixed
            losses_mw.append(Linear.fixed(feeder.r_pu @ flows**2))
            groups: dict[tuple[int, ...], list[int]] = {}
            for line in range(1, len(feeder.buses)):
                groups.setdefault(
                    tuple(bus for bus in drawn if feeder.feeds[line, bus]), []
                ).append(line)
            for buses, lines in groups.items():
                if buses and feeder.settings.loss_weight:
                    decided, r_pu = (
                        Linear.total((drawn[bus] for bus in buses), self._size),
                        feeder.r_pu[lines],
                    )
                    losses_mw += [
                        decided * (2 * r_pu @ flows[lines]),
                        self._square(decided) * r_pu.sum(),
                    ]
        return [terms * self._loss_eur_mwh for terms in losses_mw]

    def _square(self, terms: Linear) -> Linear:
        low, high = self._program.range_of(terms)
        edges = np.linspace(low, high, _LOSS_SEGMENTS + 1)
        element = np.tile(np.arange(self._size), _LOSS_SEGMENTS)
        pieces = Linear.of(self._program.variables(element.size, 0, np.diff(edges, axis=0).ravel()))
        self._program.require(terms - pieces.sum_by(element, self._size), low, low)
        return Linear.fixed(low**2) + (pieces * (edges[:-1] + edges[1:])).sum_by(
            element, self._size
        )

    def _limit(
        self, per_mw: Floats, per_mvar: Floats, low: Floats, high: Floats, *, hard: bool = False
    ) -> Linear:
        """How far a weighted sum of all that the buses draw lies outside its range."""
        terms = [Linear.fixed(per_mw @ self._fixed[0] + per_mvar @ self._fixed[1])]
        for weights, drawn in zip((per_mw, per_mvar), self._drawn, strict=True):
            terms += [each * weights[bus] for bus, each in drawn.items() if weights[bus]]
        limit = self._program.excess(
            Linear.total(terms, self._size), low, high, terms[0].constant if hard else None
        )
        self._limits.append((limit, per_mw))
        return limit.amount

    def _variable(self, terms: Linear) -> Linear:
        """One column in place of all of a bus's assets keeps the feeder's rows short."""
        variable = Linear.of(self._program.variables(terms.size, *self._program.range_of(terms)))
        self._program.require(variable - terms, 0, 0)
        return variable

    def _tiled(self, by_bus: Floats | float) -> Floats:
        return np.tile(np.broadcast_to(by_bus, self._problem.fixed_mw.shape), self._plans)
