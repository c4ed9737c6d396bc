"""A tariff's prices over one day, and what a net load costs at them."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.window import share_inside
from flexbid.members.settings import Tariff
from flexbid.optimization.program import Linear, Program
from flexbid.plan import Horizon


@dataclass(frozen=True)
class Rates:
    """By period. The sell price is never above the buy price, so the cost is convex."""

    hours: Floats
    buy_eur_mwh: Floats
    sell_eur_mwh: Floats
    net_metering: bool = False

    @classmethod
    def of(cls, tariff: Tariff, horizon: Horizon, day_ahead_eur_mwh: Floats) -> "Rates":
        base = day_ahead_eur_mwh if tariff.kind == "dynamic" else np.zeros(len(horizon.hours))
        buy, sell = base + tariff.buy_eur_mwh, base + tariff.sell_eur_mwh
        # By the minute, so that two bands which meet inside a period each get their part of it.
        counts = np.rint(60 * np.array(horizon.hours)).astype(int)
        period = np.repeat(np.arange(counts.size), counts)
        clock = [
            start + n
            for start, count in zip(horizon.clock_minutes, counts, strict=True)
            for n in range(count if tariff.bands else 0)
        ]
        minutes, buy, sell = (
            Horizon((1 / 60,) * len(clock), tuple(clock)),
            buy[period],
            sell[period],
        )
        for band in tariff.bands:
            inside = share_inside(band.window, minutes) > 0.5
            buy[inside] = band.buy_eur_mwh
            sell[inside] = tariff.sell_eur_mwh if band.sell_eur_mwh is None else band.sell_eur_mwh
        buy, sell = np.bincount(period, buy) / counts, np.bincount(period, sell) / counts
        return cls(np.array(horizon.hours), buy, sell, tariff.net_metering)

    @property
    def spread_eur_mwh(self) -> Floats:
        return self.buy_eur_mwh - self.sell_eur_mwh

    def between(self, buy_share: float, sell_share: float) -> "Rates":
        sell, spread = self.sell_eur_mwh, self.spread_eur_mwh
        return Rates(self.hours, sell + buy_share * spread, sell + sell_share * spread)

    def cost_eur(self, net_mw: Floats) -> float:
        """NaN if any reading or price is missing."""
        net_mwh = net_mw * self.hours
        if self.net_metering:
            surplus_mwh = np.maximum(-net_mwh.sum(), 0)
            return float(self.buy_eur_mwh @ net_mwh + self._mean_spread_eur_mwh * surplus_mwh)
        return float(self.sell_eur_mwh @ net_mwh + self.spread_eur_mwh @ net_mwh.clip(min=0))

    def add_cost(self, program: Program, net_mw: Linear) -> Linear:
        """`cost_eur` as one expression, exact once it is minimised."""
        net_mwh = net_mw * self.hours
        if self.net_metering:
            surplus_mwh = _positive_part(program, day_total(net_mwh) * -1.0)
            return day_total(net_mwh * self.buy_eur_mwh) + surplus_mwh * self._mean_spread_eur_mwh
        import_mwh = _positive_part(program, net_mw) * self.hours
        return day_total(net_mwh * self.sell_eur_mwh + import_mwh * self.spread_eur_mwh)

    @property
    def _mean_spread_eur_mwh(self) -> float:
        return float(np.average(self.spread_eur_mwh, weights=self.hours))


def day_total(terms: Linear) -> Linear:
    return terms.sum_by(np.zeros(terms.size, np.int64), 1)


def _positive_part(program: Program, terms: Linear) -> Linear:
    part = Linear.of(program.variables(terms.size, 0, np.inf))
    program.require(part - terms, lower=0)
    return part
