"""Storing series with their vintages and revisions, and reading them back as a `History`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.history import History
from flexbid.portfolio import Portfolio
from schemas.tables import INGESTS, SERIES
from schemas.validation import arrow_schema
from warehouse import files
from warehouse.caps import Capped, capped_periods
from warehouse.layout import Layout
from warehouse.watch import Span, watched

ALL = "all"  # The list of ingests is one file: replacing it commits every month that they touch.
_KEY = ["series", "period_start", "vintage"]


@dataclass(frozen=True)
class Delivery:
    """One file, as read by one source."""

    source: str
    file: str
    sha256: str
    settings: str
    readings: pd.DataFrame
    """The columns of `flexbid.sources.readings.COLUMNS`."""
    run_id: str = field(default_factory=lambda: uuid4().hex)


@dataclass(frozen=True)
class Counts:
    added: int = 0
    revised: int = 0
    unchanged: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.added + other.added, self.revised + other.revised, self.unchanged + other.unchanged
        )


class SeriesStore:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def ingested(self) -> dict[tuple[str, str], tuple[str, int]]:
        """The checksum and the number of values last read, by settings and file."""
        ingests = files.read(self._layout, INGESTS, ALL).to_pandas()
        ingests = ingests[~ingests["retracted"]]
        values = ingests["added"] + ingests["revised"] + ingests["unchanged"]
        keys = zip(ingests["settings"], ingests["file"], strict=True)
        return dict(zip(keys, zip(ingests["sha256"], values, strict=True), strict=True))

    def add(
        self, deliveries: Sequence[Delivery], in_use: Callable[[str], bool], now: datetime
    ) -> Counts:
        """Store what is new or different. `in_use` says whether stored settings still hold."""
        with self._layout.lock(SERIES.name):
            done = self.ingested()  # Again, as another process may have been quicker.
            deliveries = [
                d for d in deliveries if done.get((d.settings, d.file), ("",))[0] != d.sha256
            ]
            if not deliveries:
                return Counts()
            ingests = _retract(self._layout, deliveries, in_use)
            if last := pc.max(ingests["recorded_at"]).as_py():
                # Versions are ordered by this, even if the clock is set back.
                now = max(now, last + timedelta(microseconds=1))
            counts = self._merge(deliveries, ingests, now)
            new = {
                name: [getattr(delivery, name) for delivery in deliveries]
                for name in ("run_id", "source", "file", "sha256", "settings")
            }
            new["months"] = [" ".join(_months(d.readings)[0]) for d in deliveries]
            totals = dict(zip(("added", "revised", "unchanged"), counts, strict=True))
            rows = files.to_arrow(INGESTS, new | totals | {"recorded_at": now, "retracted": False})
            files.write(self._layout, INGESTS, ALL, ingests, rows)
        return Counts(*counts.sum(axis=1).tolist())

    def count(self) -> int:
        """The number of ingests so far."""
        return len(files.read(self._layout, INGESTS, ALL))

    def history(
        self,
        series: tuple[str, ...],
        start: datetime,
        end: datetime,
        portfolio: Portfolio | None = None,
    ) -> History:
        """Every version from `start` to `end`. Shared, with its caches, until the next ingest.

        With `portfolio`, it also marks the periods in which its plants were capped.
        """
        try:
            state = self._layout.file(INGESTS, ALL).stat()
            stamp = (state.st_ino, state.st_size, state.st_mtime_ns)
        except FileNotFoundError:
            stamp = (0, 0, 0)
        # A daily value is filed under its start, which may lie in the month before.
        start -= timedelta(hours=25)
        first, last = (np.datetime64(int(t.timestamp()), "s").astype("M8[M]") for t in (start, end))
        months = tuple(np.arange(first, last + 1).astype(str).tolist())
        caps = capped_periods(self._layout, months, portfolio) if portfolio else frozenset()
        return _load_history(self._layout, series, months, stamp, caps)

    def names(self, wanted: set[str]) -> set[str]:
        """The names of the stored series: all of them, unless `wanted` turn up first."""
        valid = _valid_ids(files.read(self._layout, INGESTS, ALL))
        found: set[str] = set()
        for path in sorted((self._layout.root / SERIES.name).glob("*.parquet"), reverse=True):
            if wanted <= found:
                break
            rows = files.only_runs(files.read(self._layout, SERIES, path.stem), valid)
            found.update(rows["series"].unique().to_pylist())
        return found

    def _merge(
        self, deliveries: Sequence[Delivery], ingests: pa.Table, now: datetime
    ) -> np.ndarray:
        """Write each month's new versions; return added, revised and unchanged by delivery."""
        readings = pd.concat([delivery.readings for delivery in deliveries], ignore_index=True)
        readings["delivery"] = np.repeat(
            np.arange(len(deliveries)), [len(delivery.readings) for delivery in deliveries]
        )
        run_ids = pa.array([delivery.run_id for delivery in deliveries])
        sources = pa.array([delivery.source for delivery in deliveries])
        counts = np.zeros((3, len(deliveries)), np.int64)
        spans = watched(self._layout)
        months, number = _months(readings)
        for month, (_, offered) in zip(months, readings.groupby(number), strict=True):
            stored = files.only_runs(files.read(self._layout, SERIES, month), ingests["run_id"])
            new = _new_versions(offered, files.only_runs(stored, _valid_ids(ingests)), now, spans)
            has_value = new["value"].notna()
            for row, chosen in enumerate((new["is_added"] & has_value, new["is_revised"])):
                counts[row] += np.bincount(new["delivery"][chosen], minlength=len(deliveries))
            if len(new):
                rows = pa.Table.from_pandas(new.assign(recorded_at=now), preserve_index=False)
                rows = rows.append_column("run_id", run_ids.take(rows["delivery"]))
                rows = rows.append_column("source", sources.take(rows["delivery"]))
                rows = rows.select(SERIES.columns).cast(arrow_schema(SERIES))
                files.write(self._layout, SERIES, month, stored, rows)
        offered_counts = np.array([delivery.readings["value"].count() for delivery in deliveries])
        counts[2] = (offered_counts - counts[0] - counts[1]).clip(min=0)
        return counts


