"""Several sources for one auction's price: whose value stands, and how theirs are compared."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from flexbid.arrays import Floats, Ints
from flexbid.market.calendar import Market
from flexbid.market.names import AUCTIONS, price_series
from flexbid.sources.doubts.arrivals import Arrivals
from flexbid.sources.plausibility import utc_text
from flexbid.sources.settings import Source

_AUCTION_OF = {price_series(name): name for name in AUCTIONS}
# OMIE runs the auctions, and the others pass its results on. A user's file has rank 0.
_RANKS = {"omie": 1, "entsoe": -1, "esios": -2}
_RANKS_A_REVISION = 4


def standing(rows: pd.DataFrame, source: "str | pd.Series[str]") -> Ints:
    """Of two versions of a value, the higher stands: by `revision`, and then by source."""
    ranks = _RANKS.get(source, 0) if isinstance(source, str) else source.map(_RANKS).fillna(0)
    by_source = np.where(rows["series"].isin(_AUCTION_OF), ranks, 0).astype(np.int64)
    return np.asarray(rows["revision"].to_numpy(np.int64) * _RANKS_A_REVISION + by_source)


def shared_prices(sources: Sequence[Source]) -> set[str]:
    """The auctions' prices that more than one source names."""
    return {
        series
        for series in _AUCTION_OF
        if len({source.label for source in sources if series in source.series}) > 1
    }


def on_auction_periods(
    readings: pd.DataFrame, shared: Collection[str], market: Market
) -> pd.DataFrame:
    """The same prices by the auction's own periods, as some publishers repeat or merge them."""
    if readings.empty or (series := readings["series"].iloc[0]) not in shared:
        return readings
    days = readings["period_start"].dt.tz_convert(market.timezone).dt.date
    held = {day: market.auction(_AUCTION_OF[series], day) for day in set(days)}
    minutes = days.map({day: a.rules.period_minutes for day, a in held.items() if a})
    is_other = minutes.notna() & (minutes != readings["period_minutes"])
    is_other &= readings["series"] == series
    parts = [readings[~is_other]]
    for length in set(minutes[is_other]):
        parts.append(_regrid(readings[is_other & (minutes == length)], int(length)))
    return pd.concat(parts, ignore_index=True) if parts[1:] else readings


def _regrid(rows: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """A period that is not wholly covered is left out."""
    step = int(np.gcd.reduce([minutes, *rows["period_minutes"].unique()]))
    rows = rows.loc[rows.index.repeat(rows["period_minutes"] // step)]
    within = pd.to_timedelta(rows.groupby(level=0).cumcount().to_numpy() * step, unit="min")
    starts = (rows["period_start"] + within).dt.floor(f"{minutes}min").dt.as_unit("us")
    periods = rows.assign(period_start=starts, period_minutes=minutes).groupby("period_start")
    whole = periods.first().assign(value=periods["value"].mean())
    return whole[periods["value"].count() == minutes // step].reset_index()[rows.columns]


def disagreements(offered: Arrivals, before: Floats, after: Floats) -> Iterator[str]:
    """`before` and `after` are the stored prices of the offered periods, around their ingest."""
    has_lost = ~np.isclose(offered.values, after, rtol=0, atol=1e-6)
    other = np.where(has_lost, after, before)
    differs = has_lost | (np.abs(offered.values - before) > 1e-6)
    if differs.any():
        first = int(differs.argmax())
        rival = "no result" if np.isnan(other[first]) else f"{other[first]:g}"
        outcome = "which stands" if has_lost[first] else "which it replaces"
        yield (
            f"{offered.files[offered.file_numbers[first]]}: {offered.series!r} differs from "
            f"another report of it in {differs.sum():,} of its periods: {offered.values[first]:g} "
            f"EUR/MWh at {utc_text(offered.start_s[first])} against {rival}, {outcome}. "
            "If it recurs, compare the publishers' sites."
        )
