"""Differences between strategies' bills, and how far chance could explain them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexbid.arrays import Floats

MIN_DAYS = 7
"""With fewer days a bootstrap interval is too narrow to be worth showing."""
_RESAMPLES = 4000


@dataclass(frozen=True)
class Saving:
    strategy: str
    against: str
    total_eur: float
    interval_eur: tuple[float, float] | None


def block_days(days: int) -> int:
    """The cube-root rule for the variance of a mean: 7 days for a year."""
    return max(1, round(float(np.cbrt(days))))


def bootstrap_interval(daily_eur: Floats, seed: int = 0) -> tuple[float, float] | None:
    """A 95% interval for the sum.

    Weather and prices persist, so days are drawn in blocks. The blocks wrap round, so that the
    first and last days are drawn as often as the others.
    """
    days = daily_eur.size
    if days < MIN_DAYS:
        return None
    length = block_days(days)
    starts = np.random.default_rng(seed).integers(days, size=(_RESAMPLES, -(-days // length), 1))
    drawn = (starts + np.arange(length)).reshape(_RESAMPLES, -1)[:, :days] % days
    low, high = np.quantile(daily_eur[drawn].sum(axis=1), [0.025, 0.975])
    return float(low), float(high)


def daily_bills_eur(daily: pd.DataFrame) -> pd.DataFrame:
    """Market payments, operating costs and network charges, day x strategy."""
    return daily.pivot(index="delivery_day", columns="strategy", values="cost_eur").sort_index()


def reference(strategies: tuple[str, ...]) -> str | None:
    """What savings are measured against: `passive`, or else the first that is no yardstick."""
    if len(strategies) < 2:
        return None
    return "passive" if "passive" in strategies else next(s for s in strategies if s != "perfect")


def savings(daily: pd.DataFrame, strategies: tuple[str, ...]) -> list[Saving]:
    against = reference(strategies)
    if against is None or daily.empty:
        return []
    pairs = [(strategy, against) for strategy in strategies if strategy != against]
    if {"stochastic", "deterministic"} <= set(strategies):
        pairs.append(("stochastic", "deterministic"))
    bills_eur, found = daily_bills_eur(daily), []
    for strategy, other in dict.fromkeys(pairs):
        daily_eur = (bills_eur[other] - bills_eur[strategy]).to_numpy(float)
        found.append(Saving(strategy, other, float(daily_eur.sum()), bootstrap_interval(daily_eur)))
    return found
