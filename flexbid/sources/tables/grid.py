"""Finding the table among a file's rows: below its title, above its footer."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources import weather
from flexbid.sources.tables.headers import (
    COMMENT,
    FIGURE,
    header_rows,
    is_time,
    plain_names,
    stacked_names,
    title_of,
    widen,
)
from flexbid.sources.tables.sheet import Column, Sheet, flags, matches
from flexbid.sources.units import canonical, driver_unit, is_unit, stated_unit

HEAD_ROWS = 300
MAX_COLUMNS = 20_000
_TOTAL = r"^((sub|grand )?totale?s?|sum|suma|summe|gesamt|average|mean|media|promedio)\b"
_UNIT_CELL = re.compile(r"(?i)[(\[].*[)\]]|ohms?|\u03a9|[km](wh?|var?)|utc")

IsKey = Callable[[str], bool]
"""Whether a header is that of the column by which a table without periods is known."""


@dataclass(frozen=True)
class Grid:
    """Rows of any width: row `n` is `cells[offsets[n] : offsets[n + 1]]`."""

    cells: pa.Array
    offsets: Ints
    lines: Ints
    typed: Floats | None = None
    quoted: Bools | None = None
    """The cells written as `="..."`, which keeps a spreadsheet from taking them for numbers."""
    merged: tuple[tuple[int, int, int], ...] = ()
    """The row, first and last column of cells that are merged."""

    def row(self, number: int) -> list[str]:
        cells: list[str] = self.cells[self.offsets[number] : self.offsets[number + 1]].to_pylist()
        return cells

    def unmerged(self, number: int) -> list[str]:
        cells = self.row(number)
        for row, first, last in self.merged:
            if row == number and first < len(cells):
                cells[first : last + 1] = cells[first : first + 1] * (last + 1 - first)
        return cells

    def column(self, name: str, position: int, rows: Ints) -> Column:
        places = self.offsets[rows] + position
        absent = places >= self.offsets[rows + 1]
        text = self.cells.take(pa.array(places, mask=absent)).fill_null("")
        if self.typed is None:
            is_quoted = self.quoted is not None and self.quoted.take(places, mode="clip").all()
            return Column(name, text, is_quoted=bool(is_quoted))
        return Column(name, text, np.where(absent, np.nan, self.typed.take(places, mode="clip")))

    def filled_widths(self) -> Ints:
        """Each row's width, up to its last filled cell."""
        filled = np.append(-1, np.flatnonzero(flags(pc.not_equal(self.cells, ""))))
        last = filled[np.searchsorted(filled, self.offsets[1:]) - 1]
        return np.asarray(np.maximum(last + 1 - self.offsets[:-1], 0))


def to_sheet(
    grid: Grid,
    file: str,
    format: str,
    separator: str | None,
    name: str = "",
    is_key: IsKey | None = None,
) -> Sheet:
    """The table, with no columns if the grid is empty."""
    widths = grid.filled_widths()
    rows = np.flatnonzero(widths)
    if not len(rows):
        return Sheet(file, format, [], rows, separator=separator)
    head = [grid.row(row) for row in rows[:HEAD_ROWS]]
    dated = _date_position(head)
    named = _named_header(head, is_key) if is_key else None
    top, first = named or header_rows(head, dated)
    width = int(np.median(widths[rows[first:]])) if top == first else 0
    names = plain = plain_names(head[top:first], width)
    if dated is not None and top < first and not named:
        start, first = widen(head, grid.lines[rows[:HEAD_ROWS]].tolist(), dated, top, first)
        # A title is often merged across the table, from its first column.
        block = [
            head[n] if head[n][dated:][:1] != [""] else grid.unmerged(rows[n])
            for n in range(start, first)
        ]
        names = stacked_names(block, top - start, plain, head[first:], dated)
    title = title_of(head[:top])
    header_line = int(grid.lines[rows[top]])
    rows = rows[first:]
    if named:
        is_data, footer = _named_rows(grid, rows, head[top])
    else:
        is_data, footer = _data_rows(grid, rows, dated or 0, head[top:first])
    notes = [f"Line {grid.lines[row]} is taken for a footer." for row in footer[:3]]
    rows = rows[is_data]
    sheet = Sheet(file, format, [], grid.lines[rows], header_line, title, separator, name, notes)
    sheet = replace(sheet, footer="\n".join(" ".join(grid.row(row)) for row in footer))
    if len(names) > MAX_COLUMNS:
        raise sheet.error(f"there are more than {MAX_COLUMNS} columns. Split the file.")
    if separator and (is_wide := widths[rows] > len(names)).any():
        row = int(is_wide.argmax())
        cause = "there are more cells than columns: " if named else ""
        raise sheet.error(
            f"{cause}the row has {widths[rows[row]]} fields and the header {len(names)}. Put "
            f"quotes round cells that contain {separator!r}, or set separator in [[sources]].",
            row,
        )
    for at, own in enumerate(names):
        column = grid.column(own, at, rows)
        # Names such as 3C are no numbers, and a named column's unit is in its name.
        column = column if is_key and is_key(own) else lift_unit(column)
        sheet.columns.append(replace(column, aliases=tuple(plain[at : at + 1])))
    return sheet


