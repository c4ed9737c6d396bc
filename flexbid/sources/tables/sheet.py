"""A table's cells as text, each with its place in the file."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import SourceError
from flexbid.settings import suggest

MISSING = (
    *("", "-", "--", "---", "\u2013", "\u2014", "\u2212", ".", "..", "...", "?", "\\n"),
    *("n/a", "na", "n.a.", "#n/a", "#n/d", "#nv", "n/e", "n/d", "nd", "n.d.", "s/d", "k.a."),
    *("nan", "nat", "null", "(null)", "none", "nil", "<na>", "missing"),
    *("unavailable", "unknown"),
)
_SAMPLE_CELLS = 200


def words(text: str) -> list[str]:
    """Lower case and without accents: `HourUTC` gives `hour` and `utc`."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def folded(name: str) -> str:
    """What is left of a name when case and spacing do not count."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name)).casefold()


def flags(array: pa.Array) -> Bools:
    return np.array(array.to_numpy(zero_copy_only=False), dtype=bool)


def matches(text: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(text, pattern, ignore_case=True))


def distinct(text: pa.Array) -> tuple[list[str], Ints]:
    """Each different text, and which of them each cell holds. Dates and times repeat a lot."""
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    text: pa.Array
    """Trimmed, and never null."""
    typed: Floats | None = None
    """The cells that the file stores as numbers, and NaN for the others."""
    aliases: tuple[str, ...] = ()
    """What the header's main row alone calls it, or the last step of its path."""
    is_quoted: bool = False
    """Whether the file marks all its cells as text."""
    unit_for: str | None = None
    """The column whose unit it holds."""

    @cached_property
    def missing(self) -> Bools:
        return flags(pc.is_in(pc.ascii_lower(self.text), pa.array(MISSING)))

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from the whole length of the column."""
        rows = np.flatnonzero(~self.missing)
        cells: list[str] = self.text.take(rows[:: len(rows) // _SAMPLE_CELLS + 1]).to_pylist()
        return cells

    @cached_property
    def words(self) -> set[str]:
        return set(words(self.name))

    @cached_property
    def bare(self) -> str:
        """The name's words, without what is in brackets."""
        return " ".join(words(re.sub(r"[(\[].*?[)\]]", "", self.name)))

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) >= max(len(self.sample), 1)

    def take(self, rows: Ints) -> "Column":
        typed = None if self.typed is None else self.typed[rows]
        return replace(self, text=self.text.take(rows), typed=typed)


@dataclass(frozen=True)
class Sheet:
    file: str
    """With the sheet's name, in a workbook that has several."""
    format: str
    columns: list[Column]
    lines: Ints
    header_line: int = 1
    title: str = ""
    """The text above the header."""
    separator: str | None = None
    name: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Unlike notes, these are also shown at every ingest."""
    footer: str = ""
    locate: Callable[[int], str] | None = None
    """Says where a row is, in a file that has no lines to go by."""

    def place(self, line: int) -> str:
        if self.locate:
            return self.locate(int(line))
        return f"{'line' if self.separator else 'row'} {line}"

    def error(self, cause: str, row: int | None = None) -> SourceError:
        line = self.header_line if row is None else int(self.lines[row])
        return SourceError(f"{self.file}, {self.place(line)}: {cause}")

    def cell_error(self, row: int, column: Column, cause: str) -> SourceError:
        return self.error(
            f"{column.text[row].as_py()[:80]!r} in column {column.name!r} {cause}", row
        )

    def refuse(self, where: Bools, column: Column, cause: str) -> None:
        if where.any():
            raise self.cell_error(int(where.argmax()), column, cause)

    def column(self, name: str) -> Column:
        found = [c for c in self.columns if folded(c.name) == folded(name)]
        found += [c for c in self.columns if folded(name) in map(folded, c.aliases)]
        if found:
            return found[0]
        names = [column.name for column in self.columns]
        raise self.error(f"there is no column {name!r}. {suggest(name, names)}")

    def take(self, rows: Ints) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])
