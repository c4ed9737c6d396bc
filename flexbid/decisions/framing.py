"""The problem that bids, plans and dispatch share: today's steps, and then tomorrow's."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import FlexibleAsset, States
from flexbid.assets.reduction import STOPPED
from flexbid.assets.reserve import Holding, HoldsReserve
from flexbid.decisions.beliefs import Demand, demand_risk
from flexbid.decisions.charging import charges
from flexbid.decisions.situation import Situation
from flexbid.forecasting.paths import correlations, error_range
from flexbid.forecasting.tomorrow import by_clock, plain_power, tomorrows_prices
from flexbid.grid import Grid
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.network.margins import ErrorRange, Errors, combined, with_margins
from flexbid.network.problem import NetworkProblem, network_problem
from flexbid.optimization.blocks import Unit, compile_unit
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.limits import Room, narrowed
from flexbid.plan import Plan, Steps
from flexbid.planning.model import Problem
from flexbid.planning.reserve import Reserve
from flexbid.scenarios.sets import Scenarios


@dataclass(frozen=True)
class Frame:
    situation: Situation
    steps: Steps
    past: Mapping[str, Plan]
    """From midnight to the first step."""
    latest: Mapping[str, Floats] | None = None
    """Each series up to midnight, where there is news since the auction."""
    running: Mapping[str, Floats] = field(default_factory=dict)
    """By period up to midnight, the share of a plant's series that has not been stopped."""
    stopped: Mapping[str, Bools] = field(default_factory=dict)
    """The same periods in which a curtailment must stop a plant that has no output to plan on."""

    @classmethod
    def of(cls, situation: Situation, grid: Grid) -> "Frame":
        return cls(situation, situation.steps(grid), situation.past(grid))

    @cached_property
    def states(self) -> States:
        return self.situation.states(self.steps, self.past, self.expected)

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        units = {a.name: self.compiled(a, s) for a, s in self.states.items()}
        for name, periods in self.stopped.items():
            steps = np.flatnonzero(self.steps.mean(periods.astype(float)) == 1)
            units[name] = units[name].marked(STOPPED, steps)
        return tuple(units.values())

    def compiled(self, asset: FlexibleAsset[Any], state: Hashable) -> Unit:
        ready = self.situation.setup.portfolio.settings.reserve
        modelled = Holding(asset, ready) if ready and isinstance(asset, HoldsReserve) else asset
        return compile_unit(modelled, self.steps.horizon, state)

    def expected(self, series: str) -> Floats:
        """By step. Only hindsight can lack a value, whose period is then pending anyway."""
        return self.steps.mean(self._by_period[series])

    def problem(
        self, prices: Scenarios, demand: Demand, position_mw: Floats, imbalance: Imbalance | None
    ) -> Problem:
        """`demand` is by period up to midnight, and the others are by step up to there."""
        steps, zeros = self.steps, np.zeros(self.steps.horizon.ahead)
        room, safe_room = self._headroom_mw(demand)
        return Problem(
            units=self.units,
            prices=self.prices(prices),
            demand_mw=np.append(np.nan_to_num(steps.mean(demand.scenarios.mean)), zeros),
            position_mw=np.append(position_mw, zeros),
            headroom_mw=room,
            imbalance=imbalance,
            step_hours=np.array(steps.horizon.hours),
            network=self._network(),
            safe_headroom_mw=safe_room,
            charges=tuple(
                charges(self.situation, steps, self.units, self.past, lambda s: self._by_period[s])
            ),
            reserve=self._reserve(),
            news_mwh=self._news_mwh(),
        )

    def prices(self, today: Scenarios) -> Scenarios:
        """Over every step."""
        return Scenarios(self.steps.numbered, self._extended(today), today.probabilities)

    @cached_property
    def _today(self) -> Grid:
        periods = self.steps.periods
        return periods.part(0, periods.size - self.steps.tomorrow.size)

    @property
    def _has_margins(self) -> bool:
        method = self.situation.method
        return method == "scenarios" or (method == "point" and self.steps.horizon.ahead > 0)

    @cached_property
    def _by_period(self) -> dict[str, Floats]:
        situation, today, tomorrow, found = self.situation, self._today, self.steps.tomorrow, {}
        market, day = situation.setup.market, situation.auction.day + timedelta(1)
        holidays = situation.setup.forecast.holidays
        for exposure in situation.setup.portfolio.exposures:
            series = exposure.profile.actual
            values = (
                self.latest[series][-today.size :]
                if self.latest
                else situation.expected(series, today)
            )
            if tomorrow.size:
                view = situation.known if situation.method == "perfect" else situation.at_decision
                ahead = market.settlement_grid(day).convert(
                    plain_power(view, market, exposure.profile, day, holidays), tomorrow
                )
                ahead = np.where(np.isnan(ahead), by_clock(market, today, values, tomorrow), ahead)
                values = np.append(values, ahead)
            found[series] = values
        return found

    def _extended(self, prices: Scenarios) -> Floats:
        """A scenario that is dear today is as dear tomorrow."""
        situation, steps, setup = self.situation, self.steps, self.situation.setup
        if not steps.horizon.ahead:
            return prices.values
        day_grid = situation.day_grid
        today = situation.known.values(DAY_AHEAD_PRICE, day_grid)
        if np.isnan(today).any():
            today = np.where(np.isnan(today), situation.latest_prices_eur_mwh(day_grid), today)
        ahead = tomorrows_prices(
            situation.known, setup.market, setup.forecast, day_grid, today, steps.tomorrow
        )
        hourly = steps.tomorrow.convert(ahead, steps.tomorrow.with_minutes(60))
        return np.hstack(
            [prices.values, hourly + (prices.values - prices.mean).mean(axis=1, keepdims=True)]
        )

    def _headroom_mw(self, demand: Demand) -> tuple[Room, Room | None]:
        """Beside the expected demand, and beside its errors too."""
        portfolio, steps = self.situation.setup.portfolio, self.steps
        weights = [(each.profile.actual, each.mw_per_unit) for each in portfolio.exposures]
        ahead_mw = np.zeros(steps.tomorrow.size)
        for series, weight in weights if ahead_mw.size else ():
            ahead_mw += weight * self._by_period[series][self._today.size :]

        def room(least_mw: Floats, most_mw: Floats) -> Room:
            low_mw = -portfolio.settings.max_export_mw - steps.least(np.append(least_mw, ahead_mw))
            high_mw = portfolio.settings.max_import_mw - steps.most(np.append(most_mw, ahead_mw))
            return np.where(np.isnan(low_mw), -np.inf, low_mw), np.where(
                np.isnan(high_mw), np.inf, high_mw
            )

        expected, safe = (
            room(demand.scenarios.mean, demand.scenarios.mean),
            room(*demand.extremes_mw),
        )
        if not self._has_margins:
            return expected, None
        if ahead := steps.horizon.ahead:
            fall_mw, rise_mw = combined(
                weights, self._errors(demand_risk(self.situation)), steps.firsts.size
            )
            fall_mw[:-ahead] = rise_mw[:-ahead] = 0  # Today's come from the paths of their sum.
            safe = narrowed(safe, (fall_mw, rise_mw), ahead)
        return expected, safe

    def _errors(self, risk: float) -> Errors:
        """By step. Tomorrow's are as large, for the size of its forecast, as the auction's."""
        outlook, size, found = self.situation.outlook, self._today.size, {}
        ranges = error_range(outlook, risk)
        pooled = correlations(outlook, ranges)
        for _, estimate in outlook.powers:
            series, level = estimate.forecast.series, np.abs(estimate.forecast.values).sum()
            ahead = np.abs(self._by_period[series][size:]) / max(level, 1e-9)
            below, above = (
                self.steps.most(
                    np.append(
                        outlook.grid.convert(side, self._today)
                        * self.running.get(series, 1.0)
                        * (self.situation.method == "scenarios"),
                        ahead * side.sum(),
                    )
                )
                for side in ranges[series]
            )
            found[series] = ErrorRange(below, above, *pooled.get(series, ()))
        return found

    def _news_mwh(self) -> float:
        """Over the whole horizon, and as much again for what has moved the starting state."""
        situation, horizon, total_mwh = self.situation, self.steps.horizon, 0.0
        if situation.at_decision.time == situation.known.time:
            return total_mwh
        then = replace(situation.world, known=situation.at_decision)
        for asset, state in ((a, s) for a, s in self.states.items() if a.inputs):
            earlier = then.context(asset, self.past.get(asset.name), self.steps, self.expected)
            plans = [asset.unmanaged(horizon, each) for each in (state, asset.state(earlier))]
            total_mwh += float(np.abs(plans[0].power_mw - plans[1].power_mw) @ plans[0].hours)
        return 2 * total_mwh

    def _reserve(self) -> Reserve | None:
        """A bid that takes the assets' plans as given has no holder, and nothing to decide."""
        portfolio, steps = self.situation.setup.portfolio, self.steps
        if (ready := portfolio.settings.reserve) is None or not portfolio.reserve_holders:
            return None
        required_mw = portfolio.required_reserve_mw(
            lambda series: self._by_period[series], steps.periods.size
        )
        return Reserve(steps.most(required_mw), ready)

    def _network(self) -> NetworkProblem | None:
        situation, horizon = self.situation, self.steps.horizon
        network, portfolio = situation.setup.network, situation.setup.portfolio
        if network is None:
            return None
        problem = network_problem(
            network,
            portfolio,
            horizon,
            lambda series: np.nan_to_num(self.expected(series)),
            enforced=situation.strategy.respects_feeder,
        )
        if not self._has_margins:
            return problem
        return with_margins(problem, network, self._errors, demand_risk(situation), horizon.ahead)
