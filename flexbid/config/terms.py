"""The terms that a day is traded on. They are stored with it, so later edits leave it alone."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from flexbid.assets import AnyAsset
from flexbid.assets.base import Asset
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.plugins import is_plugged_in, plugged_class
from flexbid.bookings import Session
from flexbid.config.model import Config
from flexbid.errors import ConfigError
from flexbid.grid import Grid
from flexbid.members.settings import Membership, Tariff, enrol
from flexbid.network.charges.meters import GridMeter, grid_meters
from flexbid.network.charges.settings import NetworkTariff
from flexbid.network.feeder import Feeder
from flexbid.network.layout import Connection, Network, lay_out
from flexbid.network.settings import FeederSettings, Site
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.strategy import Strategy

_AHEAD = timedelta(hours=25)  # Plans look through the next day.
_FORMS: dict[str, TypeAdapter[Any]] = {
    "portfolio": TypeAdapter(PortfolioSettings),
    "asset": TypeAdapter(AnyAsset),
    "booking": TypeAdapter(Session),
    "site": TypeAdapter(Site),
    "tariff": TypeAdapter(Tariff),
    "network_tariff": TypeAdapter(NetworkTariff),
}


class Entry(NamedTuple):
    kind: str
    name: str
    """A booking has its fleet's."""
    settings: str


@dataclass(frozen=True)
class Terms:
    portfolio: Portfolio
    sites: tuple[Site, ...]
    feeder: Feeder | None
    tariffs: dict[str, Tariff]
    imbalance_shares: tuple[float, float] | None
    unmanaged: bool
    """Whether the strategy leaves the assets to themselves."""
    dispatched: bool
    network_tariffs: dict[str, NetworkTariff] = field(default_factory=dict)

    @classmethod
    def of(cls, config: Config, day_grid: Grid, strategy: Strategy) -> "Terms":
        network, members = config.network, config.members
        connections = network.connections if network else ()
        return cls(
            config.portfolio,
            tuple(each.site for each in connections if each.site.name in members.sites),
            network.feeder if network else None,
            {name: members.tariffs[name] for name in members.billed.values()},
            config.market.settings.imbalance_shares,
            unmanaged=strategy.day_ahead == "passive",
            dispatched=config.dispatch.enabled and strategy.uses_forecasts,
            network_tariffs={meter.tariff_name: meter.tariff for meter in config.meters},
        ).around(day_grid)

    @classmethod
    def from_entries(cls, entries: Iterable[Entry]) -> "Terms":
        found: dict[str, list[tuple[str, Any]]] = {
            kind: [] for kind in (*_FORMS, "feeder", "rules")
        }
        for kind, name, text in entries:
            found[kind].append((name, _parse(kind, text)))
        assets = tuple(
            booked(asset, (s for fleet, s in found["booking"] if fleet == name))
            for name, asset in found["asset"]
        )
        rules = found["rules"][0][1]
        return cls(
            Portfolio(found["portfolio"][0][1], assets),
            tuple(site for _, site in found["site"]),
            found["feeder"][0][1] if found["feeder"] else None,
            dict(found["tariff"]),
            rules["imbalance_shares"] and tuple(rules["imbalance_shares"]),
            rules["unmanaged"],
            rules["dispatched"],
            dict(found["network_tariff"]),
        )

    def entries(self) -> Iterator[Entry]:
        """Defaults are left out, as releases add keys."""
        settings, assets = self.portfolio.settings, self.portfolio.assets
        for kind, name, value in (
            ("portfolio", settings.name, settings),
            *(("asset", asset.name, asset) for asset in assets),
            *(("booking", a.name, s) for a in assets if isinstance(a, EvFleet) for s in a.bookings),
            *(("site", site.name, site) for site in self.sites),
            *(("tariff", *item) for item in self.tariffs.items()),
            *(("network_tariff", *item) for item in self.network_tariffs.items()),
        ):
            if isinstance(value, Asset):  # By its own class, which may be a plug-in's.
                yield Entry(kind, name, value.model_dump_json(exclude_defaults=True))
                continue
            text = _FORMS[kind].dump_json(
                value, exclude_defaults=True, by_alias=kind == "network_tariff"
            )
            yield Entry(kind, name, text.decode())
        if self.feeder:
            yield Entry("feeder", settings.name, _feeder_text(self.feeder))
        rules = {key: getattr(self, key) for key in ("imbalance_shares", "unmanaged", "dispatched")}
        yield Entry("rules", settings.name, json.dumps(rules))

    @cached_property
    def network(self) -> Network | None:
        return lay_out(self.portfolio.assets, self.sites, self.feeder)

    @cached_property
    def members(self) -> Membership:
        return enrol(self.sites, self.tariffs)

    @cached_property
    def meters(self) -> tuple[GridMeter, ...]:
        return grid_meters(self.portfolio, self.sites, self.network_tariffs)

    def billed_sites(self) -> list[tuple[Connection, str]]:
        """Each with the name of its tariff."""
        connections = self.network.connections if self.network else ()
        return [(each, each.site.tariff) for each in connections if each.site.tariff is not None]

    def around(self, day_grid: Grid) -> "Terms":
        """With only the bookings that the day's decisions can see."""
        span = day_grid.start, day_grid.end + _AHEAD
        return self.with_assets(
            booked(a, a.around(a.bookings, *span)) if isinstance(a, EvFleet) else a
            for a in self.portfolio.assets
        )

    def with_assets(self, assets: Iterable[Asset]) -> "Terms":
        return replace(self, portfolio=Portfolio(self.portfolio.settings, tuple(assets)))


def series_of(asset_settings: str) -> Iterable[str]:
    try:
        asset: Asset = _parse("asset", asset_settings)
    except ConfigError:  # A plug-in is gone. A step that needs its days says so; others go on.
        return ()
    return asset.series().values()


def charge_series_of(tariff_settings: str) -> Iterable[str]:
    tariff: NetworkTariff = _parse("network_tariff", tariff_settings)
    return tariff.series.values()


def booked(asset: Asset, bookings: Iterable[Session]) -> Asset:
    if not isinstance(asset, EvFleet):
        return asset
    return asset.model_copy(update={"bookings": tuple(sorted(bookings, key=lambda s: s.key))})


@lru_cache(maxsize=4096)
def _parse(kind: str, text: str) -> Any:
    data = json.loads(text)
    if kind == "asset" and is_plugged_in(data["kind"]):
        try:
            return plugged_class(data["kind"]).model_validate_json(text)
        except ValueError as error:
            raise ConfigError(f"A stored day has the asset {data['name']!r}: {error}") from None
    if kind in _FORMS:
        return _FORMS[kind].validate_json(text)
    if kind == "rules":
        return data
    arrays = {
        name: np.array(values, int if name == "parents" else float)
        for name, values in data.items()
        if name not in ("settings", "buses")
    }
    arrays["rating_mva"] = np.where(np.isnan(arrays["rating_mva"]), np.inf, arrays["rating_mva"])
    return Feeder(FeederSettings.model_validate(data["settings"]), tuple(data["buses"]), **arrays)


def _feeder_text(feeder: Feeder) -> str:
    arrays: Mapping[str, Any] = {
        each.name: getattr(feeder, each.name) for each in fields(feeder)[2:]
    }
    data = {
        name: [None if np.isinf(x) else x for x in values.tolist()]
        for name, values in arrays.items()
    }
    return json.dumps(
        {
            "settings": feeder.settings.model_dump(exclude_defaults=True),
            "buses": feeder.buses,
            **data,
        }
    )
