"""Adding what files and replies deliver to the series, and keeping the list of those readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.sources.rivals import standing
from schemas.arrow import arrow_schema
from schemas.tables import INGESTS, SERIES
from warehouse import files
from warehouse.commits import Commit
from warehouse.layout import Layout
from warehouse.manifest import Manifest
from warehouse.migration import ALL
from warehouse.revisions import new_versions, outvoted, without_repeats
from warehouse.watch import watched

_INSTANT = timedelta(microseconds=1)
UNCHANGED = "unchanged"
"""The part of `ingests` with each file's last reading, if that brought nothing new."""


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
    is_once: bool = False
    """A reply, which never comes again under its name. It is recorded only if it brings news."""


@dataclass(frozen=True)
class Counts:
    added: int = 0
    revised: int = 0
    unchanged: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.added + other.added, self.revised + other.revised, self.unchanged + other.unchanged
        )


def last_read(layout: Layout, manifest: Manifest) -> dict[tuple[str, str], tuple[str, int]]:
    stored, unchanged = (files.read(layout, INGESTS, part, manifest) for part in (ALL, UNCHANGED))
    ingests = pa.concat_tables([stored, unchanged]).to_pandas()
    ingests = ingests[~ingests["retracted"]].sort_values("recorded_at", kind="stable")
    ingests = ingests.drop_duplicates(["settings", "file"], keep="last")
    for entry in manifest.entries:  # Files that filled a lost month may be able to again.
        if entry.lost and entry.table == SERIES.name:
            since = files.read(layout, INGESTS, ALL, manifest, since=entry.reach)["file"]
            is_whole = ~ingests["months"].str.contains(entry.part)
            ingests = ingests[is_whole | ingests["file"].isin(since.to_pylist())]
    values = ingests["added"] + ingests["revised"] + ingests["unchanged"]
    keys = zip(ingests["settings"], ingests["file"], strict=True)
    return dict(zip(keys, zip(ingests["sha256"], values, strict=True), strict=True))


def add(
    deliveries: Sequence[Delivery], in_use: Callable[[str], bool], now: datetime, commit: Commit
) -> Counts:
    done = last_read(commit.layout, commit.base)  # Another process may have been quicker.
    deliveries = [d for d in deliveries if done.get((d.settings, d.file), ("",))[0] != d.sha256]
    if not deliveries:
        return Counts()
    ingests, unchanged = commit.read(INGESTS, ALL), commit.read(INGESTS, UNCHANGED)
    earlier = pa.concat_tables([ingests, unchanged])
    if last := pc.max(earlier["recorded_at"]).as_py():
        # Versions are ordered by this, even if the clock is set back.
        now = max(now, last + 2 * _INSTANT)
    names = {Path(delivery.file).name for delivery in deliveries}  # Its folder may have a new name.
    again = [file for file in earlier["file"].unique().to_pylist() if Path(file).name in names]
    earlier = earlier.filter(pc.field("file").isin(pa.array(again, pa.string())))
    wrong = _wrongly_read(commit, earlier, deliveries, in_use)
    counts = _merge(commit, deliveries, ingests, earlier, wrong, now)
    new = {
        name: [getattr(delivery, name) for delivery in deliveries]
        for name in ("run_id", "source", "file", "sha256", "settings")
    }
    new["months"] = [" ".join(_months(d.readings)[0]) for d in deliveries]
    totals = dict(zip(("added", "revised", "unchanged"), counts[:3], strict=True))
    rows = files.to_arrow(INGESTS, new | totals | {"recorded_at": now, "retracted": False})
    has_rows = counts[3] > 0
    _retract(commit, wrong)
    commit.append(INGESTS, ALL, rows.filter(has_rows))
    is_remembered = ~has_rows & ~np.array([delivery.is_once for delivery in deliveries])
    read = {(delivery.settings, delivery.file) for delivery in deliveries}
    is_kept = [
        row["run_id"] not in wrong and (row["settings"], row["file"]) not in read
        for row in unchanged.select(["run_id", "settings", "file"]).to_pylist()
    ]
    if is_remembered.any() or not all(is_kept):
        kept = unchanged.filter(pa.array(is_kept, pa.bool_()))
        commit.clear(INGESTS, UNCHANGED)
        commit.append(INGESTS, UNCHANGED, pa.concat_tables([kept, rows.filter(is_remembered)]))
    return Counts(*counts[:3].sum(axis=1).tolist())


