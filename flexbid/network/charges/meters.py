"""Which assets stand behind which of the network operator's meters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Asset
from flexbid.errors import ConfigError
from flexbid.network.charges.settings import NetworkTariff, shipped
from flexbid.network.layout import lay_out_sites
from flexbid.network.settings import Site
from flexbid.portfolio import Portfolio
from flexbid.settings import suggest


@dataclass(frozen=True)
class GridMeter:
    name: str
    """Its site's, or the portfolio's for the assets that are in no site."""
    tariff_name: str
    tariff: NetworkTariff
    shares: Mapping[str, float]
    """Of each asset's power, what the meter sees: network losses are not in it."""

    def power_mw(self, powers_mw: Mapping[str, Floats], size: int) -> Floats:
        """NaN where any of its assets' is."""
        return sum((share * powers_mw[n] for n, share in self.shares.items()), np.zeros(size))

    def fixed_mw(self, portfolio: Portfolio, values: Callable[[str], Floats], size: int) -> Floats:
        """That of its loads and plants, given the values of their series."""
        own = (asset for asset in portfolio.fixed if asset.name in self.shares)
        return sum((values(a.actual) * a.site_mw_per_unit for a in own), np.zeros(size))


def tariffs_in_use(
    portfolio: Portfolio, sites: Iterable[Site], defined: Mapping[str, NetworkTariff]
) -> dict[str, NetworkTariff]:
    users = [("[portfolio]", portfolio.settings.network_tariff)]
    users += [(f"Site {site.name!r}", site.network_tariff) for site in sites]
    found = {}
    for user, name in users:
        if name is None:
            continue
        if name not in defined and name not in shipped():
            raise ConfigError(
                f"{user}: there is no network tariff {name!r}. "
                f"{suggest(name, {*defined, *shipped()})} Or add it under [network_tariffs]."
            )
        found[name] = defined.get(name) or NetworkTariff(base=name)
    return found


def grid_meters(
    portfolio: Portfolio, sites: Iterable[Site], tariffs: Mapping[str, NetworkTariff]
) -> tuple[GridMeter, ...]:
    """Those with a tariff. Each site has its own, and the other assets share one."""
    if not tariffs:
        return ()
    sites, desk = tuple(sites), portfolio.settings
    members = lay_out_sites(portfolio.assets, sites)
    groups: list[tuple[str, str | None, list[Asset]]] = [
        (site.name, site.network_tariff or desk.network_tariff, members.pop(site)) for site in sites
    ]
    if desk.network_tariff and members:
        if any(site.name == desk.name for site in sites):
            raise ConfigError(
                f"Site {desk.name!r} has the portfolio's name, which is that of the meter of the "
                "assets in no site. Rename one of them."
            )
        groups.append(
            (desk.name, desk.network_tariff, [a for own in members.values() for a in own])
        )
    return tuple(
        GridMeter(
            name, tariff, tariffs[tariff], {a.name: 1 / (1 + portfolio.loss_factor(a)) for a in own}
        )
        for name, tariff, own in groups
        if tariff and own
    )
