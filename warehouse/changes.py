"""Which periods have had new or revised values since the accounts were last brought up to date."""

from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa

from schemas.tables import INGESTS, SERIES
from warehouse import files
from warehouse.layout import Layout, replace_file
from warehouse.series import ALL


@dataclass(frozen=True)
class Changes:
    ingests: int
    """How many ingests these changes reach to."""
    period_starts: set[datetime]


def unsettled_changes(layout: Layout) -> Changes:
    try:
        done = int((layout.root / "settled_ingests").read_text())
    except FileNotFoundError:
        done = 0
    ingests = files.read(layout, INGESTS, ALL)
    new, starts = ingests.slice(done), set()
    months = {month for text in new["months"].to_pylist() for month in text.split()}
    for month in months:
        rows = files.only_runs(files.read(layout, SERIES, month), new["run_id"])
        starts.update(pa.chunked_array([rows["period_start"].unique()]).to_pylist())
    return Changes(len(ingests), starts)


def mark_settled(layout: Layout, changes: Changes) -> None:
    with layout.lock("settled"):
        path = layout.root / "settled_ingests"
        replace_file(path, lambda draft: draft.write_text(f"{changes.ingests}\n"))
