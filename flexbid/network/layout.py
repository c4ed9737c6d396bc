"""Which assets stand behind which connection."""

from collections import Counter
from dataclasses import dataclass

from flexbid.assets.base import Asset
from flexbid.assets.reduction import Reduction
from flexbid.errors import ConfigError
from flexbid.network.feeder import Feeder
from flexbid.network.settings import Site
from flexbid.settings import suggest


@dataclass(frozen=True)
class Connection:
    """A site, or an asset that stands alone."""

    site: Site
    bus: int
    """Its number in the feeder; the root if there is none."""
    assets: tuple[Asset, ...]


@dataclass(frozen=True)
class Network:
    connections: tuple[Connection, ...]
    feeder: Feeder | None


def lay_out_sites(assets: tuple[Asset, ...], sites: tuple[Site, ...]) -> dict[Site, list[Asset]]:
    """An asset that is in no site gets one of its own."""
    by_name, named = {asset.name: asset for asset in assets}, {site.name: site for site in sites}
    for name, count in Counter(site.name for site in sites).items():
        if count > 1:
            raise ConfigError(f"{count} sites are named {name!r}. Give each its own name.")
    members: dict[Site, list[Asset]] = {site: [] for site in sites}
    for asset in assets:
        # What is turned down happens where the load or the plant is.
        host = by_name[asset.target] if isinstance(asset, Reduction) else asset
        if host is not asset and (asset.site or host.site, asset.bus or host.bus) != (
            host.site,
            host.bus,
        ):
            raise ConfigError(
                f"Asset {asset.name!r} stands where {host.name!r} does. Remove its site and bus."
            )
        if host.site and host.bus:
            raise ConfigError(f"Asset {host.name!r} has both a site and a bus. Remove one.")
        if host.site and host.site not in named:
            advice = suggest(host.site, named) if named else "Add it under [[sites]]."
            raise ConfigError(f"Asset {host.name!r}: there is no site {host.site!r}. {advice}")
        if not host.site and host.name in named:
            raise ConfigError(
                f"Asset {host.name!r} has a site's name but is not in it. Set its site."
            )
        site = named[host.site] if host.site else Site(name=host.name, bus=host.bus)
        members.setdefault(site, []).append(asset)
    return members


def lay_out(
    assets: tuple[Asset, ...], sites: tuple[Site, ...], feeder: Feeder | None
) -> Network | None:
    """None for a portfolio with neither sites nor a feeder."""
    connections = []
    for site, own in lay_out_sites(assets, sites).items():
        if site.bus and feeder is None:
            raise ConfigError(
                f"{site.name!r} has a bus, but there is no [feeder]. Add one or remove the bus."
            )
        if feeder and site in sites and not site.bus:
            raise ConfigError(f"Site {site.name!r} has no bus on the feeder. Set one.")
        bus = feeder.number(site.bus, repr(site.name)) if feeder and site.bus else 0
        connections.append(Connection(site, bus, tuple(own)))
    return Network(tuple(connections), feeder) if sites or feeder else None
