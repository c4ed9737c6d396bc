"""Finding the table among a file's rows: below its title, above its footer."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources import weather
from flexbid.sources.tables.sheet import Column, Sheet, flags, matches
from flexbid.sources.tables.spelling import is_dated
from flexbid.sources.units import canonical, driver_unit, is_unit, stated_unit

HEAD_ROWS = 300
MAX_COLUMNS = 20_000
_COMMENT = r"^(#($|[^N])|#N[^/V]|//)"
_TOTAL = r"^((sub|grand )?totale?s?|sum|suma|summe|gesamt|average|mean|media|promedio)\b"
_NO_NAME = re.compile(r"(?i)\W*|[(\[].*|utc|ce[s/cet]*t|local|units?|unidad|[ydta]{2,4}\W?mm.*")
"""What stands over the dates in a row of units, as opposed to a header."""
_FIGURE = re.compile(r"[-+]?[\d.,]+")


@dataclass(frozen=True)
class Grid:
    """Rows of any width: row `n` is `cells[offsets[n] : offsets[n + 1]]`."""

    cells: pa.Array
    offsets: Ints
    lines: Ints
    typed: Floats | None = None

    def row(self, number: int) -> list[str]:
        cells: list[str] = self.cells[self.offsets[number] : self.offsets[number + 1]].to_pylist()
        return cells

    def column(self, name: str, position: int, rows: Ints) -> Column:
        places = self.offsets[rows] + position
        absent = places >= self.offsets[rows + 1]
        text = self.cells.take(pa.array(places, mask=absent)).fill_null("")
        if self.typed is None:
            return Column(name, text)
        return Column(name, text, np.where(absent, np.nan, self.typed.take(places, mode="clip")))

    def filled_widths(self) -> Ints:
        """Each row's width, up to its last filled cell."""
        filled = np.append(-1, np.flatnonzero(flags(pc.not_equal(self.cells, ""))))
        last = filled[np.searchsorted(filled, self.offsets[1:]) - 1]
        return np.asarray(np.maximum(last + 1 - self.offsets[:-1], 0))


def to_sheet(grid: Grid, file: str, format: str, separator: str | None, name: str = "") -> Sheet:
    """The table, with no columns if the grid is empty."""
    widths = grid.filled_widths()
    rows = np.flatnonzero(widths)
    if not len(rows):
        return Sheet(file, format, [], rows, separator=separator)
    head = [grid.row(row) for row in rows[:HEAD_ROWS]]
    dated = _date_position(head)
    top, first = _header_rows(head, dated)
    names = _names(head[top:first], int(np.median(widths[rows[first:]])) if top == first else 0)
    title = "\n".join(" ".join(row) for row in head[:top])
    header_line = int(grid.lines[rows[top]])
    rows = rows[first:]
    is_data, footer = _data_rows(grid, rows, dated or 0, head[top] if top < first else None)
    notes = [f"Line {grid.lines[row]} is taken for a footer." for row in footer[:3]]
    rows = rows[is_data]
    sheet = Sheet(file, format, [], grid.lines[rows], header_line, title, separator, name, notes)
    if len(names) > MAX_COLUMNS:
        raise sheet.error(f"there are more than {MAX_COLUMNS} columns. Split the file.")
    if separator and (is_wide := widths[rows] > len(names)).any():
        row = int(is_wide.argmax())
        raise sheet.error(
            f"the row has {widths[rows[row]]} fields and the header {len(names)}. Put quotes "
            f"round cells that contain {separator!r}, or set separator in [[sources]].",
            row,
        )
    sheet.columns.extend(_lift_unit(grid.column(name, at, rows)) for at, name in enumerate(names))
    return sheet


def _lift_unit(column: Column) -> Column:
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
    return Column(name, text, column.typed)


def _any_unit(header: str) -> str | None:
    return driver_unit(header) or stated_unit(header)


def _is_time(cell: str) -> bool:
    return is_dated(cell) or bool(re.fullmatch(r"[12]\d{9}(000)*", cell))  # Or a Unix time.


def _date_position(head: list[list[str]]) -> int | None:
    counts: Counter[int] = Counter()
    for row in head:
        counts.update([at for at, cell in enumerate(row[:12]) if _is_time(cell)][:1])
    return counts.most_common(1)[0][0] if counts else None


def _header_rows(head: list[list[str]], dated: int | None) -> tuple[int, int]:
    """Where the header begins and where the data does. They are equal if there is no header."""
    filled = [sum(map(bool, row)) for row in head]
    has_figures = [any(map(_FIGURE.fullmatch, row)) for row in head]
    if dated is None:
        top = next((n for n, count in enumerate(filled) if count >= max(filled) - 1 > 0), 0)
        top = filled.index(max(filled)) if filled[top] < 2 else top
        return top, top + 1
    is_data = [len(row) > dated and _is_time(row[dated]) for row in head]
    # A title may hold a date too, but no readings.
    first = next(
        (n for n in range(len(head)) if is_data[n] and has_figures[n]), is_data.index(True)
    )
    while first and is_data[first - 1]:
        first -= 1
    above = [n for n in range(first) if len(head[n]) > 1 and any(head[n][1:])]
    above = [n for n in above if not re.match(_COMMENT, head[n][0])] or above
    if not above:
        return first, first
    top = above.pop()
    while above:
        is_pair = above[-1] == top - 1 and filled[top - 1] >= max(filled[top], len(head[top]) - 1)
        if is_pair and not has_figures[top] and _NO_NAME.fullmatch("".join(head[top][dated:][:1])):
            return top - 1, top + 1
        # A first row with a mistyped date is not the header.
        if not has_figures[top] or filled[above[-1]] < filled[top]:
            break
        top = above.pop()
    return top, top + 1


def _names(header: list[list[str]], width: int) -> list[str]:
    names = [" ".join(cell.split()) for cell in header[0]] if header else [""] * width
    names[0] = names[0].removeprefix("# ")
    for at, unit in enumerate(header[1][: len(names)] if len(header) > 1 else ()):
        if unit.strip("-"):
            names[at] += f" [{unit.strip('[]()')}]"
    return [name or f"column {at}" for at, name in enumerate(names, 1)]


def _data_rows(
    grid: Grid, rows: Ints, dated: int, header: list[str] | None
) -> tuple[Bools, list[int]]:
    """Which rows are data, and the footer. Any other stray row is left to be refused."""
    leading = grid.column("", 0, rows).text
    is_data = ~matches(leading, _COMMENT)
    stamps = grid.column("", dated, rows).text
    for at in np.flatnonzero(~is_data) if dated else ():  # A name may start as a comment does.
        is_data[at] = _is_time(stamps[at].as_py())
    for at in np.flatnonzero(is_data & ~matches(stamps, r"\d")):
        row = grid.row(rows[at])
        is_rule = not any(cell.strip("-=_*") for cell in row)
        is_data[at] = not (is_rule or row == header or re.match(_TOTAL, row[0], re.IGNORECASE))
    footer = []
    for at in np.flatnonzero(is_data)[: -HEAD_ROWS - 1 : -1]:
        stamp = stamps[at].as_py()
        if _is_time(stamp) or (stamp[:1].isdigit() and not re.search(r"\s[^\W\d]{4}", stamp)):
            break
        if not stamp and dated and _FIGURE.fullmatch(leading[at].as_py()):
            break
        footer.append(at)
    if len(footer) < is_data.sum():
        is_data[footer] = False
        return is_data, rows[footer[::-1]].tolist()
    return is_data, []
