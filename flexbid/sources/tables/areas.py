"""The bidding zone that a table's rows state, and choosing among several by `zone`."""

from dataclasses import replace

import numpy as np

from flexbid.arrays import Ints
from flexbid.sources.publishers.zones import is_zone, zone_of
from flexbid.sources.settings import Source
from flexbid.sources.tables.choice import Offer
from flexbid.sources.tables.sheet import Column, Sheet, distinct, folded
from flexbid.sources.units import PRICE_UNIT, stated_unit, without_unit

_AREAS = {"area", "price area", "zone", "zona", "bidding zone", "bidding area", "map code"}


def with_areas(
    offers: list[Offer], sheet: Sheet, keys: list[Column], group: Ints, source: Source
) -> list[Offer]:
    """Those of `source.zone` also answer to their label without the area."""
    column = next(filter(_states_zones, sheet.columns), None)
    if column is None:
        return offers
    texts, which = distinct(column.text)
    first = np.unique(group, return_index=True)[1]
    mixed = set(group[which != which[first][group]].tolist())
    others = [key for key in keys if key is not column and len(key.text.unique()) > 1]
    zone, is_choice = zone_of(source.zone or ""), column in keys and len(texts) > 1
    if is_choice and zone not in map(zone_of, texts):
        headers = {folded(name) for o in offers for name in _spellings(o.column)}
        for name in (name for name in source.columns if folded(name) in headers):
            raise sheet.error(
                f"{name!r} is for the areas {', '.join(texts[:30])}, and not for {zone}. "
                "Choose one with zone in [[sources]], or correct market.zone."
            )
    located = []
    for offer in offers:
        row = first[offer.group]
        area, label, aliases = texts[which[row]], offer.label, set(offer.aliases)
        if is_choice and zone_of(area) == zone:
            rest = " ".join(key.text[row].as_py() for key in others)
            aliases |= {folded(f"{rest} {name}") for name in _spellings(offer.column)}
        if is_choice and label == area and stated_unit(offer.column.name) == PRICE_UNIT:
            label = f"{area} {offer.column.name}"  # Only the header shows which price it is.
        # Among meters that add up, an area would be taken for the meter's number.
        is_one = area and offer.group not in mixed and not source.add_up
        located.append(
            replace(offer, label=label, aliases=frozenset(aliases), area=area if is_one else None)
        )
    return located


def _states_zones(column: Column) -> bool:
    """An `area` may as well be a town, and a `zone` a room."""
    return column.bare in _AREAS and any(map(is_zone, distinct(column.text)[0][:100]))


def _spellings(column: Column) -> tuple[str, str]:
    return column.name, without_unit(column.name)
