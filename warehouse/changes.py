"""Which periods have had new or revised values since the accounts were last brought up to date."""

from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa

from schemas.tables import INGESTS, SERIES
from warehouse import files
from warehouse.commits import Commit, Notes, take_note
from warehouse.layout import Layout
from warehouse.manifest import Manifest
from warehouse.migration import ALL, load

_SETTLED = "settled_ingests"
_BEHIND = "behind"
"""The fewest ingests that committed steps saw when there were more, and the last such commit."""


@dataclass(frozen=True)
class Changes:
    ingests: int
    """How many ingests these changes reach to."""
    period_starts: set[datetime]
    behind: list[int] | None = None


def unsettled_changes(layout: Layout) -> Changes:
    manifest = load(layout)
    done, behind = manifest.notes.get(_SETTLED, 0), manifest.notes.get(_BEHIND)
    starts = changed_periods(layout, min(done, behind[0]) if behind else done, manifest)
    return Changes(manifest.rows(INGESTS.name, ALL), starts, behind)


def changed_periods(layout: Layout, ingests_seen: int, manifest: Manifest) -> set[datetime]:
    new, starts = files.read(layout, INGESTS, ALL, manifest, since=ingests_seen), set()
    months = {month for text in new["months"].unique().to_pylist() for month in text.split()}
    for month in months:
        rows = files.only_runs(files.read(layout, SERIES, month, manifest), new["run_id"])
        starts.update(pa.chunked_array([rows["period_start"].unique()]).to_pylist())
    return starts


def mark_settled(layout: Layout, changes: Changes) -> None:
    def edit(notes: Notes, _: Manifest) -> None:
        notes[_SETTLED] = max(changes.ingests, notes.get(_SETTLED, 0))
        if notes.get(_BEHIND) == changes.behind:
            notes.pop(_BEHIND, None)

    take_note(layout, edit)


def note_if_behind(commit: Commit, ingests_seen: int) -> None:
    """Steps on older data may land after a re-settlement has passed their days."""

    def edit(notes: Notes, latest: Manifest) -> None:
        if ingests_seen < latest.rows(INGESTS.name, ALL):
            notes[_BEHIND] = [min([ingests_seen, *notes.get(_BEHIND, ())[:1]]), latest.commit]

    commit.note(edit)