def _months(readings: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The months in order, and each row's number among them."""
    day, days = pd.factorize(readings["period_start"].dt.tz_localize(None).to_numpy("M8[D]"))
    found, number = np.unique(days.astype("M8[M]"), return_inverse=True)
    return found.astype(str).tolist(), number[day]


def _may_repeat(offered: pd.DataFrame) -> bool:
    """False if each series comes in one run of rising times, which is quick to see."""
    series, _ = pd.factorize(offered["series"])
    is_later = np.diff(offered["period_start"].to_numpy("M8[us]").view(np.int64)) > 0
    return not ((np.diff(series) > 0) | ((np.diff(series) == 0) & is_later)).all()


def _new_versions(
    offered: pd.DataFrame, stored: pa.Table, now: datetime, spans: dict[str, Span]
) -> pd.DataFrame:
    """The offered rows that say something new, with the time from which they are known."""
    if _may_repeat(offered):
        # The highest revision wins, and among equals the file read last.
        offered = offered.sort_values("revision", kind="stable").drop_duplicates(_KEY, keep="last")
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
    both = both.assign(is_added=is_added, is_revised=is_revised, known_at=known_at)
    return both[is_added | is_revised | is_reissued] if len(stored) else both


def _compare(
    offered: pd.DataFrame, stored: pa.Table
) -> tuple[pd.DataFrame, "pd.Series[bool]", "pd.Series[bool]", "pd.Series[bool]"]:
    """The offered rows, and which of them are added, revised and reissued."""
    compared = ["value", "period_minutes", "revision"]
    current = stored.select([*_KEY, *compared]).to_pandas().drop_duplicates(_KEY, keep="last")
    both = offered.merge(current, how="left", on=_KEY, suffixes=("", "_stored"))
    is_added = both["revision_stored"].isna()
    same = np.isclose(both["value"], both["value_stored"], rtol=1e-12, atol=0, equal_nan=True)
    same &= both["period_minutes"] == both["period_minutes_stored"]
    is_revised = ~is_added & ~same & (both["revision"] >= both["revision_stored"])
    # Kept even if equal, so that a revision in between cannot displace it later.
    return both, is_added, is_revised, both["revision"] > both["revision_stored"]


def _retract(
    layout: Layout, deliveries: Sequence[Delivery], in_use: Callable[[str], bool]
) -> pa.Table:
    """The ingests, less earlier readings of these files under settings that have since changed.

    A corrected unit or `known_at` is no revision by the publisher: the old reading was wrong.
    It stays only if it holds periods that the file has since dropped, as nothing replaces those.
    """
    ingests = files.read(layout, INGESTS, ALL)
    again = {delivery.file: delivery for delivery in deliveries}
    stale = [
        row
        for row in ingests.to_pylist()
        if row["file"] in again and not in_use(row["settings"]) and not row["retracted"]
    ]
    wrong = {row["run_id"] for row in stale}
    changed = {r["run_id"]: r["file"] for r in stale if r["sha256"] != again[r["file"]].sha256}
    for path in (layout.root / SERIES.name).glob("*.parquet") if changed else ():
        rows = files.only_runs(files.read(layout, SERIES, path.stem), pa.array(list(changed)))
        stored = rows.select(["run_id", "period_start"]).to_pandas()
        for file, old in stored.groupby(stored["run_id"].map(changed)):
            offered = pd.concat(d.readings["period_start"] for d in deliveries if d.file == file)
            wrong -= set(old["run_id"][~old["period_start"].isin(offered)])
    retracted = [row["retracted"] or row["run_id"] in wrong for row in ingests.to_pylist()]
    position = INGESTS.columns.index("retracted")
    return ingests.set_column(position, "retracted", pa.array(retracted, pa.bool_()))


def _valid_ids(ingests: pa.Table) -> pa.Array:
    return ingests["run_id"].filter(pc.invert(ingests["retracted"]))


@lru_cache(maxsize=1)
def _load_history(
    layout: Layout,
    series: tuple[str, ...],
    months: tuple[str, ...],
    stamp: tuple[int, ...],
    caps: frozenset[Capped],
) -> History:
    valid, wanted = _valid_ids(files.read(layout, INGESTS, ALL)), pa.array(series, pa.string())
    columns = ["series", "period_start", "period_minutes", "value", "published_at", "known_at"]
    parts = []
    for month in months:
        rows = files.only_runs(files.read(layout, SERIES, month), valid).select(columns)
        parts.append(rows.filter(pc.is_in(rows["series"], wanted)))
    parts.append(pa.Table.from_pylist([row._asdict() for row in sorted(caps)], parts[0].schema))
    return History(pa.concat_tables(parts).to_pandas(strings_to_categorical=True))
