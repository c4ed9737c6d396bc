"""What the headers of publishers' tables prove about a column: its zone, and which price it is."""

import re
from dataclasses import replace

from flexbid.market.names import DAY_AHEAD_PRICE, LONG_PRICE, SHORT_PRICE
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.publishers.zones import TAGGED, known_zone, zone_of
from flexbid.sources.units import PRICE_UNIT, without_unit

UNSTATED_AREA = "of Energinet"

_ENTSOE = {
    DAY_AHEAD_PRICE: re.compile(r"day-ahead (energy )?price", re.I),
    LONG_PRICE: re.compile(r"(\+|positive) imbalance price", re.I),
    SHORT_PRICE: re.compile(r"(-|negative) imbalance price", re.I),
}
_ENERGINET = re.compile(r"\b(?:Spot|DayAhead)PriceEUR\b", re.I)
_SMARD = re.compile(r"(.+?) ?\[€/MWh\] (?:Original|Calculated|Berechnete)", re.I)
_LATER_SEQUENCE = re.compile(r"sequence\W*[2-9]", re.I)
_OTHER_PRICE = re.compile(r"intraday (price|period)|imbalance price|pvpc|ajuste", re.I)


def name_prices(found: Found, head: str) -> Found:
    """`head` is the start of the file, as old exports give the zone in a header of its own."""
    tagged = {zone_of(match[0]) for match in TAGGED.finditer(head)}
    only_zone = tagged.pop() if len(tagged) == 1 else None
    return replace(found, series=[_named(series, only_zone) for series in found.series])


def _named(series: Labelled, only_zone: str | None) -> Labelled:
    label = series.label
    text = f"{label} {series.area or ''}"
    if _ENERGINET.search(label):
        area = next(filter(None, map(known_zone, re.findall(r"[A-Z]{2}\d?", label))), None)
        # Its zones are Nordic or German, so one that the file omits is not the market's either.
        area = zone_of(series.area) if series.area else area or UNSTATED_AREA
        return replace(series, area=area, series=DAY_AHEAD_PRICE, published_s=None)
    if smard := _SMARD.match(label):
        zone = known_zone(smard[1])
        return replace(series, area=zone, series=zone and DAY_AHEAD_PRICE, is_other=not zone)
    if series.area and not TAGGED.search(text):
        return series
    if zone := known_zone(without_unit(label)):
        return replace(series, area=zone)
    tagged = TAGGED.search(text)
    if zone := zone_of(tagged[0]) if tagged else only_zone:
        series = replace(series, area=zone)
        for name, header in _ENTSOE.items():
            if header.search(label) and series.unit == PRICE_UNIT:
                is_later = _LATER_SEQUENCE.search(text) is not None
                return replace(series, series=None if is_later else name, is_other=is_later)
        return replace(series, is_other=_OTHER_PRICE.search(label) is not None)
    return series
