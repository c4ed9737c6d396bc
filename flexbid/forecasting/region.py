"""The country whose public holidays a market keeps."""

import re
from functools import lru_cache
from importlib.resources import files

from flexbid.forecasting.public_holidays import AUTO, NONE, countries
from flexbid.market.calendar import Market


@lru_cache(maxsize=8)
def market_region(market: Market, setting: str) -> str | None:
    """The region that is set, or else the country of the bidding zone or of the time zone."""
    if setting != AUTO:
        return None if setting == NONE else setting
    zone, timezone = market.settings.zone, market.timezone.key
    clocks = _time_zone_countries()
    # The default zone says nothing about a market that lists none.
    is_stated = zone != "ES" or any(timetable.zones for timetable in market.timetables)
    # Only in Europe do zones begin with their country: SA1 is in Australia.
    named = re.match(r"[A-Z]{2}(?![A-Z])", zone.upper()) if is_stated else None
    european = {country for name, country in clocks.items() if name.startswith("Europe/")}
    in_europe = timezone.startswith("Europe/") or timezone in ("CET", "EET", "WET")
    country = named[0] if named and in_europe and named[0] in european else clocks.get(timezone)
    return country if country in countries() else None


@lru_cache(maxsize=1)
def _time_zone_countries() -> dict[str, str]:
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return {row[2]: row[0] for row in rows}
