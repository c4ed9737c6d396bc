"""The scenarios that a strategy decides on. Strategies with equal settings share them."""

from dataclasses import dataclass, replace
from functools import partial

from flexbid.arrays import Floats, Ints
from flexbid.decisions.situation import Situation
from flexbid.forecasting.paths import net_demand_paths, price_paths
from flexbid.grid import Grid
from flexbid.optimization.blocks import Unit
from flexbid.scenarios.matching import match_marginals
from flexbid.scenarios.reduction import merge_scenarios, reduce_scenarios
from flexbid.scenarios.sets import Scenarios
from flexbid.strategy import Strategy

_CONNECTION_BAND = 0.9  # The share of demand outcomes to leave room for, with no position band.
_CANDIDATES = 200  # Or ten for each path that is kept. More cost time, and earn nothing.


@dataclass(frozen=True)
class Demand:
    """Net demand on one grid."""

    scenarios: Scenarios
    band_mw: tuple[Floats, Floats]
    """Taken before reduction, which thins out the tails."""
    extremes_mw: tuple[Floats, Floats]
    """The range that the connection must leave room for."""

    @classmethod
    def certain(cls, grid: Grid, power_mw: Floats) -> "Demand":
        return cls(Scenarios.certain(grid, power_mw), (power_mw, power_mw), (power_mw, power_mw))

    def plus(self, power_mw: Floats) -> "Demand":
        scenarios = replace(self.scenarios, values=self.scenarios.values + power_mw)
        ranges = [
            (low + power_mw, high + power_mw) for low, high in (self.band_mw, self.extremes_mw)
        ]
        return Demand(scenarios, *ranges)

    def during(self, grid: Grid) -> "Demand":
        convert = partial(self.scenarios.grid.convert, target=grid)
        ranges = [(convert(low), convert(high)) for low, high in (self.band_mw, self.extremes_mw)]
        return Demand(
            Scenarios(grid, convert(self.scenarios.values), self.scenarios.probabilities), *ranges
        )


def price_scenarios(situation: Situation, method: str) -> Scenarios | None:
    outlook, strategy = situation.outlook, situation.strategy
    if outlook.price is None:
        return None
    if method != "scenarios":
        return Scenarios.certain(situation.auction.grid, outlook.price.forecast.values)
    keep = strategy.price_scenarios
    return situation.at_decision.memo(
        ("price scenarios", _key(situation), keep),
        lambda: _reduce(price_paths(outlook, strategy.paths), keep, strategy),
    )


def demand_scenarios(situation: Situation, method: str, grid: Grid) -> Demand:
    outlook, strategy = situation.outlook, situation.strategy
    tails = (1 - (strategy.position_band or _CONNECTION_BAND)) / 2, demand_risk(situation)
    if method != "scenarios":
        demand = Demand.certain(grid, point_mw(situation, grid))
        if strategy.position_band is None:
            return demand
        # It plans on one forecast, but is held to the same band.
        (band_mw,) = _ranges_mw(net_demand_paths(outlook, strategy.paths), grid, tails[:1])
        return replace(demand, band_mw=band_mw)

    def draw() -> dict[int, Demand]:
        paths = net_demand_paths(outlook, strategy.paths)
        kept = _reduce(paths, strategy.demand_scenarios, strategy)
        by_minutes = {}
        for target in {outlook.grid, situation.auction.grid}:
            by_minutes[target.minutes] = Demand(
                Scenarios(target, kept.grid.convert(kept.values, target), kept.probabilities),
                *_ranges_mw(paths, target, tails),
            )
        return by_minutes

    key = ("demand scenarios", _key(situation), strategy.demand_scenarios, tails)
    return situation.at_decision.memo(key, draw)[grid.minutes]


def point_mw(situation: Situation, grid: Grid) -> Floats:
    return situation.outlook.grid.convert(situation.outlook.net_demand_mw, grid)


def demand_risk(situation: Situation) -> float:
    """The accepted probability that demand takes room on a connection that a plan counts on."""
    risks = [asset.demand_risk for asset in situation.setup.portfolio.flexible]
    usual = (1 - (situation.strategy.position_band or _CONNECTION_BAND)) / 2
    return min(filter(None, risks), default=usual)


def plan_scenarios(
    situation: Situation, prices: Scenarios, units: tuple[Unit, ...]
) -> tuple[Scenarios, Ints]:
    """The price paths that get a flexible plan each, and the one that each scenario joins."""
    strategy = situation.strategy
    count = strategy.plans if situation.auction_remains(prices.grid).all() else strategy.final_plans
    # Starting a unit is one decision, whatever the price, and each copy multiplies the search.
    commits = any(unit.integers.size for unit in units)
    # On a feeder, a mix of plans could be one that the lines cannot carry.
    network = situation.setup.network
    return merge_scenarios(prices, 1 if commits or (network and network.feeder) else count)


def floored_spreads(situation: Situation, grid: Grid, prices_eur_mwh: Floats) -> Floats:
    """Long and short. At or below zero, they would pay the portfolio for being out of balance."""
    hour = grid.clock_minutes(situation.setup.market.timezone) // 60
    return situation.spreads.at(hour, prices_eur_mwh).clip(
        min=situation.strategy.min_spread_eur_mwh
    )


def _ranges_mw(
    paths: Scenarios, grid: Grid, tails: tuple[float, ...]
) -> list[tuple[Floats, Floats]]:
    if grid != paths.grid:
        paths = Scenarios(grid, paths.grid.convert(paths.values, grid), paths.probabilities)
    return [paths.band(tail) for tail in tails]


def _reduce(paths: Scenarios, keep: int, strategy: Strategy) -> Scenarios:
    kept = reduce_scenarios(paths, keep, strategy.reduction, max(_CANDIDATES, 10 * keep))
    return match_marginals(kept, paths) if strategy.match_marginals else kept


def _key(situation: Situation) -> object:
    """All that the scenarios depend on, beside the view and the number kept."""
    setup, auction, strategy = situation.setup, situation.auction, situation.strategy
    outlook = (setup.market, setup.portfolio.exposures, setup.forecast, auction)
    return outlook, strategy.paths, strategy.reduction, strategy.match_marginals
