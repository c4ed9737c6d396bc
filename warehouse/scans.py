"""The SQL that stands for a table's files in the views."""

import glob
from collections.abc import Callable
from datetime import date
from pathlib import Path

from schemas.fields import FIELDS
from schemas.tables import TABLES, Table
from warehouse.layout import Layout
from warehouse.manifest import REMEDY, Entry, Manifest, faults

Only = Callable[[Entry], bool]
"""Which files a query needs. No damage to the others can stop it."""

SEED = "empty.parquet"
"""A view for outside tools needs at least one file to take its columns from."""

_TYPES = {
    "text": "VARCHAR",
    "day": "DATE",
    "instant": "TIMESTAMPTZ",
    "integer": "BIGINT",
    "number": "DOUBLE",
    "flag": "BOOLEAN",
}
_BY_NAME = {table.name: table for table in TABLES}
_FILES = """'{"files": [{"path": "VARCHAR", "added_us": "BIGINT", "retired_us": "BIGINT",
    "lost": "BOOLEAN"}]}'"""


def of_days(first: date, last: date) -> Only:
    """For a query that asks about these delivery days alone. It may still see others."""
    return lambda entry: entry.may_have(first, last)


class Snapshot(dict[str, str]):
    """The files of one commit, by name. A table's are checked when a view first needs them."""

    def __init__(self, root: Path, manifest: Manifest, only: Only | None) -> None:
        self._root, self._manifest, self._only = root, manifest, only

    def __missing__(self, name: str) -> str:
        table, parts = _BY_NAME[name], self._manifest.parts(name)
        entries = [e for part in parts for e in self._manifest.files(name, part) if not e.lost]
        entries = list(filter(self._only, entries))
        if damage := faults(self._root, entries):
            # It fails only a query that really reads the table.
            failure = f"error({_text(' '.join([*damage.values(), REMEDY]))})"
            self[name] = f"({_row(table, failure)} WHERE {failure})"
        elif entries:
            paths = ", ".join(_pattern(self._root / entry.path) for entry in entries)
            self[name] = f"read_parquet([{paths}], hive_partitioning = false)"
        else:
            self[name] = f"({_row(table, 'NULL')} WHERE false)"
        return self[name]


def following(layout: Layout) -> dict[str, str]:
    """For views that outlive any commit: the files that were listed when the query began.

    DuckDB takes no file names from a query, so these look at all files and pick.
    """
    return {table.name: _following(layout, table) for table in TABLES}


def of_format_1(layout: Layout) -> dict[str, str]:
    return {
        name: f"read_parquet({_pattern(layout.root / name, '/*.parquet')}, hive_partitioning=false)"
        for name in _BY_NAME
    }


def _following(layout: Layout, table: Table) -> str:
    folder, gone = layout.root / table.name, _text(f" is missing. {REMEDY}")
    everything, failure = _pattern(folder, "/**"), f"error(wanted || {gone})"
    return rf"""(WITH listed AS MATERIALIZED (
            SELECT {_text(f"{layout.root}/")} || path AS wanted FROM (
                SELECT unnest(from_json(coalesce(any_value(content),
                    error({_text(str(layout.manifest))} || {gone})), {_FILES}).files,
                    recursive := true)
                FROM read_text({_pattern(layout.manifest)}))
            WHERE starts_with(path, '{table.name}/') AND lost IS NULL
                AND coalesce(added_us, 0) <= epoch_us(now())
                AND coalesce(retired_us > epoch_us(now()), true)
        )
        SELECT * EXCLUDE (_file) FROM read_parquet([{_pattern(folder / SEED)}, {everything}],
            filename = '_file', hive_partitioning = false)
        WHERE regexp_matches(_file, '/(\d{{4}}-\d\d|all|unchanged)(/[0-9a-f]{{16}})?\.parquet$')
            AND _file IN (FROM listed)
        UNION ALL {_row(table, failure)} FROM listed LEFT JOIN glob({everything}) ON file = wanted
        WHERE if(file IS NULL, {failure}, false))"""


def _row(table: Table, cell: str) -> str:
    """An error goes in every cell, as DuckDB would drop a row of NULLs that a query filters."""
    cells = (f'{cell}::{_TYPES[FIELDS[name].kind]} AS "{name}"' for name in table.columns)
    return f"SELECT {', '.join(cells)}"


def _pattern(path: Path, wildcard: str = "") -> str:
    return _text(glob.escape(str(path)) + wildcard)


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
