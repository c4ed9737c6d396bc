"""ENTSO-E's imbalance prices where a zone has one price for both sides."""

from datetime import UTC, datetime

from flexbid.market.calendar import Market
from flexbid.market.names import LONG_PRICE, SHORT_PRICE
from flexbid.sources.labelled import Labelled
from flexbid.sources.publishers.zones import zone_of

_SIDES = {LONG_PRICE: "imbalance_long", SHORT_PRICE: "imbalance_short"}


def with_both_sides(found: list[Labelled], market: Market) -> list[Labelled]:
    """On a day with a single price, one that is filed under one side is the other's too."""
    home = zone_of(market.settings.zone)
    own = {s.series: s for s in found if s.series in _SIDES and zone_of(s.area or home) == home}
    result = [series for series in found if series not in own.values()]
    for name, other in ((LONG_PRICE, SHORT_PRICE), (SHORT_PRICE, LONG_PRICE)):
        points = own[name].points if name in own else []
        stated = {minute for point in points for minute in _minutes(*point[:2])}
        points += [
            point
            for point in (own[other].points if other in own else [])
            if stated.isdisjoint(_minutes(*point[:2]))
            and market.has_single_price(market.day_of(datetime.fromtimestamp(point[0], UTC)))
        ]
        if points:
            like = own.get(name) or own[other]
            label, points = _SIDES[name], sorted(points)
            result.append(Labelled.of_points(label, like.area, like.unit, points, series=name))
    return result


def _minutes(start_s: int, minutes: int) -> range:
    return range(start_s // 60, start_s // 60 + minutes)
