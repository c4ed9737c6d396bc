"""Rules that say when something happens, such as `D-1 11:00` or `end + 1h`."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AfterValidator

from flexbid.grid import local_instant

_DAY_TIME = re.compile(r"D\s*(?:([+-])\s*(\d{1,3}))?\s+([01]?\d|2[0-3]):([0-5]\d)")
_DELAY = re.compile(r"end(?:\s*\+\s*(\d{1,6}(?:\.\d+)?)\s*(min|m|h|d))?")
_UNIT_MINUTES = {"min": 1, "m": 1, "h": 60, "d": 24 * 60}


@dataclass(frozen=True)
class DayTime:
    """A wall-clock time, some days before or after the delivery day."""

    days: int
    clock: time

    def on(self, day: date, zone: ZoneInfo) -> datetime:
        return local_instant(day + timedelta(self.days), self.clock, zone)


@cache
def day_time(text: str) -> DayTime:
    match = _DAY_TIME.fullmatch(text.strip())
    if match is None:
        raise ValueError(f'{text!r} is not a time such as "D-1 12:00" or "D 09:50".')
    sign, days, hour, minute = match.groups()
    return DayTime(int(f"{sign}{days}") if days else 0, time(int(hour), int(minute)))


@cache
def publication_rule(text: str) -> DayTime | timedelta:
    """A time relative to the delivery day, or a delay after the period's end."""
    if match := _DELAY.fullmatch(text.strip()):
        amount, unit = match.groups()
        return timedelta(minutes=float(amount) * _UNIT_MINUTES[unit] if amount else 0)
    if _DAY_TIME.fullmatch(text.strip()):
        return day_time(text)
    raise ValueError(f'{text!r} is not a rule such as "D-1 11:00" or "end + 1h".')


def rule_of(instant: datetime, day: date, zone: ZoneInfo) -> str:
    """The rule, such as `D-1 11:00`, that gives `instant` for the delivery day `day`."""
    local = instant.astimezone(zone)
    days = (local.date() - day).days
    return f"D{days:+d} {local:%H:%M}" if days else f"D {local:%H:%M}"


def publication_times(
    rule: str, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, zone: ZoneInfo
) -> pd.DatetimeIndex:
    """When `rule` says that the value of each period is published."""
    parsed = publication_rule(rule)
    if isinstance(parsed, timedelta):
        return (ends + parsed).as_unit("us")
    codes, days = pd.factorize(starts.tz_convert(zone).tz_localize(None).normalize())
    instants = pd.DatetimeIndex([parsed.on(day.date(), zone) for day in days], tz="UTC")
    return instants.as_unit("us")[codes]


def _check_day_time(text: str) -> str:
    day_time(text)
    return text


def _check_rule(text: str) -> str:
    publication_rule(text)
    return text


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone such as "Europe/Madrid" or "UTC".') from None
    return name


DayTimeText = Annotated[str, AfterValidator(_check_day_time)]
RuleText = Annotated[str, AfterValidator(_check_rule)]
ZoneName = Annotated[str, AfterValidator(_check_zone)]