def _merge(
    commit: Commit,
    deliveries: Sequence[Delivery],
    ingests: pa.Table,
    earlier: pa.Table,
    wrong: set[str],
    now: datetime,
) -> np.ndarray:
    """Write each month's new versions. Return added, revised, unchanged and stored, by delivery.

    `earlier` has the ingests of the same files, and `wrong` those that no longer count.
    """
    readings = pd.concat([delivery.readings for delivery in deliveries], ignore_index=True)
    readings["delivery"] = np.repeat(
        np.arange(len(deliveries)), [len(delivery.readings) for delivery in deliveries]
    )
    readings["standing"] = np.concatenate([standing(d.readings, d.source) for d in deliveries])
    is_once = np.array([delivery.is_once for delivery in deliveries])
    counts = np.zeros((4, len(deliveries)), np.int64)
    spans, valid = watched(commit.base.notes), valid_ids(ingests)
    valid = valid.filter(pc.invert(pc.is_in(valid, pa.array(wrong, pa.string()))))
    months, number = _months(readings)
    written: dict[str, pd.DataFrame] = {}
    for place, month in enumerate(months):
        offered = readings.take(np.flatnonzero(number == place))
        stored = oldest_first(files.only_runs(commit.read(SERIES, month), ingests["run_id"]))
        stored = stored.append_column("counts", pc.is_in(stored["run_id"], valid))
        again = earlier.filter(pc.match_substring(earlier["months"], month))
        parts = []
        if len(stored) and len(again):
            offered, beneath = _without_repeats(offered, stored, deliveries, ingests, again)
            parts.append(beneath)
        new = new_versions(offered, stored.filter(stored["counts"]), now, spans)
        lost = outvoted(offered[~is_once[offered["delivery"]]], new)
        parts.append(lost.assign(recorded_at=now - _INSTANT))
        for row, chosen in enumerate((new["is_added"] & new["value"].notna(), new["is_revised"])):
            counts[row] += np.bincount(new["delivery"][chosen], minlength=len(deliveries))
        if parts := [part for part in (*parts, new.assign(recorded_at=now)) if len(part)]:
            versions = pd.concat(parts)
            counts[3] += np.bincount(versions["delivery"], minlength=len(deliveries))
            written[month] = versions
    reach = commit.base.rows(INGESTS.name, ALL) + int(np.count_nonzero(counts[3]))
    for month in list(written):
        commit.append(SERIES, month, _as_rows(written.pop(month), deliveries), reach)
    offered_counts = np.array([delivery.readings["value"].count() for delivery in deliveries])
    counts[2] = (offered_counts - counts[0] - counts[1]).clip(min=0)
    return counts


def _without_repeats(
    offered: pd.DataFrame,
    stored: pa.Table,
    deliveries: Sequence[Delivery],
    ingests: pa.Table,
    again: pa.Table,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`again` has the earlier ingests of these files that touched this month."""
    file = pa.array([each.file for each in deliveries]).take(offered["delivery"].to_numpy())
    read = {Path(name).name for name in again["file"].unique().to_pylist()}
    is_again = np.array([Path(each.file).name in read for each in deliveries])
    origin = ingests["file"].take(pc.index_in(stored["run_id"], ingests["run_id"]))
    return without_repeats(
        offered.assign(file=file.to_pandas().array, is_again=is_again[offered["delivery"]]),
        stored.append_column("file", origin).to_pandas(),
    )


def _as_rows(versions: pd.DataFrame, deliveries: Sequence[Delivery]) -> pa.Table:
    own = [name for name in SERIES.columns if name not in ("run_id", "source")]
    rows = pa.Table.from_pandas(versions[own], preserve_index=False)
    for name in ("run_id", "source"):
        values = pa.array([getattr(delivery, name) for delivery in deliveries])
        rows = rows.append_column(name, values.take(versions["delivery"].to_numpy()))
    return rows.select(SERIES.columns).cast(arrow_schema(SERIES))


def oldest_first(rows: pa.Table) -> pa.Table:
    times = rows["recorded_at"].cast(pa.int64()).to_numpy()
    return rows if (np.diff(times) >= 0).all() else rows.sort_by("recorded_at")


def _months(readings: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The months in order, and each row's number among them."""
    day, days = pd.factorize(readings["period_start"].dt.tz_localize(None).to_numpy("M8[D]"))
    found, number = np.unique(days.astype("M8[M]"), return_inverse=True)
    return found.astype(str).tolist(), number[day]


def _wrongly_read(
    commit: Commit, earlier: pa.Table, deliveries: Sequence[Delivery], in_use: Callable[[str], bool]
) -> set[str]:
    """The `earlier` ingests of these files whose settings have since changed.

    A corrected unit or `known_at` is no revision by the publisher: the old reading was wrong.
    It stays only if it holds periods that the file has since dropped, as nothing replaces those.
    """
    again = {delivery.file: delivery for delivery in deliveries}
    dropped = [text for text in earlier["settings"].unique().to_pylist() if not in_use(text)]
    is_stale = pc.field("settings").isin(pa.array(dropped, pa.string())) & ~pc.field("retracted")
    stale = earlier.filter(is_stale & pc.field("file").isin(list(again))).to_pylist()
    wrong = {row["run_id"] for row in stale}
    changed = {r["run_id"]: r["file"] for r in stale if r["sha256"] != again[r["file"]].sha256}
    for month in {m for row in stale if row["run_id"] in changed for m in row["months"].split()}:
        rows = files.only_runs(commit.read(SERIES, month), pa.array(list(changed)))
        stored = rows.select(["run_id", "period_start"]).to_pandas()
        for file, old in stored.groupby(stored["run_id"].map(changed)):
            offered = pd.concat(d.readings["period_start"] for d in deliveries if d.file == file)
            wrong -= set(old["run_id"][~old["period_start"].isin(offered)])
    return wrong


def _retract(commit: Commit, wrong: set[str]) -> None:
    for entry in [each for each in commit.files(INGESTS, ALL) if wrong and not each.lost]:
        rows = files.read_file(commit.layout, entry)
        is_wrong = pc.is_in(rows["run_id"], pa.array(wrong))
        if pc.any(is_wrong).as_py():
            position, retracted = (
                INGESTS.columns.index("retracted"),
                pc.or_(is_wrong, rows["retracted"]),
            )
            commit.rewrite(INGESTS, entry, rows.set_column(position, "retracted", retracted))


def valid_ids(ingests: pa.Table) -> pa.Array:
    return ingests["run_id"].filter(pc.invert(ingests["retracted"]))
