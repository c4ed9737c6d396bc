"""What a higher peak should cost one day's plan, when the rest of the month has the use of it."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Bools, Floats

_ALIKE_MW = 1e-6


@dataclass(frozen=True)
class Peak:
    """A convex cost on the highest import in some steps."""

    steps: Bools
    levels_mw: Floats
    """Rising. Power up to the first is paid for already."""
    eur_mw: Floats
    """From each level to the next, never falling."""


@dataclass(frozen=True)
class Month:
    """What a day can tell of the days that follow it. Powers are those of loads less plants."""

    days_left: int
    """After this one."""
    days_planned: int
    """How many of those the plan itself covers."""
    own_mw: float
    """The day's own highest."""
    recent_mw: Floats
    """The highest of each recent day. The days left are taken to be drawn from these."""
    relief_mw: float
    """The most that the flexible assets can take off."""
    tempting_share: float = 1.0
    """The share of recent days whose prices gave about as much reason to move power as today's."""

    def peak(self, steps: Bools, reached_mw: float, eur_mw: float) -> Peak:
        """A MW of peak is paid for once, so each day that wants it bears its part.

        Another day wants a level if its own load reaches it, or if it is at least as heavy as this
        one and its prices as tempting. A level that a later day must pass anyway is free.
        """
        recent_mw = self.recent_mw if self.recent_mw.size else np.array([self.own_mw])
        least_mw = recent_mw - self.relief_mw
        levels_mw = np.unique(np.r_[reached_mw, recent_mw, least_mw].clip(min=reached_mw))
        above_mw = levels_mw[:, None]
        is_alike = recent_mw >= self.own_mw - _ALIKE_MW
        wanted = np.where(recent_mw > above_mw, 1, is_alike * self.tempting_share).mean(axis=1)
        avoidable = (least_mw <= above_mw).mean(axis=1) ** (self.days_left - self.days_planned)
        part = (1 + self.days_planned * wanted) / (1 + self.days_left * wanted)
        prices = eur_mw * part * avoidable
        is_new = np.diff(prices, prepend=-np.inf) > 0
        return Peak(steps, levels_mw[is_new], prices[is_new])
