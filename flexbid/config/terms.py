"""The terms that a day is traded on. They are stored with it, so later edits leave it alone."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from flexbid.assets import AnyAsset
from flexbid.assets.base import Asset
from flexbid.assets.ev.fleet import EvFleet
from flexbid.bookings import Session, updated
from flexbid.config.model import Config
from flexbid.grid import Grid
from flexbid.members.settings import Membership, Tariff, enrol
from flexbid.network.feeder import Feeder
from flexbid.network.layout import Connection, Network, lay_out
from flexbid.network.settings import FeederSettings, Site
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.settings import Settings

Limited = TypeVar("Limited", bound=Settings)

_AHEAD = timedelta(hours=25)  # Plans look through the next day.
_FORMS: dict[str, TypeAdapter[Any]] = {
    "portfolio": TypeAdapter(PortfolioSettings),
    "asset": TypeAdapter(AnyAsset),
    "booking": TypeAdapter(Session),
    "site": TypeAdapter(Site),
    "tariff": TypeAdapter(Tariff),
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

    @classmethod
    def of(cls, config: Config, day_grid: Grid, *, unmanaged: bool) -> "Terms":
        network, members = config.network, config.members
        span = day_grid.start, day_grid.end + _AHEAD
        assets = tuple(
            _booked(a, a.around(a.bookings, *span)) if isinstance(a, EvFleet) else a
            for a in config.portfolio.assets
        )
        connections = network.connections if network else ()
        return cls(
            Portfolio(config.portfolio.settings, assets),
            tuple(each.site for each in connections if each.site.name in members.sites),
            network.feeder if network else None,
            {name: members.tariffs[name] for name in members.billed.values()},
            config.market.settings.imbalance_shares,
            unmanaged,
        )

    @classmethod
    def from_entries(cls, entries: Iterable[Entry]) -> "Terms":
        found: dict[str, list[tuple[str, Any]]] = {
            kind: [] for kind in (*_FORMS, "feeder", "rules")
        }
        for kind, name, text in entries:
            found[kind].append((name, _parse(kind, text)))
        assets = tuple(
            _booked(asset, (s for fleet, s in found["booking"] if fleet == name))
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
        ):
            yield Entry(kind, name, _FORMS[kind].dump_json(value, exclude_defaults=True).decode())
        if self.feeder:
            yield Entry("feeder", settings.name, _feeder_text(self.feeder))
        rules = {"imbalance_shares": self.imbalance_shares, "unmanaged": self.unmanaged}
        yield Entry("rules", settings.name, json.dumps(rules))

    @cached_property
    def network(self) -> Network | None:
        return lay_out(self.portfolio.assets, self.sites, self.feeder)

    @cached_property
    def members(self) -> Membership:
        return enrol(self.sites, self.tariffs)

    def billed_sites(self) -> list[tuple[Connection, str]]:
        """Each with the name of its tariff."""
        connections = self.network.connections if self.network else ()
        return [(each, each.site.tariff) for each in connections if each.site.tariff is not None]

    def names_in(self, other: "Terms") -> dict[str, str]:
        """What each asset is called there. A renamed one is known by its meter or by its limits."""
        ours, theirs = ({a.name: a for a in terms.portfolio.assets} for terms in (self, other))
        names = {n: n for n in ours if n in theirs and type(ours[n]) is type(theirs[n])}
        for likeness in (_series, _limits):
            for name in (name for name in ours if name not in names):
                mark = likeness(ours[name])
                free = (
                    n
                    for n in theirs
                    if n not in names.values() and type(theirs[n]) is type(ours[name])
                )
                if match := next((n for n in free if mark and likeness(theirs[n]) == mark), None):
                    names[name] = match
        return names

    def with_news(self, current: "Terms", day_grid: Grid, now: datetime) -> "Terms":
        """With the bookings and reports that have come since. After the day, only reports count."""
        return self._rebooked(current, now, only_reports=now >= day_grid.end)

    def replaced_by(self, current: "Terms", now: datetime) -> "Terms":
        """The current terms, with this day's names for assets, and the stays that have begun."""
        names = current.names_in(self)
        names = {new: old for new, old in names.items() if old not in names.keys() - {new}}
        kept = {
            a.name: a for a in self._rebooked(current, now, only_reports=False).portfolio.assets
        }

        def renamed(asset: Asset) -> Asset:
            # An asset that turns another down names it.
            named = {
                key: names.get(text, text)
                for key, text in asset
                if key in ("name", "load", "plant")
            }
            asset = asset.model_copy(update=named)
            old = kept.get(asset.name)
            return _booked(asset, old.bookings) if isinstance(old, EvFleet) else asset

        return current._with(map(renamed, current.portfolio.assets))

    def within(self, current: "Terms") -> "Terms":
        """With each `max_` limit that has been lowered since. No decision may go beyond those."""
        names, assets = self.names_in(current), {a.name: a for a in current.portfolio.assets}
        sites = {site.name: site for site in current.sites}
        lowered = (_lowered(a, assets.get(names.get(a.name, ""))) for a in self.portfolio.assets)
        return replace(
            self,
            portfolio=Portfolio(
                _lowered(self.portfolio.settings, current.portfolio.settings), tuple(lowered)
            ),
            sites=tuple(_lowered(site, sites.get(site.name)) for site in self.sites),
        )

    def _rebooked(self, current: "Terms", now: datetime, *, only_reports: bool) -> "Terms":
        names, assets = self.names_in(current), {a.name: a for a in current.portfolio.assets}

        def rebooked(asset: Asset) -> Asset:
            latest = assets.get(names.get(asset.name, ""))
            if (
                isinstance(asset, EvFleet)
                and asset.sessions
                and isinstance(latest, EvFleet)
                and latest.sessions
            ):
                return _booked(
                    asset, updated(asset.bookings, latest.bookings, now, only_reports=only_reports)
                )
            return asset

        return self._with(map(rebooked, self.portfolio.assets))

    def _with(self, assets: Iterable[Asset]) -> "Terms":
        return replace(self, portfolio=Portfolio(self.portfolio.settings, tuple(assets)))


def series_of(asset_settings: str) -> Iterable[str]:
    asset: Asset = _parse("asset", asset_settings)
    return asset.series().values()


def _booked(asset: Asset, bookings: Iterable[Session]) -> Asset:
    return (
        asset.model_copy(update={"bookings": tuple(sorted(bookings, key=lambda s: s.key))})
        if isinstance(asset, EvFleet)
        else asset
    )


def _series(asset: Asset) -> object:
    return {key: name for key, name in asset.series().items() if key != "availability"}


def _limits(asset: Settings) -> dict[str, Any]:
    return {
        key: value
        for key, value in asset
        if key.endswith(("_mw", "_mwh", "_share")) and "eur" not in key
    }


def _lowered(kept: Limited, current: Limited | None) -> Limited:
    lower = {
        key: value
        for key, value in current or ()
        if key.startswith("max_")
        and None not in (value, getattr(kept, key))
        and value < getattr(kept, key)
    }
    lowered = kept.model_copy(update=lower)
    try:
        if lower:
            type(kept).model_validate_json(lowered.model_dump_json())
    except ValidationError:  # Its other limits were lowered along with these, and must be too.
        return kept.model_copy(update={key: getattr(current, key) for key in _limits(kept)})
    return lowered


@lru_cache(maxsize=4096)
def _parse(kind: str, text: str) -> Any:
    if kind in _FORMS:
        return _FORMS[kind].validate_json(text)
    data = json.loads(text)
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
