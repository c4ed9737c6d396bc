"""What the configuration, as it is now, may still change in a day's terms."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from pydantic import ValidationError

from flexbid.assets.base import Asset
from flexbid.assets.ev.fleet import EvFleet
from flexbid.bookings import updated
from flexbid.config.terms import Terms, booked
from flexbid.portfolio import Portfolio
from flexbid.settings import Settings

Limited = TypeVar("Limited", bound=Settings)

_CHARGES = ("state_of_charge", "stored_meter")
# The keys that stand in for a limit which is left out. Any other is then unlimited.
_STAND_INS = {
    "max_charge_mw": ("max_power_mw",),
    "max_discharge_mw": ("max_power_mw", "max_charge_mw"),
}


def counterparts(ours: Terms, theirs: Terms) -> dict[str, Asset]:
    """Each of our assets as it is there. A renamed one is known by its limits or by its meter."""
    found: dict[str, Asset] = {}
    free = {asset.name: asset for asset in theirs.portfolio.assets}
    for mark in _LIKENESSES:
        marked: dict[Hashable, list[Asset]] = {}
        for other in free.values():
            marked.setdefault((type(other), mark(other)), []).append(other)
        for asset in (each for each in ours.portfolio.assets if each.name not in found):
            if all(mark(asset)) and (alike := marked.get((type(asset), mark(asset)))):
                found[asset.name] = free.pop(alike.pop(0).name)
    return found


def with_bookings(
    kept: Terms, current: Terms, now: datetime, *, only_reports: bool = False
) -> Terms:
    """With the bookings and the reports that have come since."""
    latest = counterparts(kept, current)

    def rebooked(asset: Asset) -> Asset:
        other = latest.get(asset.name)
        if not (
            isinstance(asset, EvFleet)
            and isinstance(other, EvFleet)
            and asset.sessions
            and other.sessions
        ):
            return asset
        return booked(
            asset, updated(asset.bookings, other.bookings, now, only_reports=only_reports)
        )

    return kept.with_assets(map(rebooked, kept.portfolio.assets))


def with_begun_stays(current: Terms, earlier: Terms, now: datetime) -> Terms:
    """The current terms, with the stays that had begun under the earlier ones."""
    kept = counterparts(current, with_bookings(earlier, current, now))
    return current.with_assets(
        booked(asset, old.bookings)
        if isinstance(old := kept.get(asset.name), EvFleet) and old.sessions and _has_table(asset)
        else asset
        for asset in current.portfolio.assets
    )


def with_series(kept: Terms, current: Terms, provided: Collection[str], *, is_over: bool) -> Terms:
    """With series that were renamed, and until the day is over, new outages and charges."""
    latest = counterparts(kept, current)

    def followed(asset: Asset) -> Asset:
        old, new = asset.series(), latest.get(asset.name, asset).series()
        # Beside another scale, another name is another series.
        if getattr(asset, "scale", 1) != getattr(latest.get(asset.name, asset), "scale", 1):
            return asset
        keys = [key for key in new if key in old and old[key] not in provided]
        if not is_over:
            added = _CHARGES if old.keys().isdisjoint(_CHARGES) else ()
            keys += [key for key in ("availability", *added) if key in new]
        return asset.model_copy(update={key: new[key] for key in keys}) if keys else asset

    tariffs = {
        name: tariff.model_copy(
            update={
                key: series
                for key, series in current.network_tariffs.get(name, tariff).series.items()
                if key in tariff.series and tariff.series[key] not in provided
            }
        )
        for name, tariff in kept.network_tariffs.items()
    }
    return replace(kept, network_tariffs=tariffs).with_assets(map(followed, kept.portfolio.assets))


def within_lowered_limits(kept: Terms, current: Terms) -> Terms:
    """With each `max_` limit that has been lowered since. No decision may go beyond those."""
    assets, sites = counterparts(kept, current), {site.name: site for site in current.sites}
    portfolio = Portfolio(
        _lowered(kept.portfolio.settings, current.portfolio.settings),
        tuple(_lowered(asset, assets.get(asset.name)) for asset in kept.portfolio.assets),
    )
    return replace(
        kept, portfolio=portfolio, sites=tuple(_lowered(s, sites.get(s.name)) for s in kept.sites)
    )


def repriced(kept: Terms, current: Terms, now: datetime) -> Terms:
    """The current terms, under the names that the day's plans have for their assets."""
    names = {new: old.name for new, old in counterparts(current, kept).items()}
    for asset in (each for each in current.portfolio.assets if each.name not in names):
        names[asset.name] = asset.name + " (added)" * (asset.name in names.values())

    def renamed(asset: Asset) -> Asset:
        # An asset that turns another down names it.
        return asset.model_copy(
            update={key: names[text] for key, text in asset if key in ("name", "load", "plant")}
        )

    current = replace(current, unmanaged=kept.unmanaged, dispatched=kept.dispatched)
    return current.with_assets(map(renamed, with_begun_stays(current, kept, now).portfolio.assets))


def _has_table(asset: Asset) -> bool:
    return isinstance(asset, EvFleet) and asset.sessions is not None


def _series(asset: Asset) -> Hashable:
    return tuple(item for item in asset.series().items() if item[0] != "availability")


def _limits(settings: Settings) -> tuple[tuple[str, Any], ...]:
    sizes = ("_mw", "_kw", "_mwh", "_share", "scale", "count")
    return tuple(
        (key, value) for key, value in settings if key.endswith(sizes) and "eur" not in key
    )


_LIKENESSES: tuple[Callable[[Asset], tuple[Hashable, ...]], ...] = (
    lambda asset: (asset.name, _limits(asset)),
    lambda asset: (asset.name, _series(asset)),
    lambda asset: (_series(asset), _limits(asset)),
    lambda asset: (_series(asset),),
    lambda asset: (_limits(asset),),
    lambda asset: (asset.name,),
)


def _lowered(kept: Limited, current: Limited | None) -> Limited:
    def limit(settings: Limited, key: str) -> float:
        values = (getattr(settings, each, None) for each in (key, *_STAND_INS.get(key, ())))
        return next((value for value in values if value is not None), float("inf"))

    if current is None:
        return kept
    keys = (key for key, _ in current if key.startswith("max_"))
    lower: dict[str, Any] = {
        key: limit(current, key) for key in keys if limit(current, key) < limit(kept, key)
    }
    for key, unit in kept:  # An asset may consist of units, each with its own limits.
        now = getattr(current, key, None)
        if isinstance(unit, Settings) and (own := _lowered(unit, now)) != unit:
            lower[key] = own
    if not lower:
        return kept
    lowered = kept.model_copy(update=lower)
    try:
        type(kept).model_validate_json(lowered.model_dump_json())
    except ValidationError:  # Its other limits were lowered along with these, and must be too.
        return kept.model_copy(update=dict(_limits(current)))
    return lowered
