"""OMIE's `marginalpdbc` (day-ahead) and `marginalpibc` (intraday) price files."""

import math
import re
from datetime import date, timedelta
from pathlib import PurePosixPath

import numpy as np

from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import AUCTIONS, DAY_AHEAD
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.text import decode
from flexbid.sources.units import PRICE_UNIT

FORMAT = "OMIE price file"
UNKNOWN_SESSION = "intraday"

_HEADER = re.compile(r'[\s;"]*MARGINALP([DI])BC\b', re.IGNORECASE)
_NAME = re.compile(r"marginalp[di]bc_(\d{4})(\d\d)(\d\d)(\d\d)?(?:\.(\d+))?", re.IGNORECASE)
_PRICE_FIELD = {"PT": 4, "ES": 5}


def is_omie(head: str) -> bool:
    return _HEADER.match(head) is not None


def read_omie(content: bytes, file: str, market: Market, zone: str) -> Found:
    """A period of the auction that has no row gets NaN: the file says that it has no result.

    A blank price says nothing and is left out, so that another source can supply it.
    """
    text = decode(content, file)
    by_day = _prices_by_day(text, file, zone)
    name, auction, revision = _identify(text, file, by_day, market)
    rows = [row for prices in by_day.values() for row in prices.values()]
    blanks = [f"line {line}" for price, line in rows if price is None]
    warnings = blank_warnings(blanks, len(rows), file)
    series = []
    for day in sorted({*by_day, auction.day}):
        grid = Grid.of_days(day, day, auction.rules.period_minutes, market.timezone)
        values = _on_grid(by_day.get(day, {}), grid, day, auction, file)
        kept, suffix = ~np.isnan(values), "" if day == auction.day else ".previous_day"
        is_named = name != UNKNOWN_SESSION
        if is_named and not suffix:
            kept |= np.arange(grid.size) >= grid.index(auction.grid.start)
        kept[[n - 1 for n, (price, _) in by_day.get(day, {}).items() if price is None]] = False
        size = int(kept.sum())
        series.append(
            Labelled(
                name + suffix,
                zone,
                PRICE_UNIT,
                grid.starts_s[kept],
                np.full(size, grid.minutes),
                values[kept],
                revision,
                auction.price_series + suffix if is_named else None,
                np.full(size, int(auction.result_time.timestamp())) if is_named else None,
                is_other=not is_named,
            )
        )
    return Found(FORMAT, series, market.timezone.key, warnings=warnings)


def blank_warnings(places: list[str], periods: int, file: str) -> tuple[str, ...]:
    if not places:
        return ()
    if len(places) == periods:
        raise SourceError(f"{file}, {places[0]}: every price is blank. Download the file again.")
    more = f", as in {len(places) - 1} more of its periods" if places[1:] else ""
    return (
        f"{file}, {places[0]}: the price is blank{more}. It is left missing and the rest is read. "
        "A corrected file or a second source fills it.",
    )


Prices = dict[int, tuple[float | None, int]]
"""The price, or None where it is blank, and its line, by period number."""


def _prices_by_day(text: str, file: str, zone: str) -> dict[date, Prices]:
    if zone not in _PRICE_FIELD:
        raise SourceError(
            f"{file}: OMIE publishes ES and PT, not {zone}. Set zone to one of them in "
            "[[sources]] and name the price under columns, or correct market.zone."
        )
    text = text.replace('"', "")
    if ";" not in text:  # A spreadsheet has saved it.
        text = text.replace("\t" if "\t" in text else "|" if "|" in text else ",", ";")
    stripped = (line.lstrip("; \t") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    if lines[-1][1].rstrip("; \t") != "*":
        raise SourceError(
            f"{file}, line {lines[-1][0]}: the file ends without the closing `*`, so it is "
            "truncated. Download it again."
        )
    by_day: dict[date, Prices] = {}
    for number, line in lines[1:-1]:
        fields = line.split(";")
        try:
            day, period = date(*map(int, fields[:3])), int(fields[3])
            cell = fields[_PRICE_FIELD[zone]].strip()
            price = float(cell.replace(",", ".")) if cell else None
            if not math.isfinite(price or 0):
                raise ValueError
        except (ValueError, IndexError, TypeError):
            raise SourceError(
                f"{file}, line {number}: {line[:60]!r} is not `year;month;day;period;PT;ES;` "
                "with a number in each field. Download the file again."
            ) from None
        if by_day.setdefault(day, {}).setdefault(period, (price, number))[0] != price:
            raise SourceError(
                f"{file}, line {number}: period {period} of {day} has a different price on line "
                f"{by_day[day][period][1]}. Download the file again."
            )
    return by_day


def _identify(
    text: str, file: str, by_day: dict[date, Prices], market: Market
) -> tuple[str, Auction, int]:
    """The auction's name, an auction with its periods, and the revision."""
    header, named = _HEADER.match(text), _NAME.search(PurePosixPath(file).name)
    if header and header[1].upper() == "D":
        name = DAY_AHEAD
    elif named and named[4]:
        name = f"intraday_{int(named[4])}"
    else:
        name = UNKNOWN_SESSION  # Only the file's name gives it.
    try:
        day = date(*map(int, named.groups()[:3])) if named else max(by_day)
    except ValueError:
        raise SourceError(f"{file}, line 1: neither its name nor its rows give a day.") from None
    allowed = {day} if name == DAY_AHEAD else {day, day - timedelta(1)}
    for other, prices in by_day.items():
        if other not in allowed or day not in by_day:
            raise SourceError(
                f"{file}, line {next(iter(prices.values()))[1]}: the file is for {day} but this "
                f"row is for {other}. Download it again."
            )
    like = AUCTIONS[1] if name == UNKNOWN_SESSION else name
    auction = market.auction(like, day) if like in AUCTIONS else None
    if auction is None:
        raise SourceError(f"{file}, line 1: the market calendar holds no {name} for {day}.")
    return name, auction, int(named[5] or 0) if named else 0


def _on_grid(prices: Prices, grid: Grid, day: date, auction: Auction, file: str) -> np.ndarray:
    values = np.full(grid.size, np.nan)
    for period, (price, line) in prices.items():
        if not 1 <= period <= grid.size:
            raise SourceError(
                f"{file}, line {line}: {day} has {grid.size} periods of {grid.minutes} minutes, "
                f"so there is no period {period}. Download the file again."
            )
        values[period - 1] = np.nan if price is None else price
    # An intraday auction starts anywhere, but every auction runs to the end of the day.
    first = 0 if auction.is_day_ahead else min(prices, default=1) - 1
    missing = min(set(range(first + 1, grid.size + 1)) - prices.keys(), default=None)
    if prices and missing:
        line = prices.get(missing - 1, (0, 2))[1]
        raise SourceError(
            f"{file}, line {line}: period {missing} of the {grid.size} on {day} is missing. "
            "Download the file again."
        )
    return values
