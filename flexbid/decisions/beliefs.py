"""The scenarios that a strategy decides on. Strategies with equal settings share them."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.decisions.situation import Situation
from flexbid.market.grid import Grid
from flexbid.optimization.imbalance import Imbalance
from flexbid.scenarios.paths import net_demand_paths, price_paths
from flexbid.scenarios.reduction import reduce_scenarios
from flexbid.scenarios.sets import Scenarios

_CONNECTION_BAND = 0.9  # The share of demand outcomes to leave room for, with no position band.


@dataclass(frozen=True)
class Demand:
    """Net demand on one grid."""

    scenarios: Scenarios
    band_mw: tuple[Floats, Floats]
    """Taken before reduction, which thins out the tails."""

    @classmethod
    def certain(cls, grid: Grid, power_mw: Floats) -> "Demand":
        return cls(Scenarios.certain(grid, power_mw), (power_mw, power_mw))


def price_scenarios(situation: Situation, method: str) -> Scenarios | None:
    outlook, strategy = situation.outlook, situation.strategy
    if outlook.price is None:
        return None
    if method != "scenarios":
        return Scenarios.certain(situation.auction.grid, outlook.price.forecast.values)
    settings = (strategy.paths, strategy.price_scenarios, strategy.reduction)
    return situation.at_decision.memo(
        ("price scenarios", _outlook_key(situation), settings),
        lambda: reduce_scenarios(price_paths(outlook, strategy.paths), *settings[1:]),
    )


def demand_scenarios(situation: Situation, method: str, grid: Grid) -> Demand:
    outlook, strategy = situation.outlook, situation.strategy
    if method != "scenarios":
        return Demand.certain(grid, outlook.grid.convert(outlook.net_demand_mw, grid))
    share = strategy.position_band or _CONNECTION_BAND

    def draw() -> dict[int, Demand]:
        paths = net_demand_paths(outlook, strategy.paths)
        kept = reduce_scenarios(paths, strategy.demand_scenarios, strategy.reduction)
        by_minutes = {}
        for target in {outlook.grid, situation.auction.grid}:
            ordered_mw = np.sort(paths.grid.convert(paths.values, target), axis=0)
            tail = round((paths.size - 1) * (1 - share) / 2)
            by_minutes[target.minutes] = Demand(
                Scenarios(target, kept.grid.convert(kept.values, target), kept.probabilities),
                (ordered_mw[tail].copy(), ordered_mw[-1 - tail].copy()),
            )
        return by_minutes

    settings = (strategy.paths, strategy.demand_scenarios, strategy.reduction, share)
    key = ("demand scenarios", _outlook_key(situation), settings)
    return situation.at_decision.memo(key, draw)[grid.minutes]


def imbalance_model(situation: Situation, demand: Demand, *, bidding: bool) -> Imbalance:
    """The cost of a position that departs from consumption."""
    strategy, grid = situation.strategy, demand.scenarios.grid
    hour = grid.clock_minutes(situation.config.market.timezone) // 60
    # A spread at or below zero would pay the portfolio for being out of balance.
    long = situation.spreads.long_eur_mwh[hour].clip(min=strategy.min_spread_eur_mwh)
    short = situation.spreads.short_eur_mwh[hour].clip(min=strategy.min_spread_eur_mwh)
    if not bidding:
        remains = situation.auction_remains(grid)
        long = np.where(remains, strategy.intraday_spread_eur_mwh, long)
        short = np.where(remains, strategy.intraday_spread_eur_mwh, short)
    guarded = bidding and strategy.position_band is not None and demand.scenarios.size > 1
    return Imbalance(demand.scenarios, long, short, demand.band_mw if guarded else None)


def _outlook_key(situation: Situation) -> object:
    config, auction = situation.config, situation.auction
    return config.market, config.portfolio.exposures, config.forecast, auction.name, auction.day
