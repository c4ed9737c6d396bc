"""Comparing a warehouse folder with its manifest."""

import re
from dataclasses import dataclass
from pathlib import Path

from schemas.tables import TABLES
from warehouse.layout import Layout
from warehouse.manifest import Entry, Manifest, faults
from warehouse.migration import load
from warehouse.rebuilding import REBUILT_BY
from warehouse.scans import SEED


@dataclass(frozen=True)
class Inspection:
    manifest: Manifest
    damage: dict[Entry, str]
    """Each listed file that is missing or altered, with the cause and the remedy."""
    strays: list[Path]
    """Files among the tables that no commit recorded. Nothing reads them."""

    @property
    def foreign(self) -> list[Path]:
        """The strays that are not a commit's, which may be under way or have been killed."""
        return [path for path in self.strays if not re.fullmatch("[0-9a-f]{16}.parquet", path.name)]


def inspect(layout: Layout, *, thorough: bool) -> Inspection:
    found = [
        path
        for table in TABLES
        for path in (layout.root / table.name).rglob("*")
        if not path.is_dir() and path != layout.root / table.name / SEED
    ]
    manifest = load(layout)  # After the listing, which a commit meanwhile would otherwise add to.
    listed = {layout.root / entry.path for entry in manifest.entries}
    found += layout.root.glob("*.parquet")
    damage = faults(layout.root, manifest.current, thorough=thorough)
    return Inspection(
        manifest,
        {entry: f"{fault} {_remedy(entry)}" for entry, fault in damage.items()},
        sorted(path for path in found if path not in listed and not path.name.startswith(".")),
    )


def _remedy(entry: Entry) -> str:
    if entry.table in REBUILT_BY:
        return "Put it back from a backup, or rebuild it with `flexbid repair`."
    return "Put it back, or run `flexbid repair --from BACKUP`."
