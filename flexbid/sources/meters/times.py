"""The periods of one meter's rows. Distributors label a period by its end."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dateutil import parser

from flexbid.errors import SourceError
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.sources.meters.clock_change import wall_ends_s
from flexbid.sources.meters.midnight import days_back
from flexbid.sources.settings import Source

_CLOCK = re.compile(r"[ T]*(\d\d?):(\d\d)(?::00(?:\.0+)?)? ?([ap]m)?$", re.I)
_NUMBER = re.compile(r"\d{1,3}(?:[.,]\d+)?(?:E\+?0?[012])?", re.I)


class Stamp(NamedTuple):
    line: int
    day: str
    hour: str
    """A period's number or a clock time; empty if `day` has the time."""
    summer: str | None


class _Label(NamedTuple):
    value: int
    """Minutes on the clock, or the period's number."""
    is_clock: bool
    row: int


def periods_of(
    stamps: Sequence[Stamp], zone: ZoneInfo, source: Source, file: str
) -> list[tuple[int, int]]:
    """Each row's start in seconds since 1970, and its length in minutes."""
    by_text: dict[str, list[_Label]] = defaultdict(list)
    for row, stamp in enumerate(stamps):
        if clock := _CLOCK.search(stamp.hour or stamp.day):
            hour = (
                int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
            )
            day_text = stamp.day if stamp.hour else stamp.day[: clock.start()]
            by_text[day_text].append(_Label(60 * hour + int(clock[2]), True, row))
        elif _NUMBER.fullmatch(stamp.hour) and (n := float(stamp.hour.replace(",", "."))) % 1 == 0:
            by_text[stamp.day].append(_Label(int(n), False, row))
        else:
            raise SourceError(
                f"{file}, line {stamp.line}: {stamp.hour or stamp.day!r} gives no hour. Correct it."
            )
    lines = {text: stamps[labels[0].row].line for text, labels in by_text.items()}
    by_day: dict[date, list[_Label]] = defaultdict(list)
    for text, day in _days(lines, source, file).items():
        by_day[day] += by_text[text]
    is_wall = source.stamp != "start" and _close_days(by_day, stamps, source, file)
    days = sorted((day, labels) for day, labels in by_day.items() if labels)
    periods, minutes = [(0, 0)] * len(stamps), 60
    if is_wall and len(days) > 1 and len(days[0][1]) == 1:  # One row shows no step.
        minutes = _minutes(days[1][1], minutes)
    for day, labels in days:
        # Meters move to shorter periods and not back, which settles a last day that is partial.
        minutes = source.period_minutes or _minutes(labels, minutes)
        if source.stamp == "start" if labels[0].is_clock else source.first_period == 0:
            shift = minutes if labels[0].is_clock else 1
            labels[:] = [label._replace(value=label.value + shift) for label in labels]
        if stamps[0].summer is not None and labels[0].is_clock:
            ends_s = [_flagged(day, label.value, stamps[label.row], zone, file) for label in labels]
        else:
            clocks = [label.value for label in labels]
            on_wall_s = wall_ends_s(day, clocks, minutes, zone) if is_wall else None
            ends_s = on_wall_s or _counted(day, labels, minutes, stamps, zone, file)
        for label, end_s in zip(labels, ends_s, strict=True):
            periods[label.row] = (end_s - 60 * minutes, minutes)
    return periods


def _close_days(
    by_day: dict[date, list[_Label]], stamps: Sequence[Stamp], source: Source, file: str
) -> bool:
    """Make each 00:00 the 24:00 of the day that it closes, and say whether there was any."""
    zeros = [(d, each) for d, own in by_day.items() for each in own if each[:2] == (0, True)]
    if not zeros or not all(label.is_clock for own in by_day.values() for label in own):
        return False
    clocks = {day: [label.value for label in own] for day, own in by_day.items()}
    back = days_back(clocks, are_ends=source.stamp == "end" or stamps[0].summer is not None)
    if back is None:
        settings = (
            'If times open their periods, set stamp = "start" in [[sources]]. If 00:00 closes '
            'the day before its date, set stamp = "end". '
        )
        raise SourceError(
            f"{file}, line {stamps[zeros[0][1].row].line}: the rows do not show which period 00:00 "
            f"is. {settings * (source.stamp is None)}Where it closes the day of its own date, "
            "write it as 24:00."
        )
    for day, label in zeros:
        by_day[day].remove(label)
        by_day[day - timedelta(back)].append(label._replace(value=DAY_MINUTES))
    for own in by_day.values():
        own.sort(key=lambda label: label.row)
    return True


def _minutes(labels: list[_Label], before: int) -> int:
    if labels[0].is_clock:
        own = math.gcd(60, *(label.value for label in labels))
        return own if len(labels) * own > 12 * 60 else math.gcd(own, before)
    highest = max(label.value for label in labels)
    return before if highest <= 25 else 30 if 46 <= highest <= 50 and before > 15 else 15


