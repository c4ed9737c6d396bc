"""Storing series with their vintages and revisions, and reading them back as a `History`."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.history import History
from flexbid.portfolio import Portfolio
from schemas.tables import INGESTS, SERIES
from warehouse import files
from warehouse.caps import Capped, capped_periods
from warehouse.commits import transact
from warehouse.ingests import Counts as Counts
from warehouse.ingests import Delivery as Delivery
from warehouse.ingests import add, last_read, oldest_first, valid_ids
from warehouse.layout import Layout
from warehouse.manifest import Entry, Manifest
from warehouse.migration import ALL, load


class SeriesStore:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def ingested(self) -> dict[tuple[str, str], tuple[str, int]]:
        """The checksum and the number of values last read, by settings and file."""
        return last_read(self._layout, load(self._layout))

    def add(
        self, deliveries: Sequence[Delivery], in_use: Callable[[str], bool], now: datetime
    ) -> Counts:
        """Store what is new or different. `in_use` says whether stored settings still hold."""
        return transact(self._layout, SERIES.name, partial(add, deliveries, in_use, now))

    def count(self) -> int:
        """The number of ingests so far that stored something."""
        return load(self._layout).rows(INGESTS.name, ALL)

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
        # A daily value is filed under its start, which may lie in the month before.
        start -= timedelta(hours=25)
        first, last = (np.datetime64(int(t.timestamp()), "s").astype("M8[M]") for t in (start, end))
        months = tuple(np.arange(first, last + 1).astype(str).tolist())
        caps = capped_periods(self._layout, months, portfolio) if portfolio else frozenset()
        manifest = load(self._layout)
        parts = [(INGESTS.name, ALL), *((SERIES.name, month) for month in months)]
        entries = tuple(entry for part in parts for entry in manifest.files(*part))
        return _load_history(self._layout, series, months, entries, caps)

    def names(self, wanted: set[str]) -> set[str]:
        """The names of the stored series: all of them, unless `wanted` turn up first."""
        valid = valid_ids(files.read(self._layout, INGESTS, ALL))
        found: set[str] = set()
        for month in reversed(load(self._layout).parts(SERIES.name)):
            if wanted <= found:
                break
            rows = files.only_runs(files.read(self._layout, SERIES, month), valid)
            found.update(rows["series"].unique().to_pylist())
        return found


@lru_cache(maxsize=1)
def _load_history(
    layout: Layout,
    series: tuple[str, ...],
    months: tuple[str, ...],
    entries: tuple[Entry, ...],
    caps: frozenset[Capped],
) -> History:
    manifest = Manifest(entries=entries)
    valid, wanted = (
        valid_ids(files.read(layout, INGESTS, ALL, manifest)),
        pa.array(series, pa.string()),
    )
    columns = ["series", "period_start", "period_minutes", "value", "published_at", "known_at"]
    parts = []
    for month in months:
        rows = files.only_runs(files.read(layout, SERIES, month, manifest), valid)
        rows = oldest_first(files.where(rows, pc.is_in(rows["series"], wanted)))
        parts.append(rows.select(columns))
    parts.append(pa.Table.from_pylist([row._asdict() for row in sorted(caps)], parts[0].schema))
    frame = pa.concat_tables(parts).to_pandas(strings_to_categorical=True)
    del parts, rows
    pa.default_memory_pool().release_unused()  # Or the solver would come on top of all that.
    return History(frame)
