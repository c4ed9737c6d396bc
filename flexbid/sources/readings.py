"""What every reader produces: rows of series, in their base units, with their publication times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.market.names import AUCTIONS, matched_series, price_series
from flexbid.market.timing import publication_times

COLUMNS = (
    *("series", "period_start", "period_minutes", "value", "unit"),
    *("vintage", "published_at", "revision"),
)
AUCTION_RESULT = "auction result"
"""The vintage of prices that are known when the market calendar says."""

_AUCTION_OF = {price_series(name): name for name in AUCTIONS}
RESULT_OF = _AUCTION_OF | {matched_series(name): name for name in AUCTIONS}
"""The auction of each series that needs no `known_at`."""

Part = dict[str, Any]
"""Each of `COLUMNS` as an array or as one value for all rows. Instants are seconds since 1970."""


def to_frame(parts: Sequence[Part]) -> pd.DataFrame:
    """One frame for all parts, as a frame for each of a ZIP's thousand files takes seconds."""
    if not parts:
        return pd.DataFrame(columns=list(COLUMNS))
    sizes = [len(part["value"]) for part in parts]
    columns: dict[str, Any] = {}
    for name in COLUMNS:
        cells = [part[name] for part in parts]
        if all(isinstance(cell, str) for cell in cells):
            columns[name] = pd.array(cells, dtype="str").repeat(np.array(sizes, np.int64))
        else:
            columns[name] = np.concatenate([*map(np.broadcast_to, cells, sizes)])
    for name in ("period_start", "published_at"):
        columns[name] = pd.to_datetime(columns[name], unit="s", utc=True).as_unit("us")
    return pd.DataFrame(columns)


def with_publication(
    rows: pd.DataFrame, series: str, rule: str | None, market: Market, file: str
) -> Part:
    """The rows of one series, with `vintage` and `published_at` added."""
    starts = pd.DatetimeIndex(rows["period_start"])
    if rule is not None:
        ends = starts + pd.to_timedelta(rows["period_minutes"].to_numpy(), unit="min")
        # A day in a zone further east begins on the market's evening before, and is not that day.
        within = starts.where(rows["period_minutes"].to_numpy() <= 60, starts + (ends - starts) / 2)
        published = publication_times(rule, within, ends, market.timezone)
    elif series in RESULT_OF:
        published = _result_times(RESULT_OF[series], starts, market, file)
    else:
        raise SourceError(
            f"{file}: nothing says when {series!r} is published. Set known_at in its [[sources]] "
            'entry: for example "D-1 11:00" for a forecast, "D-1 13:00" for the price of another '
            'day-ahead auction, or "end + 1h" for a reading.'
        )
    if series in _AUCTION_OF and rule is not None:
        _refuse_before_gate(_AUCTION_OF[series], starts, published, market, file)
    vintage = " ".join(rule.split()) if rule else AUCTION_RESULT
    part: Part = {name: rows[name].to_numpy() for name in ("period_minutes", "value", "revision")}
    instants = {
        "period_start": starts.as_unit("s").asi8,
        "published_at": published.as_unit("s").asi8,
    }
    return part | instants | {"series": series, "vintage": vintage}


def _result_times(
    name: str, starts: pd.DatetimeIndex, market: Market, file: str
) -> pd.DatetimeIndex:
    codes, days = pd.factorize(starts.tz_convert(market.timezone).tz_localize(None).normalize())
    times = []
    for day in days:
        auction = market.auction(name, day.date())
        if auction is None:
            raise SourceError(
                f"{file}: it has {name} results for {day:%Y-%m-%d}, when the market calendar holds "
                "no such auction. Check the series' name and [market]."
            )
        times.append(auction.result_time)
    return pd.DatetimeIndex(times, tz="UTC").as_unit("us")[codes]


def _refuse_before_gate(
    name: str, starts: pd.DatetimeIndex, published: pd.DatetimeIndex, market: Market, file: str
) -> None:
    auction = market.auction(name, market.day_of(starts[0])) if len(starts) else None
    if auction and published[0] < auction.gate:
        raise SourceError(
            f"{file}: known_at makes the {name} price known before its gate closes "
            f"({auction.rules.gate}), so bids would see their own result. Remove known_at."
        )
