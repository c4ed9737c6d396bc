"""CSV and its relatives."""

import csv
import io
import re
import unicodedata
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.errors import SourceError
from flexbid.sources.tables.grid import HEAD_ROWS, Grid, IsKey, to_sheet
from flexbid.sources.tables.sheet import Sheet, flags
from flexbid.sources.tables.spelling import is_dated

_SEPARATORS = ("\t", ";", "|", ",")
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_ODD = re.compile(f"[\xa0\u202f\u2009\uff01-\uff5e{_INVISIBLE}]")
_CUT = "so the file looks cut short. Fetch it again, or end the line if it is whole."
_BATCH_ROWS = 20_000


def open_delimited(
    text: str,
    file: str,
    separator: str | None,
    is_key: IsKey | None = None,
    *,
    may_be_ragged: bool = False,
) -> Sheet:
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    if not text.isascii():
        text = _ODD.sub(lambda found: _plain(found[0]), unicodedata.normalize("NFC", text))
    separator = separator or (is_key and _header_separator(text, is_key)) or _separator(text)
    if separator is None:
        # Columns lined up with spaces.
        text, separator = re.sub(r"(?<=\S) {2,}", "\t", text), "\t"
    grid = _split_quoted(text, file, separator) if '"' in text else _split(text, separator)
    format = "TSV table" if separator == "\t" else "CSV table"
    sheet = to_sheet(grid, file, format, separator, is_key=is_key)
    is_open = len(sheet.lines) > 1 and sheet.lines[-1] == grid.lines[-1] and not text.endswith('"')
    if is_open and not may_be_ragged:
        _refuse_cut(sheet, grid)
    return sheet


def _plain(character: str) -> str:
    return "" if character in _INVISIBLE else unicodedata.normalize("NFKC", character)


def _separator(text: str) -> str | None:
    """The one that sets dates apart in most rows. A comma comes last, as numbers contain it."""
    lines = [line for line in islice(io.StringIO(text[:500_000]), HEAD_ROWS) if line.strip()]
    scores = {}
    for separator in _SEPARATORS:
        held = [line[:2000] for line in lines if separator in line]
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in held
        ]
        rows = [row for row in rows if len(row) > 1]
        scores[separator] = (sum(any(map(_is_stamp, row[:12])) for row in rows), len(rows))
    # Titles and footers may hold any of them, so only a clear lead beats the order.
    most_dated, most_rows = max(scores.values())
    for separator, (dated, count) in scores.items():
        if count and dated >= most_dated * 0.9 and count >= most_rows / 2:
            return separator if dated or count > len(lines) / 2 else None
    return None


def _header_separator(text: str, is_key: IsKey) -> str | None:
    """The one that splits the header into most names."""
    best, most = None, 0
    for line in islice(io.StringIO(text[:500_000]), HEAD_ROWS):
        for separator in _SEPARATORS:
            cells = line[:2000].split(separator)
            # A header of one name keeps the tab, which no cell holds.
            if len(cells) > most and any(map(is_key, cells)):
                best, most = separator, len(cells)
    return best


def _is_stamp(cell: str) -> bool:
    """Whether it is a date or time alone, and not the start of a row that is yet to be split."""
    cell = cell.strip(" \t'\"=")
    return is_dated(cell) and not re.search(r"[;|\t]|:.*,(?! \d{4} )", cell)


def _split(text: str, separator: str) -> Grid:
    rows = pc.split_pattern(pc.split_pattern(pa.array([text]), "\n").flatten(), separator)
    return _grid(rows, np.arange(len(rows)) + 1)


def _split_quoted(text: str, file: str, separator: str) -> Grid:
    source = (line[0] for line in re.finditer(r".*\n|.+", text + "\n\0"))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    batches, ends, last = [], [0], ["\0"]
    try:
        while batch := [(row, reader.line_num) for row in islice(reader, _BATCH_ROWS)]:
            batches.append(pa.array([row for row, _ in batch], pa.list_(pa.string())))
            ends += [line for _, line in batch]
            last = batch[-1][0]
    except csv.Error:
        last, ends = [], [*ends, reader.line_num, 0][-2:]
        ends[0] -= 1
    # An open quote swallows the end mark.
    if last != ["\0"]:
        raise SourceError(
            f"{file}, line {ends[-2] + 1}: a quote is never closed, so the file looks cut short. "
            "Fetch it again, or close the quote."
        )
    return _grid(pa.concat_arrays(batches)[:-1], np.array(ends[:-2]) + 1)


def _grid(rows: pa.Array, lines: np.ndarray) -> Grid:
    # Spreadsheets put an apostrophe or an equals sign before what they keep as text.
    raw = rows.flatten()
    cells = pc.utf8_trim(raw, " \t\n'\"=")
    quoted = flags(pc.starts_with(raw, '="'))
    # After a name, as in bus 2', it is a prime.
    if pc.any(pc.ends_with(raw, "'")).as_py():
        cells = pc.if_else(pc.match_substring_regex(raw, r"^\w+'+$"), raw, cells)
    return Grid(cells, rows.offsets.to_numpy().astype(np.int64), lines, quoted=quoted)


def _refuse_cut(sheet: Sheet, grid: Grid) -> None:
    """The last row has no line end, which is harmless unless it is shorter than the others."""
    widths = np.diff(grid.offsets)[np.searchsorted(grid.lines, sheet.lines)]
    if widths[-1] < widths[:-1].min():
        raise sheet.error(f"the last row has {widths[-1]} of {widths[-2]} fields, {_CUT}", -1)
    column = sheet.columns[min(widths[-1], len(sheet.columns)) - 1]
    *others, last = column.text[-HEAD_ROWS:].to_pylist()
    found = [re.fullmatch(r"-?[\d.,]*[.,](\d+)", cell) for cell in others]
    decimals = {len(number[1]) if number else 0 for number in found}
    # Only a writer that pads with zeros always gives the same number of decimals.
    is_padded = any(cell.endswith("0") for cell in others) or len(others) >= 60
    ending = re.fullmatch(r"-?\d*(?:[.,](\d*))?", last)
    is_fixed = len(others) >= 8 and len(decimals) == 1 and is_padded
    if is_fixed and last.strip("-") and ending and len(ending[1] or "") < min(decimals):
        raise sheet.cell_error(-1, column, f"has fewer decimals than every other row, {_CUT}")
