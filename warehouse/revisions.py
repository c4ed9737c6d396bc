"""Which of the values that files offer are news, beside those that are stored."""

from collections.abc import Mapping
from datetime import datetime
from os.path import basename

import numpy as np
import pandas as pd
import pyarrow as pa

from flexbid.sources.rivals import standing
from warehouse.watch import Span

_KEY = ["series", "period_start", "vintage"]


def without_repeats(
    offered: pd.DataFrame, stored: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Set apart what a file that is read again still says, though another has corrected it.

    Both frames have `file`, and `stored` has all versions, with `counts` on those that stay valid.
    The second result has the repeats whose own version does not, to go beneath the correction.
    """
    latest = stored.sort_values("counts", kind="stable").drop_duplicates(_KEY, keep="last")
    latest = latest[[*_KEY, "value", "file", "revision"]]
    older = stored.drop(index=latest.index).merge(latest, on=_KEY, suffixes=("", "_now"))
    both = (
        offered[offered["is_again"]]
        .reset_index(names="position")
        .merge(older, on=["series", "period_start", "value"], suffixes=("", "_then"))
        .merge(latest[[*_KEY, "file"]], how="left", on=_KEY, suffixes=("", "_last"))
    )
    is_own = both["file"].map(basename) == both["file_then"].map(basename)
    is_same_vintage = both["vintage"] == both["vintage_then"]
    is_repeat = (
        (is_same_vintage | (is_own & ~both["counts"]))  # A new `known_at` makes a new vintage.
        & (both["value"] != both["value_now"])
        & (both["file"] != both["file_now"])
        & (both["file"] != both["file_last"])
        & (both["revision"] <= both["revision_now"])
    )
    is_withdrawn = (
        is_own & is_same_vintage & ~both["counts"].groupby(both["position"]).transform("any")
    )
    beneath = both[is_repeat & is_withdrawn].drop_duplicates(_KEY, keep="last")
    beneath = beneath.assign(known_at=beneath["published_at"])
    return offered.drop(index=both["position"][is_repeat].unique()), beneath


def outvoted(offered: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """What lost to another file of the same ingest. Stored, it shows a repeat for what it is."""
    if not _may_repeat(offered):
        return offered[:0]
    winners = new[[*_KEY, "value", "delivery", "standing", "known_at"]]
    both = offered.merge(winners, on=_KEY, suffixes=("", "_won"))
    has_lost = (both["delivery"] != both["delivery_won"]) & (both["value"] != both["value_won"])
    has_lost &= (both["standing"] == both["standing_won"]) & both["value"].notna()
    return both[has_lost].drop_duplicates([*_KEY, "delivery"], keep="last")


def _may_repeat(offered: pd.DataFrame) -> bool:
    """False if each series comes in one run of rising times, which is quick to see."""
    series, _ = pd.factorize(offered["series"])
    is_later = np.diff(offered["period_start"].to_numpy("M8[us]").view(np.int64)) > 0
    return not ((np.diff(series) > 0) | ((np.diff(series) == 0) & is_later)).all()


def new_versions(
    offered: pd.DataFrame, stored: pa.Table, now: datetime, spans: Mapping[str, Span]
) -> pd.DataFrame:
    """The offered rows that say something new, with the time from which they are known."""
    if _may_repeat(offered):
        # The highest standing wins, and among equals the file read last.
        offered = offered.sort_values("standing", kind="stable").drop_duplicates(_KEY, keep="last")
    if len(stored):
        both, is_added, is_revised, is_reissued = _compare(offered, stored)
    else:
        both, is_added = offered, pd.Series(True, offered.index)
        is_revised = is_reissued = ~is_added
    published = both["published_at"]
    on_time = is_added.copy()
    for series in spans.keys() & set(both["series"].unique()):
        on_time &= (both["series"] != series) | ~published.between(*spans[series])
    known_at = published.where(on_time | (published > now), now)
    if len(stored):  # A value that is only confirmed has been known all along.
        known_at = known_at.where(is_added | is_revised, both["known_at"])
    both = both.assign(is_added=is_added, is_revised=is_revised, known_at=known_at)
    return both[is_added | is_revised | is_reissued] if len(stored) else both


def _compare(
    offered: pd.DataFrame, stored: pa.Table
) -> tuple[pd.DataFrame, "pd.Series[bool]", "pd.Series[bool]", "pd.Series[bool]"]:
    """The offered rows, and which of them are added, revised and reissued."""
    compared = ["value", "period_minutes", "revision", "source", "known_at"]
    current = stored.select([*_KEY, *compared]).to_pandas().drop_duplicates(_KEY, keep="last")
    current["standing"] = standing(current, current.pop("source"))
    both = offered.merge(current, how="left", on=_KEY, suffixes=("", "_stored"))
    is_added = both["revision_stored"].isna()
    same = np.isclose(both["value"], both["value_stored"], rtol=1e-12, atol=0, equal_nan=True)
    same &= both["period_minutes"] == both["period_minutes_stored"]
    is_revised = ~is_added & ~same & (both["standing"] >= both["standing_stored"])
    # Kept even if equal, so that a revision in between cannot displace it later.
    return both, is_added, is_revised, both["standing"] > both["standing_stored"]
