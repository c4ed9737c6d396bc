"""The limits on real power that assets share, and holding assets back to keep them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Asset
from flexbid.network.layout import Network
from flexbid.portfolio import Portfolio

NEGLIGIBLE_MW = 1e-7


@dataclass(frozen=True)
class Limit:
    scope: str
    """`inverter`, `site` or `connection`."""
    name: str
    low_mw: float
    high_mw: float
    fixed_mw: Floats
    """What load, PV and wind draw behind it, by period of the day."""
    weights: Mapping[str, float]
    """The share of each flexible asset's power that passes through it."""

    def net_mw(self, powers_mw: Mapping[str, Floats], periods: slice) -> Floats:
        return sum(
            (w * powers_mw[name] for name, w in self.weights.items()), self.fixed_mw[periods]
        )

    def excess_mw(self, powers_mw: Mapping[str, Floats], periods: slice = slice(None)) -> Floats:
        """Positive above the import limit, negative beyond the export limit, NaN if unread."""
        net_mw = self.net_mw(powers_mw, periods)
        return net_mw - np.clip(net_mw, self.low_mw, self.high_mw)


def limits_of(
    portfolio: Portfolio, network: Network | None, fixed_mw: Mapping[str, Floats], periods: int
) -> list[Limit]:
    """From the inside out."""

    def limit(
        scope: str, name: str, range_mw: tuple[float, float], assets: Sequence[Asset]
    ) -> Limit:
        weights = {
            a.name: 1 / (1 + portfolio.loss_factor(a) * (scope != "connection")) for a in assets
        }
        own_mw = (weights.pop(name) * fixed_mw[name] for name in list(weights) if name in fixed_mw)
        return Limit(scope, name, *range_mw, sum(own_mw, np.zeros(periods)), weights)

    limits, settings = [], portfolio.settings
    for connection in network.connections if network else ():
        for asset in connection.assets:
            if mva := asset.inverter_mva:
                limits.append(
                    limit("inverter", asset.name, (-mva, mva), portfolio.with_reductions(asset))
                )
        if np.isfinite(connection.site.limits_mw).any():
            limits.append(
                limit("site", connection.site.name, connection.site.limits_mw, connection.assets)
            )
    range_mw = -settings.max_export_mw, settings.max_import_mw
    return [*limits, limit("connection", settings.name, range_mw, portfolio.assets)]


def hold_back(
    portfolio: Portfolio,
    limits: Sequence[Limit],
    period: int,
    powers_mw: dict[str, Floats],
    movable: Collection[str],
    ask: Callable[[str, Floats], Floats],
) -> None:
    """Move assets towards standing still until each limit holds, as a site's controller would.

    `powers_mw` is of this one period. `ask` tells an asset another power, and gives what it does.
    """
    now = slice(period, period + 1)

    def relieve(number: int, sign: float, reach_mw: dict[str, float]) -> None:
        """The assets share the excess in proportion. Then any covers what another could not."""
        limit = limits[number]

        def excess_mw() -> float:
            return max(sign * float(limit.excess_mw(powers_mw, now)[0]), 0.0)

        share = excess_mw() / sum(limit.weights[name] * mw for name, mw in reach_mw.items())
        for part in (min(share, 1.0), 1.0):
            for name in reach_mw:
                move_mw = min(part * reach_mw[name], excess_mw() / limit.weights[name])
                for inner in (each for each in limits[:number] if name in each.weights):
                    edge_mw = inner.low_mw if sign > 0 else inner.high_mw
                    room_mw = sign * float(inner.net_mw(powers_mw, now)[0] - edge_mw)
                    move_mw = min(move_mw, room_mw / inner.weights[name])
                if move_mw > NEGLIGIBLE_MW / 100:
                    before_mw = powers_mw[name]
                    powers_mw[name] = ask(name, before_mw - sign * move_mw)
                    reach_mw[name] -= abs(float((powers_mw[name] - before_mw)[0]))

    for number, limit in enumerate(limits):
        excess_mw = float(limit.excess_mw(powers_mw, now)[0])
        if not abs(excess_mw) > NEGLIGIBLE_MW:
            continue
        sign = float(np.sign(excess_mw))
        assets = [a for a in portfolio.flexible if a.name in limit.weights and a.name in movable]
        adding_mw = {a.name: sign * float(powers_mw[a.name][0]) for a in assets}
        for reach_mw in (
            {
                a.name: adding_mw[a.name]
                for a in assets
                if not a.is_held_back_last and adding_mw[a.name] > 0
            },
            {
                a.name: adding_mw[a.name]
                for a in assets
                if a.is_held_back_last and adding_mw[a.name] > 0
            },
            {a.name: -2 * excess_mw for a in assets if portfolio.spills(a) and sign < 0},
        ):
            if reach_mw:
                relieve(number, sign, reach_mw)