def lift_unit(column: Column) -> Column:
    """Move a unit that is typed beside each number into the header."""
    found = re.fullmatch(r"-?[\d.,]+ ?(\D+|\D+/c?m2)", "".join(column.sample[:1]))
    if not found:
        return column
    # A letter alone, as in 5K or 3C, is more often part of a name.
    is_weather = len(found[1]) > 1 and weather.lookup(found[1])
    if not (is_unit(found[1]) or is_weather or found[1] == "%"):
        return column
    stated = stated_unit(column.name) if is_unit(found[1]) else _any_unit(column.name)
    if stated not in (None, canonical(found[1])):
        return column
    text = pc.replace_substring_regex(column.text, rf"(\d) ?{re.escape(found[1])}$", r"\1")
    name = column.name if stated else f"{column.name} [{found[1]}]"
    return replace(column, name=name, text=text)


def _any_unit(header: str) -> str | None:
    return driver_unit(header) or stated_unit(header)


def _date_position(head: list[list[str]]) -> int | None:
    counts: Counter[int] = Counter()
    for row in head:
        counts.update([at for at, cell in enumerate(row[:12]) if is_time(cell)][:1])
    return counts.most_common(1)[0][0] if counts else None


def _named_header(head: list[list[str]], is_key: IsKey) -> tuple[int, int] | None:
    """The fullest of the first rows that name the key, and any row of units below it."""
    rows = [n for n, row in enumerate(head) if any(map(is_key, row))]
    if not rows:
        return None
    top = max(rows, key=lambda n: sum(bool(c) and not FIGURE.fullmatch(c) for c in head[n]))
    below = [cell for row in head[top + 1 : top + 2] for cell in row if cell.strip("-")]
    has_units = below and all(_UNIT_CELL.fullmatch(cell) for cell in below)
    return top, top + 1 + bool(has_units and head[top + 1][0][:1] in "-([")


def _named_rows(grid: Grid, rows: Ints, header: list[str]) -> tuple[Bools, list[int]]:
    """Which rows are data. With no dates to go by, only what cannot be a row is skipped."""
    is_data = np.ones(len(rows), bool)
    is_end = True
    for at in reversed(range(len(rows))):
        row = grid.row(rows[at])
        filled = [cell for cell in row if cell]
        is_remark = len(filled) == 1 and re.search(r"\S+ \S+ \S|: ", filled[0])
        is_total = re.fullmatch(rf"(?i){_TOTAL}:?", filled[0]) and filled[0].lower() != "media"
        is_rule = not any(cell.strip("-=_*`") for cell in row)
        is_comment = re.match(r"(#|//)(?!\w+$)", row[0])
        is_footer = is_end and (is_remark or is_total)
        is_skipped = is_rule or is_comment or is_footer or row == header
        # A vehicle's name may start as a comment or a total does.
        is_data[at] = not is_skipped or (len(filled) > 3 and any(map(is_time, row[1:])))
        is_end = is_end and not is_data[at]
    return is_data, []


def _data_rows(
    grid: Grid, rows: Ints, dated: int, header: list[list[str]]
) -> tuple[Bools, list[int]]:
    """Which rows are data, and the footer. Any other stray row is left to be refused."""
    leading = grid.column("", 0, rows).text
    is_data = ~matches(leading, COMMENT)
    stamps = grid.column("", dated, rows).text
    for at in np.flatnonzero(~is_data) if dated else ():  # A name may start as a comment does.
        is_data[at] = is_time(stamps[at].as_py())
    for at in np.flatnonzero(is_data & ~matches(stamps, r"\d")):
        row = grid.row(rows[at])
        is_rule = not any(cell.strip("-=_*") for cell in row)
        is_data[at] = not (is_rule or row in header or re.match(_TOTAL, row[0], re.IGNORECASE))
    footer = []
    for at in np.flatnonzero(is_data)[: -HEAD_ROWS - 1 : -1]:
        stamp = stamps[at].as_py()
        if is_time(stamp) or (stamp[:1].isdigit() and not re.search(r"\s[^\W\d]{4}", stamp)):
            break
        if not stamp and dated and FIGURE.fullmatch(leading[at].as_py()):
            break
        footer.append(at)
    if len(footer) < is_data.sum():
        is_data[footer] = False
        return is_data, rows[footer[::-1]].tolist()
    return is_data, []
