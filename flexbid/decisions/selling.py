"""Plants that can be capped. Each period stands alone, so they sell by price and not by plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE
from flexbid.assets.reduction import Curtailment
from flexbid.decisions.beliefs import Demand
from flexbid.decisions.situation import Situation
from flexbid.forecasting.paths import spread_left
from flexbid.grid import Grid
from flexbid.market.orders import Curves, assign_steps
from flexbid.market.rules import AuctionRules
from flexbid.network.charges.rates import expected_rates
from flexbid.optimization.blocks import Unit
from flexbid.optimization.lots import nearest, step_prices
from flexbid.scenarios.sets import Scenarios

_TAIL = 0.05  # Any would do: only the series' widths relative to each other count.


@dataclass(frozen=True)
class Plant:
    """One curtailment, by period."""

    name: str
    series: str
    share: Floats
    """Of all that the portfolio has of this series."""
    most_mw: Floats
    marginal_eur_mwh: Floats
    """Below this price, stopping pays."""
    spill: "Spill | None" = None

    @property
    def first_cut_eur_mwh(self) -> Floats:
        """Above this price, nothing is held back."""
        if self.spill is None:
            return self.marginal_eur_mwh
        return np.maximum(self.marginal_eur_mwh, self.spill.below_eur_mwh)


@dataclass(frozen=True)
class Spill:
    """Behind a meter with a network tariff, exported output is worth less than what is used."""

    below_eur_mwh: Floats
    """Below this price, holding back the meter's export pays."""
    fixed_mw: Floats
    shares: Mapping[str, float]

    def export_mw(self, powers_mw: Mapping[str, Floats]) -> Floats:
        own = (self.shares[name] * mw for name, mw in powers_mw.items() if name in self.shares)
        return (-sum(own, self.fixed_mw)).clip(min=0)


