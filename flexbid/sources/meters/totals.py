"""Many meters as one series. A period that lacks one of them has no total."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Ints
from flexbid.errors import SourceError
from flexbid.grid import local_instant
from flexbid.sources.labelled import Labelled
from flexbid.sources.sampling.steps import split
from flexbid.sources.settings import Membership
from flexbid.sources.units import POWER_UNIT

_MAX_SLOTS = 20_000_000


@dataclass(frozen=True)
class MeterReadings:
    series: str
    """The total that they go into."""
    meter: str
    power: Labelled
    """In MW."""


def add_up(
    readings: Sequence[MeterReadings],
    expected: Collection[str],
    members: Mapping[str, Membership],
    zone: ZoneInfo,
) -> tuple[Labelled, list[str]]:
    """The total, NaN where only some meters were read, and a warning that names the others.

    Where readings of one meter overlap, the later in `readings` wins.
    """
    name = readings[0].series
    by_meter: dict[str, list[Labelled]] = {meter: [] for meter in sorted(expected)}
    for each in readings:
        by_meter.setdefault(each.meter, []).append(each.power)
    powers = [each.power for each in readings]
    step_s = int(np.gcd.reduce([np.gcd.reduce(np.r_[p.start_s, 60 * p.minutes]) for p in powers]))
    first_s = min(int(p.start_s[0]) for p in powers)
    end_s = max(int(p.start_s[-1] + 60 * p.minutes[-1]) for p in powers)
    if (end_s - first_s) // step_s > _MAX_SLOTS:
        raise SourceError(f"The meters of {name!r} span centuries. Correct their dates.")
    start_s = np.arange(first_s, end_s, step_s)
    total_mw, is_read = np.zeros(start_s.size), np.zeros(start_s.size, bool)
    closed_s = np.zeros(start_s.size, np.int64)
    for meter, own in by_meter.items():
        meter_mw = np.full(start_s.size, np.nan)
        for power in own:
            slots, counts = _slots(power, first_s, step_s)
            meter_mw[slots] = np.repeat(power.values, counts)
            if power.closed_s is not None:
                closed_s[slots] = np.maximum(closed_s[slots], np.repeat(power.closed_s, counts))
        span = _span(members.get(meter), start_s, zone)
        total_mw[span] += meter_mw[span]
        is_read[span] |= ~np.isnan(meter_mw[span])
    total = Labelled(
        name,
        None,
        POWER_UNIT,
        start_s[is_read],
        np.full(is_read.sum(), step_s // 60),
        total_mw[is_read],
        closed_s=closed_s[is_read],
    )
    if not (holes := int(np.isnan(total.values).sum())):
        return total, []
    lacking = []
    for meter, own in by_meter.items():
        is_due = is_read.copy()
        for power in own:
            is_due[_slots(power, first_s, step_s)[0]] = False
        if is_due[_span(members.get(meter), start_s, zone)].any():
            lacking.append(meter)
    names = ", ".join(lacking[:5]) + (f" and {len(lacking) - 5} more" if lacking[5:] else "")
    return total, [
        f"{name!r} is missing in {holes:,} periods that lack a reading of {names}. If a meter "
        "joined or left, give its first_day or last_day under meters in [[sources]]. If they are "
        "tariff registers, of which each period lists one, set take_turns = true."
    ]


def _slots(power: Labelled, first_s: int, step_s: int) -> tuple[Ints, Ints]:
    """The slots that the readings cover, and how many each covers."""
    counts = 60 * power.minutes // step_s
    return split((power.start_s - first_s) // step_s, counts, np.ones_like(counts))[0], counts


def _span(member: Membership | None, start_s: Ints, zone: ZoneInfo) -> slice:
    def slot(day: date) -> int:
        return int(np.searchsorted(start_s, local_instant(day, time(), zone).timestamp()))

    first, last = (member.first_day, member.last_day) if member else (None, None)
    return slice(slot(first) if first else None, slot(last + timedelta(1)) if last else None)
