"""Workbooks and Parquet files, whose cells have types."""

import io
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from flexbid.errors import SourceError
from flexbid.settings import suggest
from flexbid.sources.tables.grid import Grid, IsKey, to_sheet
from flexbid.sources.tables.sheet import Column, Sheet, folded

MAX_CELLS = 100_000_000
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGED = "It may be cut short: fetch or save it again."
_TOO_LARGE = f"it has more than {MAX_CELLS:,} cells. Split it."


def open_parquet(content: bytes, file: str) -> Sheet:
    try:
        reader = pq.ParquetFile(pa.BufferReader(content))
        if reader.metadata.num_rows * reader.metadata.num_columns > MAX_CELLS:
            raise SourceError(f"{file}: {_TOO_LARGE}")
        table = reader.read()
        columns = [
            _from_arrow(name, cells.combine_chunks())
            for name, cells in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(cells.type)
            and not (name.startswith("__index_level") and pa.types.is_integer(cells.type))
        ]
    except (OSError, pa.ArrowException) as error:
        raise SourceError(f"{file}: not a readable Parquet file ({error}). {_DAMAGED}") from None
    return Sheet(file, "Parquet table", columns, np.arange(len(table), dtype=np.int64) + 1)


def _from_arrow(name: str, cells: pa.Array) -> Column:
    kind = cells.type
    if pa.types.is_timestamp(kind) and kind.tz:
        text = cells.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return Column(name, pc.binary_join_element_wise(text, "Z", "").fill_null(""))
    text = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of the text, so that a 32-bit 0.1 stays 0.1.
        typed = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return Column(name, text.fill_null(""), typed)
    return Column(name, text.fill_null(""))


def open_workbook(
    content: bytes, file: str, chosen: str | None, is_key: IsKey | None = None
) -> Iterator[Sheet]:
    """The chosen sheet, or all the visible ones."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if chosen is not None:
            names = [name for name in book.sheet_names if folded(name) == folded(chosen)]
            if not names:
                hint = suggest(chosen, book.sheet_names)
                raise SourceError(f"{file}: there is no sheet {chosen!r}. {hint}")
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.total_height * sheet.total_width > MAX_CELLS:
                raise SourceError(f"{file}: {_TOO_LARGE}")
            rows = sheet.to_python(skip_empty_area=False)
            cells = list(chain.from_iterable(rows))
            grid = Grid(
                pa.array(map(_text, cells), pa.string(), size=len(cells)),
                np.cumsum([0, *map(len, rows)]),
                np.arange(len(rows), dtype=np.int64) + 1,
                np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], float),
                merged=tuple((a[0], a[1], b[1]) for a, b in sheet.merged_cell_ranges or ()),
            )
            place = f"{file}, sheet {name!r}" if len(book.sheet_names) > 1 else file
            yield to_sheet(grid, place, "spreadsheet", None, name, is_key)
    except CalamineError as error:
        raise SourceError(f"{file}: not a readable workbook ({error}). {_DAMAGED}") from None


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, date) and cell.year <= 1900:
        return "24:00"  # A time of day that has reached one whole day.
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    return " ".join(unicodedata.normalize("NFKC", str(cell)).split())
