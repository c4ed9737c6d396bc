"""What should have been published by now, and is not there."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from flexbid.arrays import Bools
from flexbid.config.model import Config
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction
from flexbid.market.clearing import result_time
from flexbid.market.names import (
    AUCTIONS,
    DAY_AHEAD_PRICE,
    LONG_PRICE,
    SHORT_PRICE,
    matched_series,
    price_series,
)
from flexbid.market.timing import DayTime, publication_rule, publication_times


@dataclass(frozen=True)
class Gap:
    series: str
    start: datetime
    end: datetime


def overdue_inputs(config: Config, known: Known, auction: Auction) -> list[str]:
    """The forecasts and results that a bid is entitled to by now, but lacks."""
    market, due_by, late = config.market, min(known.time, auction.decision_time), []
    wanted: list[str | None] = [
        series for exposure in config.portfolio.exposures for series in exposure.profile.inputs
    ]
    if auction.is_day_ahead:
        wanted += [*config.forecast.price_drivers, config.forecast.day_ahead_price]
    for series in dict.fromkeys(filter(None, wanted)):
        rules = map(publication_rule, _rules(config, series))
        times = [
            rule.on(auction.day, market.timezone) for rule in rules if isinstance(rule, DayTime)
        ]
        due = max((time for time in times if time <= due_by), default=None)
        if due and not known.published_since(series, auction.grid, due):
            late.append(
                f"{series}, due at {due.astimezone(market.timezone):%H:%M}, has not arrived"
            )
    held = market.auctions(auction.day)
    earlier = [each for each in held if each.gate < auction.gate]
    for each in earlier or [market.day_ahead(auction.day - timedelta(1))]:
        if each.result_time > due_by:
            continue
        if not result_time(known, each, live=True):
            late.append(f"the {each.name} result for {each.day} has not arrived")
        elif earlier and each.is_day_ahead and (lacking := _unknown_periods(known, each)):
            # The position is unknown there, and a second source may still supply the price.
            late.append(f"the {each.name} result for {each.day} lacks {lacking} of its periods")
    return late


def _unknown_periods(known: Known, auction: Auction) -> int:
    names = (auction.price_series, matched_series(auction.name))
    return int(np.isnan([known.values(name, auction.grid) for name in names]).all(axis=0).sum())


def find_gaps(config: Config, known: Known, first: date, last: date) -> Iterator[Gap]:
    """Runs of periods in these days for which a needed series is due and unknown."""
    market = config.market
    grid = Grid.of_days(first, last, market.settlement_grid(last).minutes, market.timezone)
    needed = {series for series, _ in config.required_series()}
    needed -= {asset.availability for asset in config.portfolio.flexible}  # It lists outages only.
    if market.settings.imbalance_shares is None:
        needed |= {LONG_PRICE, SHORT_PRICE}
    for series in sorted(needed - set(map(price_series, AUCTIONS))):
        due = np.zeros(grid.size, bool)
        for rule in _rules(config, series):
            ends = grid.starts + timedelta(minutes=grid.minutes)
            due |= publication_times(rule, grid.starts, ends, market.timezone) <= pd.Timestamp(
                known.time
            )
        yield from _runs(series, grid, due & np.isnan(known.values(series, grid)))
    for offset in range((last - first).days + 1):
        for auction in market.auctions(first + timedelta(offset)):
            series, span = auction.price_series, auction.grid
            if auction.result_time > known.time:
                continue
            if series == DAY_AHEAD_PRICE:
                yield from _runs(series, span, np.isnan(known.values(series, span)))
            elif not known.first_known(series, span):
                yield Gap(series, span.start, span.end)


def _rules(config: Config, series: str) -> list[str]:
    return [s.known_at for s in config.sources if s.known_at and series in s.series]


def _runs(series: str, grid: Grid, missing: Bools) -> Iterator[Gap]:
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
    step = timedelta(minutes=grid.minutes)
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        yield Gap(series, grid.start + first * step, grid.start + end * step)