@dataclass(frozen=True)
class Plants:
    situation: Situation
    grid: Grid
    each: tuple[Plant, ...]
    middle_mw: Floats
    """The point forecast of net demand."""

    @classmethod
    def of(
        cls, situation: Situation, grid: Grid, latest: Mapping[str, Floats] | None = None
    ) -> "Plants":
        """None for the paper's strategies, which leave all to their plans."""
        portfolio, found = situation.setup.portfolio, []
        weights = {e.profile.actual: e.mw_per_unit for e in portfolio.exposures}
        expected = {
            name: latest[name][-grid.size :] if latest else situation.expected(name, grid)
            for name in weights
        }
        fixed = {asset.name: asset for asset in portfolio.fixed}
        for asset in portfolio.flexible if situation.strategy.position_band else ():
            if isinstance(asset, Curtailment):
                plant, share = fixed[asset.plant], np.full(grid.size, asset.max_share)
                if asset.availability:
                    stated = situation.known.values(asset.availability, grid, unstated=1.0)
                    share *= stated.clip(0, 1)
                most_mw = share * plant.scale * expected[plant.actual].clip(min=0)
                some_mw = most_mw.clip(min=1e-9)
                share *= plant.scale / -weights[plant.actual]
                marginal = -asset.cost_eur_per_h(some_mw) / some_mw
                plain = Plant(asset.name, plant.actual, share, most_mw, marginal)
                found.append(_behind_its_meter(plain, situation, grid, expected))
        middle_mw = sum((weights[name] * expected[name] for name in weights), np.zeros(grid.size))
        return cls(situation, grid, tuple(found), middle_mw)

    @property
    def _steps_eur_mwh(self) -> list[Floats]:
        """Where each plant stops, and then where each that can spills."""
        spills = (plant.spill.below_eur_mwh for plant in self.each if plant.spill)
        return [*(plant.marginal_eur_mwh for plant in self.each), *spills]

    def stopped(self, prices_eur_mwh: Floats) -> dict[str, Bools]:
        return {p.name: prices_eur_mwh < p.marginal_eur_mwh.round(6) for p in self.each}

    def unsold(
        self, prices_eur_mwh: Floats, position_mw: Floats, demand: Demand, others_mw: Floats
    ) -> dict[str, Bools]:
        """Priced out, or with a position that only a cap can meet. `others_mw` can be taken up."""
        tick_mw = self.situation.auction.rules.quantity_tick_mw
        surplus = position_mw - others_mw > demand.band_mw[1] + tick_mw
        return {name: out | surplus for name, out in self.stopped(prices_eur_mwh).items()}

    def running(self, stopped: Mapping[str, Bools] | None = None) -> dict[str, Floats]:
        """The share of each series that still follows the weather. By default all plants stop."""
        shares: dict[str, Floats] = {}
        for plant in self.each:
            lost = plant.share * (True if stopped is None else stopped[plant.name])
            shares[plant.series] = shares.get(plant.series, np.ones(1)) - lost
        return shares

    def capped(self, demand: Demand, stopped: Mapping[str, Bools]) -> Demand:
        """A stopped plant adds no uncertainty, and one that can be capped no surplus."""
        if not self.each:
            return demand
        middle_mw, left = self.middle_mw, self._spread(stopped)

        def shrunk(power_mw: Floats, by: Floats = left) -> Floats:
            return middle_mw + (power_mw - middle_mw) * by

        return Demand(
            replace(demand.scenarios, values=shrunk(demand.scenarios.values)),
            (shrunk(demand.band_mw[0]), shrunk(demand.band_mw[1])),
            (shrunk(demand.extremes_mw[0], self._spread(None)), shrunk(demand.extremes_mw[1])),
        )

    def for_limits_only(self, units: tuple[Unit, ...], prices: Scenarios) -> tuple[Unit, ...]:
        """In the plans behind a bid, no price is low enough to stop a plant."""
        extra = {
            plant.name: 1 + max((plant.first_cut_eur_mwh.max() - prices.values.min()), 0)
            for plant in self.each
        }
        return tuple(u.dearer(extra[u.name]) if u.name in extra else u for u in units)

    def rules_for_plans(self, rules: AuctionRules) -> AuctionRules:
        """With steps set aside for the plants."""
        kept = min(len(self._steps_eur_mwh), rules.max_steps // 2)
        return rules.model_copy(update={"max_steps": rules.max_steps - kept})

    def offered(
        self,
        curves: Curves,
        covers_mw: Floats,
        plan_prices_eur_mwh: Floats,
        powers_mw: Mapping[str, Floats],
    ) -> Curves:
        """Add a step at each plant's marginal cost.

        `covers_mw` is each point's quantity for fixed demand, and `powers_mw` is by plan.
        """
        if not self.each:
            return curves
        rules = self.situation.auction.rules
        plants, tick = self._on_few_steps(rules), rules.price_tick_eur_mwh
        marginal = np.array(plants._steps_eur_mwh)
        prices = np.vstack([curves.prices_eur_mwh, marginal, marginal - tick])
        stopped, middle_mw = plants.stopped(prices), self.middle_mw
        powers = {n: nearest(prices, plan_prices_eur_mwh, mw) for n, mw in powers_mw.items()}
        for plant in self.each:
            powers[plant.name] = np.where(stopped[plant.name], plant.most_mw, powers[plant.name])
        is_cut = np.any(list(stopped.values()), axis=0)
        for plant in sorted(plants.each, key=lambda each: -each.first_cut_eur_mwh.mean()):
            if plant.spill:
                spills = prices < plant.spill.below_eur_mwh
                left_mw = (plant.most_mw - powers[plant.name]).clip(min=0)
                more_mw = np.minimum(plant.spill.export_mw(powers), left_mw) * spills
                powers[plant.name], is_cut = powers[plant.name] + more_mw, is_cut | (more_mw > 0)
        hedge_mw = nearest(prices, curves.prices_eur_mwh, covers_mw - middle_mw)
        position_mw = sum(powers.values()) + middle_mw + hedge_mw * self._spread(stopped)
        quantities_mw = np.where(
            is_cut,
            position_mw - self.situation.position_mw(self.grid),
            nearest(prices, curves.prices_eur_mwh, curves.quantities_mw),
        )
        return Curves(self.grid, prices, quantities_mw)

    def _on_few_steps(self, rules: AuctionRules) -> "Plants":
        """On whole price ticks. Neighbours share a step if the auction allows too few."""
        costs = Scenarios.equally_likely(self.grid, np.array(self._steps_eur_mwh))
        most = rules.max_steps - self.rules_for_plans(rules).max_steps
        few = rules.model_copy(update={"max_steps": most})
        shared = step_prices(costs, assign_steps(costs.values, costs.probabilities, few))
        tick = rules.price_tick_eur_mwh
        prices = (np.ceil((shared / tick).round(6)) * tick).round(6)
        spills = iter(prices[len(self.each) :])
        each = (
            replace(
                plant,
                marginal_eur_mwh=marginal,
                spill=plant.spill and replace(plant.spill, below_eur_mwh=next(spills)),
            )
            for plant, marginal in zip(self.each, prices, strict=False)
        )
        return replace(self, each=tuple(each))

    def _spread(self, stopped: Mapping[str, Bools] | None) -> Floats:
        """The share of net demand's standard deviation that is left."""
        return spread_left(self.situation.outlook, _TAIL, self.grid, self.running(stopped))


def _behind_its_meter(
    plant: Plant, situation: Situation, grid: Grid, expected: Mapping[str, Floats]
) -> Plant:
    """Stopping saves the charge on exports, and costs that on imports where output is used."""
    meter = next((each for each in situation.meters if plant.name in each.shares), None)
    if meter is None:
        return plant
    portfolio, zone = situation.setup.portfolio, situation.setup.market.civil_timezone
    rates, _ = expected_rates(meter.tariff, grid, zone, situation.known, grid.size)
    fixed_mw = meter.fixed_mw(portfolio, expected.__getitem__, grid.size)
    exported = plant.marginal_eur_mwh + rates.export_eur_mwh
    others = (a for a in portfolio.flexible if a.name in meter.shares)
    stopped_mw = fixed_mw + plant.most_mw
    is_used = (stopped_mw > TOLERANCE) | any(not isinstance(a, Curtailment) for a in others)
    if not is_used.any():
        return replace(plant, marginal_eur_mwh=exported)
    peak_mw = max(situation.peaks_mw.get(meter.name, 0.0), fixed_mw.max())
    peak_eur = rates.peak_eur_mw * (stopped_mw - peak_mw).clip(min=0)
    lost = rates.import_eur_mwh + peak_eur / (plant.most_mw * grid.hours).clip(min=1e-9)
    used = (plant.marginal_eur_mwh - lost).clip(min=situation.auction.rules.min_price_eur_mwh)
    # With a credit on exports, the used part is the first to be worth less than nothing.
    used_share = (stopped_mw / plant.most_mw.clip(min=1e-9)).clip(0, 1)
    used = np.where(exported < used, exported + used_share * (used - exported), used)
    return replace(
        plant,
        marginal_eur_mwh=np.where(is_used, used, exported),
        spill=Spill(exported, fixed_mw, meter.shares),
    )
