"""From local time to UTC, across both clock changes."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Ints
from flexbid.sources.tables.sheet import Column, Sheet
from flexbid.sources.tables.spelling import NO_OFFSET
from flexbid.sources.tables.stamps import DAY_S

NEVER = -(2**62)
"""In place of the instant of an empty row whose time does not exist or is unclear."""


def offsets_s(instants_s: Ints, zone: tzinfo) -> Ints:
    index = pd.DatetimeIndex(instants_s.astype("M8[s]"), tz="UTC")
    walls_s: Ints = index.tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)
    return walls_s - instants_s


def candidates_s(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The instant under the offsets of the days before and after, or `NEVER` where one fails."""
    days, which = np.unique(wall_s // DAY_S, return_inverse=True)
    before, after = (offsets_s((days + shift) * DAY_S, zone)[which] for shift in (-1, 2))
    early, late = wall_s - before, wall_s - after
    near = np.flatnonzero(before != after)
    for instants in (early, late):
        is_wrong = instants[near] + offsets_s(instants[near], zone) != wall_s[near]
        instants[near[is_wrong]] = NEVER
    return np.where(early == NEVER, late, early), np.where(late == NEVER, early, late)


@dataclass(frozen=True)
class Clock:
    """The clock that a column of times was read from."""

    sheet: Sheet
    column: Column
    zone: tzinfo | None
    group: Ints
    """Each row's series in a long table."""
    filled: Bools
    """Whether each row has a value."""

    def need_zone(self, row: int = 0) -> tzinfo:
        if self.zone is None:
            raise self.sheet.cell_error(
                row,
                self.column,
                "has no UTC offset, and the file names no time zone. Set timezone in [[sources]], "
                'or --timezone for flexbid read: for example "Europe/Madrid" or "UTC".',
            )
        return self.zone

    def instants_s(self, wall_s: Ints, offset_s: Ints | None = None) -> Ints:
        offset_s = np.full(len(wall_s), NO_OFFSET) if offset_s is None else offset_s
        is_naive = offset_s == NO_OFFSET
        if not is_naive.any():
            return wall_s - offset_s
        zone = self.need_zone(int(is_naive.argmax()))
        early, late = (np.where(is_naive, s, wall_s - offset_s) for s in candidates_s(wall_s, zone))
        self.sheet.refuse(
            (early == NEVER) & self.filled,
            self.column,
            f"does not exist in {zone}, where the clocks skip that hour. Correct timezone (a clock "
            'that stays on winter time in Madrid is "Etc/GMT-1"), or stamp if times are ends.',
        )
        is_twice = early != late
        day = wall_s // DAY_S
        rows = np.flatnonzero(np.isin(day, np.unique(day[is_twice])))
        for own in pd.Series(rows).groupby([self.group[rows], day[rows]]).indices.values():
            same_day = rows[own]
            if is_twice[same_day].any():
                self._choose(same_day, wall_s, early, late)
        return early

    def _choose(self, rows: Ints, wall_s: Ints, early: Ints, late: Ints) -> None:
        """Settle one series' repeated hour in `early`, by the order of that day's rows."""
        is_twice = early[rows] != late[rows]
        twice = rows[is_twice]
        if not self.filled[twice].any():
            early[twice] = NEVER
            return
        steps = np.diff(early[rows[~is_twice]])
        fits = []
        for direction in (1, -1):
            ordered = rows[::direction]
            repeated = twice[::direction]
            turns = np.flatnonzero(np.diff(wall_s[repeated]) <= 0)
            is_second = np.arange(len(repeated)) > (turns[0] if len(turns) else 0)
            is_sorted = len(turns) > 1 and bool((np.diff(wall_s[ordered]) >= 0).all())
            if is_sorted:  # By local time, so that 02:00, 02:00, 02:15, 02:15 follow each other.
                is_second = np.arange(len(repeated)) % 2 == 1
                is_sorted = np.array_equal(*(wall_s[repeated[at::2]] for at in (0, 1)))
            instants = early[ordered]
            instants[is_twice[::direction]] = np.where(is_second, late[repeated], early[repeated])
            is_rising = len(turns) == 1 and (np.diff(instants) >= 0).all()
            if (is_sorted or is_rising) and (steps * direction >= 0).all():
                fits.append((ordered, instants))
        if fits:
            early[fits[0][0]] = fits[0][1]
            return
        is_once = len(np.unique(wall_s[twice])) == len(twice)
        cause = "this file has it once" if is_once else "the order of rows does not tell which"
        raise self.sheet.cell_error(
            twice[self.filled[twice].argmax()],
            self.column,
            f"occurs twice in {self.zone} and {cause}. Add a UTC offset to that row, export the "
            "file in UTC, or correct timezone.",
        )