@lru_cache(maxsize=8192)
def _day(text: str, is_day_first: bool) -> date | None:
    is_iso = re.match(r"\d{4}", text) is not None
    try:
        # Two defaults, so that a part which the text lacks shows.
        first, second = (
            parser.parse(text, default=default, dayfirst=is_day_first and not is_iso, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))  # noqa: DTZ001
        )
    except (ValueError, OverflowError):
        return None
    return first.date() if first == second and 1990 <= first.year < 2200 else None


def _days(lines: dict[str, int], source: Source, file: str) -> dict[str, date]:
    """Day first, as distributors write, unless the file looks re-saved with the month first."""
    readings = []
    for is_day_first in (True, False):
        days = {text: day for text in lines if (day := _day(text, is_day_first))}
        for text in (text for text in lines if text not in days):
            raise SourceError(f"{file}, line {lines[text]}: {text!r} is not a date. Correct it.")
        readings.append(days)
    if source.date_order:
        return readings[source.date_order == "mdy"]
    spans = [max(days.values()) - min(days.values()) for days in readings]
    if spans[0] <= spans[1]:
        is_swapped = any(re.match(r"\d\d?\D(1[3-9]|[23]\d)\D", text) for text in lines)
        return readings[is_swapped]
    if any(re.match(r"(1[3-9]|[23]\d)\D", text) for text in lines):
        return readings[0]
    if any(re.match(r"\d\d?\D(1[3-9]|[23]\d)\D", text) for text in lines):
        return readings[1]
    text = next(text for text in lines if readings[0][text] != readings[1][text])
    raise SourceError(
        f"{file}, line {lines[text]}: day and month could swap in {text!r}. "
        "Set date_order in [[sources]]."
    )


def _flagged(day: date, clock_minutes: int, stamp: Stamp, zone: ZoneInfo, file: str) -> int:
    wall = datetime.combine(day, time(), UTC) + timedelta(minutes=clock_minutes)
    # At a change, some label the period with the season that it ends and some with the next.
    for near in (wall - timedelta(hours=3), wall + timedelta(hours=1)):
        local = near.astimezone(zone)
        if stamp.summer == str(int(bool(local.dst()))):
            return int((wall - (local.utcoffset() or timedelta())).timestamp())
    raise SourceError(
        f"{file}, line {stamp.line}: the summer-time flag {stamp.summer!r} does not fit {day} in "
        f"{zone.key}. Correct it, or set timezone in [[sources]]."
    )


def _counted(
    day: date,
    labels: list[_Label],
    minutes: int,
    stamps: Sequence[Stamp],
    zone: ZoneInfo,
    file: str,
) -> list[int]:
    grid = Grid.of_days(day, day, minutes, zone)
    numbers = [label.value / minutes if label.is_clock else label.value for label in labels]
    is_change = grid.size * minutes != 24 * 60
    is_wall = max(numbers) > grid.size or len(set(numbers)) < len(numbers) or labels[0].is_clock
    line = stamps[labels[0].row].line
    if is_change and is_wall and min(numbers) > 0:
        # The labels skip or repeat an hour, and distributors differ in which.
        if len(labels) == grid.size and (numbers == sorted(numbers) or labels[0].is_clock):
            is_backward = numbers[0] > numbers[-1]
            ranks = range(1, grid.size + 1)
            in_order = sorted(numbers, reverse=is_backward)
            if numbers[-4:] != in_order[-4:] or numbers[:1] != in_order[:1]:
                numbers = [sorted(numbers).index(number) + 1 for number in numbers]
            else:
                numbers = list(reversed(ranks) if is_backward else ranks)
        elif len(labels) == grid.size == len(set(numbers)):
            numbers = [sorted(numbers).index(number) + 1 for number in numbers]
        elif max(numbers) > grid.size or labels[0].is_clock:
            raise SourceError(
                f"{file}, line {line}: the clock changes on {day}, and {len(labels)} rows do not "
                f"show which of its {grid.size} periods each is. Download the whole day."
            )
    for label, number in zip(labels, numbers, strict=True):
        if not 1 <= number <= grid.size or number % 1:
            remedy = "Correct it, or else stamp, first_period or period_minutes in [[sources]]."
            if number == 0:
                remedy = (
                    "If 0 opens the day, set first_period = 0 in [[sources]]. If it closes a day, "
                    "give it that day's date and last number."
                )
            raise SourceError(
                f"{file}, line {stamps[label.row].line}: {day} has periods 1 to {grid.size}, "
                f"labelled by their end, and this is period {number:g}. {remedy}"
            )
    return [int(grid.start.timestamp() + 60 * minutes * number) for number in numbers]
