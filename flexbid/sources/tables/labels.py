"""Rows that one time labels: which end of its period that is, and how long the period lasts."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources.plausibility import utc_text
from flexbid.sources.sampling.steps import SURE_STEPS, Spacing, runs, spacing_of
from flexbid.sources.tables.local import NEVER, Clock, offsets_s
from flexbid.sources.tables.spelling import NO_OFFSET
from flexbid.sources.tables.stamps import DAY_S, Stamps

_ALIKE = 1.25


@dataclass(frozen=True)
class Labels:
    clock: Clock
    stamps: Stamps
    exact_s: Ints
    side: str | None
    """`start` or `end`, if the entry or the file says."""
    stated_minutes: Ints | None
    market_zone: tzinfo

    @cached_property
    def spacing(self) -> Spacing:
        """By row, with each series of a long table on its own."""
        at_s, rows = self.exact_s.copy(), np.flatnonzero(self.exact_s != NEVER)
        minutes, finest, offset_s = np.zeros((3, len(at_s)), np.int64)
        is_odd = np.zeros(len(at_s), bool)
        for members in pd.Series(rows).groupby(self.clock.group[rows]).indices.values():
            own = rows[members]
            instants_s, which = np.unique(at_s[own], return_inverse=True)
            found = spacing_of(instants_s, self.side == "end")
            at_s[own], is_odd[own] = found.at_s[which], found.is_odd[which]
            minutes[own], finest[own] = found.minutes[which], found.finest[which]
            offset_s[own] = found.offset_s[which]
        # A series with a row or two takes the length that the rest of the file agrees on.
        if len(known := np.unique(minutes[minutes > 0])) == 1:
            finest[minutes == 0] = minutes[minutes == 0] = known[0]
        if self.stated_minutes is not None:
            minutes = finest = self.stated_minutes
            offset_s = np.where(offset_s, at_s % (60 * minutes), 0)
            is_odd = (at_s - offset_s) % (60 * minutes) != 0
        return Spacing(at_s, minutes, finest, is_odd, offset_s)

    def refuse(self, rows: Ints, is_bad: Bools, cause: str) -> None:
        if is_bad.any():
            raise self.clock.sheet.cell_error(rows[is_bad.argmax()], self.clock.column, cause)

    def periods(self, rows: Ints, values: Floats, is_energy: bool) -> tuple[Ints, Ints, list[str]]:
        """Starts and lengths for rows in order of time, and what was unclear about them."""
        spacing = self.spacing
        at_s, offset_s = spacing.at_s[rows], spacing.offset_s[rows]
        self.refuse(
            rows,
            spacing.minutes[rows] == 0,
            "has no row within an hour of it, so the length of its period is unknown. "
            "Set period_minutes in [[sources]] if rows are missing, or to 1440 for daily values. "
            "Other periods longer than an hour cannot be used: export finer data.",
        )
        minutes, doubts = self._lengths(rows, values, is_energy)
        if offset_s.any():  # A time within a period stands for that period.
            return at_s - offset_s, minutes, doubts
        return at_s - (self.side == "end") * 60 * minutes, minutes, doubts

    def _lengths(self, rows: Ints, values: Floats, is_energy: bool) -> tuple[Ints, list[str]]:
        """Longer steps between shorter ones are either another step, or rows that are lost."""
        at_s, minutes = self.spacing.at_s[rows], self.spacing.minutes[rows]
        finest, doubts = self.spacing.finest[rows], []
        for first, end in runs(minutes != finest):
            is_change = end - first >= SURE_STEPS
            around = np.abs(np.r_[values[max(first - 4, 0) : first], values[end : end + 4]])
            if is_energy and around.any():
                growth = np.abs(values[first:end]).mean() / around.mean()
                expected = 1 if is_change else minutes[first] / finest[first]
                is_change ^= bool(expected / _ALIKE < growth < expected * _ALIKE)
            elif is_change and not is_energy:  # Publishers lose whole days at a time.
                edges_s = at_s[[first, end - 1]] + 60 * minutes[first] * np.array([0, 1])
                is_change = bool(((edges_s + offsets_s(edges_s, self.market_zone)) % DAY_S).any())
            doubts.append(
                f"has a row only every {minutes[first]} minutes from {utc_text(at_s[first])}, "
                f"between periods of {finest[first]}. They are read as "
                f"{'longer periods' if is_change else 'short periods with gaps'}. If that is "
                "wrong, give each row's length in a column period_minutes."
            )
            minutes[first:end] = minutes[first:end] if is_change else finest[first:end]
        return minutes, doubts[:1]

    def refuse_likely_ends(self, is_price: bool) -> None:
        """Ask which end is meant, where the rows begin or stop as the ends of periods would."""
        rows = np.flatnonzero(self.exact_s != NEVER)
        spacing = self.spacing
        first, last = rows[spacing.at_s[rows].argmin()], rows[spacing.at_s[rows].argmax()]
        if self.side or spacing.offset_s[first]:
            return
        at_s, period_s = spacing.at_s[[first, last]], 60 * spacing.minutes[first]
        wall_s = self.stamps.wall_s[[first, last]] + at_s - self.exact_s[[first, last]]
        offset_s = self.stamps.offset_s[first]
        is_utc = wall_s[0] == at_s[0] and (offset_s != NO_OFFSET or str(self.clock.zone) == "UTC")
        opens, closes = wall_s % DAY_S == (period_s, 0)
        # A UTC day in Spanish winter time also runs from 01:00 to 00:00.
        if wall_s[0] % DAY_S == offset_s != 0:
            return
        market_s = (at_s + offsets_s(at_s, self.market_zone)) % DAY_S
        if opens and closes:
            cause = "is one period after midnight and the last row is at midnight"
        elif is_price or not ((spacing.at_s > at_s[0]) & (spacing.at_s < at_s[1])).any():
            return
        elif opens or (is_utc and market_s[0] == period_s < 3600):
            cause = "is one period after midnight"
        elif closes and wall_s[0] % DAY_S and not is_utc and at_s[1] - at_s[0] > DAY_S / 4:
            first, cause = last, "is the last time, and at midnight"
        else:
            return
        raise self.clock.sheet.cell_error(
            first,
            self.clock.column,
            f'{cause}, so the times may be the ends of periods. Set stamp = "end" or '
            'stamp = "start" in [[sources]].',
        )


def closed_at_midnight(stamps: Stamps, group: Ints) -> Stamps:
    """With 00:00 as 24:00, if in every series only that puts the rows in order."""
    is_midnight = stamps.clock_s == 0
    if not is_midnight.any() or is_midnight.all():
        return stamps
    order = np.argsort(group, kind="stable")
    is_same = np.diff(group[order]) == 0
    closed = replace(stamps, clock_s=np.where(is_midnight, DAY_S, stamps.clock_s))
    before, after = (np.diff(each.wall_s[order])[is_same] for each in (stamps, closed))
    # An hour's slack lets the clocks go back.
    was_in_order, is_in_order = (
        (steps >= -3600).all() or (steps <= 3600).all() for steps in (before, after)
    )
    is_closer = np.abs(after).sum() < np.abs(before).sum()
    return closed if is_in_order and is_closer and not was_in_order else stamps
