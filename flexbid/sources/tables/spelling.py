"""The ways to write one date, one time of day and a time zone."""

import re
from datetime import date, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from flexbid.sources.tables.sheet import words

NO_OFFSET = -(10**6)
ORDERS = ("dmy", "mdy", "ymd")
STAMP = (
    r"(?i)^(?P<date>.*?\d.*?)"
    r"(?:(?:[ T,_]+|,? (?:at|um|a las|-) )(?P<time>\d{1,2}(?:[:.h]\d\d|\s*[ap]\.?\s?m).*))?$"
)
"""Splits a timestamp. It suits both `re` and Arrow."""
COMPACT = (
    r"^((?:19[7-9]|20\d)\d-?(?:0[1-9]|1[0-2])-?(?:0[1-9]|[12]\d|3[01]))[T _:-]?([01]\d|2[0-4])"
    r"(?:([0-5]\d)([0-5]\d)?)? ?(Z|UTC|[+-]\d\d:?\d\d)?$"
)
"""A time without colons: `202503011215`, `20250301:1215`, `20250301T121500Z`, `2025-03-01T12`."""

_MONTH_NAMES = (
    "january enero januar janner",
    "february febrero februar",
    "march marzo marz maerz mrz",
    "april abril",
    "may mayo mai",
    "june junio juni",
    "july julio juli",
    "august agosto",
    "september septiembre setiembre",
    "october octubre oktober",
    "november noviembre",
    "december diciembre dezember",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_FILLERS = re.compile(
    r"de|del|of|st|nd|rd|th|mo|di|mi|do|fr|sa|so|"
    r"(mon|tue|wed|thu|fri|sat|sun|lun|mar|mie|jue|vie|sab|dom|die|mit|don|fre|sam|son)[a-z]*"
)
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_OFFSET_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_TIME = re.compile(
    r"(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\.?|h|uhr)?\s*"
    r"\(?([a-z]{1,4})?\s*(?:([+-])(\d{1,2})(?::?(\d\d))?)?\)?(?:\s*\[.*\]|\s+[a-z]{3,4})?"
)
_REGIONAL = {"cet": "Europe/Brussels", "wet": "Europe/Lisbon", "eet": "Europe/Helsinki"}
_REGIONAL |= {"cest": _REGIONAL["cet"], "mez": _REGIONAL["cet"], "mesz": _REGIONAL["cet"]}
_NAMED_ZONE = r"(?i)\b(Europe|Atlantic|Africa|America|Asia|Australia)/[a-z_]+|Etc/GMT[+-]\d\d?"
_EPOCH = date(1970, 1, 1)


def read_date(text: str) -> dict[str, int]:
    """Days since 1970, under each order of day, month and year in which the text is a date."""
    if len(text) > 60 or re.fullmatch(r"-?\d*[.,]\d*", text):
        return {}
    tokens = words(text)
    numbers = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    months = [_MONTHS[name] for name in names if name in _MONTHS]
    if not all(name in _MONTHS or _FILLERS.fullmatch(name) for name in names):
        return {}
    if len(text) == 8 and text.isdecimal():
        numbers = [text[:4], text[4:6], text[6:]]
    if len(numbers) == 2 and months:
        # The last name, as `mar` is also Tuesday in Spanish.
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        numbers = [year if len(year) != 2 else f"20{year}", str(months[-1]), day]
    if len(numbers) != 3 or ":" in text:
        return {}
    first, second, third = numbers
    readings = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": numbers}
    if len(first) == 4:
        readings = dict.fromkeys(ORDERS, numbers)
    days = {}
    for order, (year, month, day) in readings.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            try:
                found = date(int(year if len(year) == 4 else f"20{year}"), int(month), int(day))
            except ValueError:
                continue
            if 1970 <= found.year < 2100:
                days[order] = (found - _EPOCH).days
    return days


def read_time(text: str) -> tuple[int, int] | None:
    """Seconds on the clock since midnight, and the UTC offset in seconds or `NO_OFFSET`."""
    found = _TIME.fullmatch(" ".join(text.lower().replace("\u2212", "-").split()) or "0")
    if not found:
        return None
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hour, minute = int(hours), int(minutes or 0)
    if (half and hour > 12) or minute > 59 or (zone and zone not in _OFFSET_HOURS):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    clock_s = hour * 3600 + minute * 60 + round(float((seconds or "0").replace(",", ".")))
    offset_s = _OFFSET_HOURS[zone] * 3600 if zone else NO_OFFSET
    if sign:
        offset_s = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return (clock_s, offset_s) if clock_s <= 86_400 and offset_s <= 14 * 3600 else None


@lru_cache(maxsize=4096)
def is_dated(text: str) -> bool:
    """Whether a cell begins with a date."""
    if len(text) > 100:
        return False
    found = re.match(STAMP, re.sub(COMPACT, r"\1", " ".join(text.split())))
    return bool(found and read_date(found["date"]))


def stated_zone(text: str) -> tzinfo | None:
    """The zone in a header such as `HourUTC`, `MTU (CET/CEST)` or `time [Europe/Madrid]`."""
    if named := re.search(_NAMED_ZONE, text):
        try:
            return ZoneInfo(named[0].title().replace("Etc/Gmt", "Etc/GMT"))
        except ZoneInfoNotFoundError:
            return None
    tokens = {*words(text), *re.findall(r"(?:utc|gmt)$", text.lower())}
    for name in sorted(tokens & _REGIONAL.keys()):
        return ZoneInfo(_REGIONAL[name])
    if fixed := re.search(r"(?i)(?:UTC|GMT) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?\b", text):
        shift = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(shift if fixed[1] == "+" else -shift)
    return ZoneInfo("UTC") if tokens & {"utc", "gmt"} else None
