"""From the series that a file labels to the series that a `[[sources]]` entry wants."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.market.names import AUCTIONS, DAY_AHEAD_PRICE, LONG_PRICE, SHORT_PRICE, price_series
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.meters import meter
from flexbid.sources.nordpool import trades
from flexbid.sources.publishers import entsoe, esios
from flexbid.sources.publishers.reserved import UNSTATED_AREA
from flexbid.sources.publishers.zones import is_zone, zone_of
from flexbid.sources.readings import AUCTION_RESULT, Part, with_publication
from flexbid.sources.settings import Source
from flexbid.sources.units import DRIVER_UNITS, PRICE_UNIT, SHARE_UNIT, base_unit, to_base_unit

AUCTION_PRICES = frozenset(map(price_series, AUCTIONS))
MARKET_PRICES = AUCTION_PRICES | {LONG_PRICE, SHORT_PRICE}


def choose(
    found: Found, file: str, source: Source, market: Market
) -> Iterator[tuple[Labelled, str]]:
    """Each wanted series, with a name that it goes into."""
    home = zone_of(market.settings.zone)
    zone = zone_of(source.zone) if source.zone else home
    is_omie = found.format.startswith("OMIE")
    shared = Counter(series.label for series in found.series)
    taken = set()
    for series in found.series:
        is_here = series.area is None or zone_of(series.area) == zone
        if found.format == meter.FORMAT or source.add_up:
            is_wanted = True
        elif found.format == esios.FORMAT and source.geo_id is not None:
            is_wanted = series.area in (str(source.geo_id), None)
        else:  # Elsewhere a label that only one series has is choice enough.
            has_areas = is_omie or found.format in (entsoe.FORMAT, trades.FORMAT)
            needs_zone = has_areas or shared[series.label] > 1
            is_wanted = is_here or not needs_zone
        names = source.columns.get(series.label, ())
        if series.series and series.label not in source.columns and (is_omie or not source.columns):
            names = (series.series,) if is_here and zone == home else ()
        for name in names if is_wanted else ():
            # `zone` can only stand for the market's where that has a name of the user's own.
            check_name(series, name, home if is_zone(home) else zone, file)
            if name in taken and not (found.format == meter.FORMAT or source.add_up):
                raise nothing_chosen(found.series, file)
            taken.add(name)
            yield series, name


def nothing_chosen(held: list[Labelled], file: str) -> SourceError:
    names = sorted({f"{s.label!r}" + (f" for area {s.area}" if s.area else "") for s in held})
    return SourceError(
        f"{file}: it holds {', '.join(names[:30])}. Choose among them with columns and zone or "
        "geo_id in [[sources]], or correct market.zone. `flexbid read` suggests an entry."
    )


def check_name(series: Labelled, name: str, zone: str, file: str) -> None:
    """Refuse a reserved name that the file contradicts, in the market of `zone`."""
    is_session = name != DAY_AHEAD_PRICE and "intraday" in series.label.lower()
    is_other = (series.is_other and not is_session) or series.series not in (None, name)
    if name in AUCTION_PRICES and is_other:
        raise SourceError(
            f"{file}: {series.label!r} is another price than {name}. Download that auction's "
            "results, or give this series another name under columns in [[sources]]."
        )
    if name.startswith("matched.") and series.series not in (None, name):
        raise SourceError(
            f"{file}: {series.label!r} is {series.series}, not {name}. "
            "Correct columns in [[sources]]."
        )
    if name in MARKET_PRICES and series.area == UNSTATED_AREA:
        raise SourceError(
            f"{file}: nothing says which zone {series.label!r} is for, so it is not this market's "
            f"{name}. Export it with the column PriceArea, or give it another name under columns."
        )
    if name in MARKET_PRICES and series.area is not None and zone_of(series.area) != zone:
        raise SourceError(
            f"{file}: {series.label!r} is for the area {series.area}, so it is not this market's "
            f"{name}. Give it another name under columns in [[sources]], with a known_at, or "
            "correct market.zone."
        )


def unit_of(series: Labelled, source: Source, file: str) -> str:
    unit = series.unit or source.units.get(series.label, source.unit)
    if unit is None:
        raise SourceError(
            f"{file}, line 1: the file states no unit for {series.label!r}. "
            "Set unit in [[sources]], or pass --unit to `flexbid read`. Plain numbers have the "
            'unit "number".'
        )
    return unit


def to_part(series: Labelled, name: str, source: Source, market: Market, file: str) -> Part:
    unit = unit_of(series, source, file)
    if name.startswith("price.") and base_unit(unit) != PRICE_UNIT:
        raise SourceError(
            f"{file}: {name!r} is a price, but {series.label} is in {unit}. "
            "Correct columns or unit in [[sources]]."
        )
    if (name in MARKET_PRICES or name.startswith("matched.")) and (series.minutes > 60).any():
        raise SourceError(
            f"{file}: {series.label} has one value a day, and {name!r} needs one for each period. "
            "Export hourly or finer data, or give it another name under columns in [[sources]]."
        )
    if name.startswith("matched.") and base_unit(unit) in {*DRIVER_UNITS, SHARE_UNIT}:
        raise SourceError(
            f"{file}: {name!r} is a power, but {series.label} is in {unit}. "
            "Correct columns or unit in [[sources]]."
        )
    values = to_base_unit(series.values, unit, series.minutes)
    if base_unit(unit) == SHARE_UNIT and (wild := np.abs(values - 0.5) > 1).any():
        raise SourceError(
            f"{file}: {series.label} has {series.values[wild][0]:g}, far outside the range of "
            f'{unit!r}. Set unit to "share" for 0 to 1, or to "%" for 0 to 100. '
            'A driver with another range takes "number".'
        )
    part: Part = {
        "period_start": series.start_s,
        "period_minutes": series.minutes,
        "value": values,
        "revision": series.revisions,
    }
    stated_s = series.published_s
    if stated_s is not None and series.series:
        part |= {"series": name, "vintage": AUCTION_RESULT, "published_at": stated_s}
    elif stated_s is not None and source.known_at is None and name not in AUCTION_PRICES:
        part |= {"series": name, "vintage": "as published", "published_at": stated_s}
    else:
        starts = pd.to_datetime(series.start_s, unit="s", utc=True)
        rows = pd.DataFrame(part | {"period_start": starts})
        part = with_publication(rows, name, source.known_at, market, file)
        if stated_s is not None:  # A rule never makes a value known before the file says.
            part["published_at"] = np.maximum(part["published_at"], stated_s)
    if series.closed_s is not None:  # Nor before the reading that it is worked out from.
        part["published_at"] = np.maximum(part["published_at"], series.closed_s)
    return part | {"unit": base_unit(unit)}
