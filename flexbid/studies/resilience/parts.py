"""Which connections an outage cuts off, and what in them can hold up an island."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Asset, FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.delivery.physics import Delivery
from flexbid.errors import ConfigError
from flexbid.network.feeder import Feeder
from flexbid.network.layout import Connection, Network
from flexbid.network.settings import Site

Island = tuple[Connection, ...]


@dataclass(frozen=True)
class Fault:
    """From a period of the first day, for a number of minutes."""

    first: int
    minutes: int
    line: str | None = None
    pv_share: float = 1.0
    alone: bool = False
    """Whether each connection that is cut off also opens its own switch."""

    def islands(self, network: Network) -> list[Island]:
        lost = lost_buses(network.feeder, self.line)
        cut = tuple(each for each in network.connections if lost[each.bus])
        return [(each,) for each in cut] if self.alone else [cut] * bool(cut)


def network_of(world: Delivery) -> Network:
    """A portfolio with no sites stands behind one connection."""
    portfolio = world.portfolio
    whole = Connection(Site(name=portfolio.settings.name), 0, portfolio.assets)
    return world.network or Network((whole,), None)


def lost_buses(feeder: Feeder | None, line: str | None) -> Floats:
    """One for each bus that has no grid. A line is named by its two buses, or by its far one."""
    if line is None:
        return np.ones(len(feeder.buses) if feeder else 1)
    if feeder is None:
        raise ConfigError(f"There is no [feeder] with a line {line!r}. Leave the line out.")
    for number, bus in list(enumerate(feeder.buses))[1:]:
        above = feeder.buses[feeder.parents[number]]
        if line in (f"{above}-{bus}", f"{bus}-{above}") or line == bus:
            lost: Floats = feeder.feeds[number]
            return lost
    example = f"{feeder.buses[0]}-{feeder.buses[-1 if len(feeder.buses) < 2 else 1]}"
    raise ConfigError(f"The feeder has no line {line!r}. Name one by its buses, as in {example!r}.")


def assets_of(island: Island) -> list[Asset]:
    return [asset for connection in island for asset in connection.assets]


def rating_mw(asset: Asset) -> float:
    """The most that it gives when told to. Vehicles do not count, as they may be away."""
    range_mw = asset.power_range_mw if isinstance(asset, FlexibleAsset) else None
    return max(-range_mw[0], 0.0) if range_mw else 0.0


def sources_of(island: Island) -> list[FlexibleAsset[Any]]:
    """Those that can form a grid. PV and wind only follow one."""
    return [a for a in assets_of(island) if isinstance(a, FlexibleAsset) and rating_mw(a)]


def critical_shares(world: Delivery) -> dict[str, float]:
    """Where no load says what is critical, all of it is."""
    loads = [a for a in world.portfolio.assets if isinstance(a, FixedAsset) and a.kind == "load"]
    is_stated = any(load.critical_share for load in loads)
    return {load.name: load.critical_share if is_stated else 1.0 for load in loads}
