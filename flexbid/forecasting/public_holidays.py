"""Which days are public holidays in a country or a part of one."""

from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from flexbid.arrays import Ints

AUTO, NONE = "auto", "none"
SUNDAY = 6


def check_region(region: str) -> str:
    """Refuse a country or subdivision whose holidays are unknown."""
    if region in (AUTO, NONE):
        return region
    country, _, subdivision = region.partition("-")
    if country not in countries():
        raise ValueError(
            f'no holidays are known for {region!r}. Use an ISO 3166 code such as "DK" or "DE-BY", '
            f'or "{AUTO}" or "{NONE}".'
        )
    if subdivision and subdivision not in countries()[country]:
        choices = ", ".join(f"{country}-{each}" for each in countries()[country])
        raise ValueError(
            f"{country} has no subdivision {subdivision!r}. Choose from: "
            + ", ".join(filter(None, (country, choices)))
            + "."
        )
    return region


def weekdays(region: str | None, last: date, ages_days: Ints) -> Ints:
    """The weekday of each day so long before `last`, with a public holiday as a Sunday."""
    first = last - timedelta(int(ages_days.max()))
    years = range(first.year, last.year + 1) if region else ()
    off = [(last - day).days for year in years for day in _holidays(region, year)]
    return np.where(np.isin(ages_days, off), SUNDAY, (last.weekday() - ages_days) % 7)


def is_holiday(region: str, day: date) -> bool:
    return day in _holidays(region, day.year)


@lru_cache(maxsize=64)
def _holidays(region: str, year: int) -> tuple[date, ...]:
    import holidays  # It is slow to load, and most commands forecast nothing.

    country, _, subdivision = region.partition("-")
    return tuple(holidays.country_holidays(country, subdivision or None, years=year))


@lru_cache(maxsize=1)
def countries() -> dict[str, list[str]]:
    import holidays

    return holidays.list_supported_countries()
