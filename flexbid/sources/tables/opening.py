"""From a file's bytes to its tables, whatever the format."""

import numpy as np

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables.binary import WORKBOOK_MARKS, open_parquet, open_workbook
from flexbid.sources.tables.blocks import one_table
from flexbid.sources.tables.delimited import open_delimited
from flexbid.sources.tables.grid import IsKey
from flexbid.sources.tables.json_sheets import FORMAT as JSON_FORMAT
from flexbid.sources.tables.json_sheets import open_json
from flexbid.sources.tables.json_tables import is_time_field
from flexbid.sources.tables.json_text import is_json
from flexbid.sources.tables.numbers import is_numeric
from flexbid.sources.tables.sheet import Sheet
from flexbid.sources.tables.spelling import is_dated
from flexbid.sources.tables.stamps import from_serial, is_clock, read_stamps
from flexbid.sources.text import decode

_PROBES = 500


def open_sheets(
    content: bytes,
    file: str,
    chosen: str | None,
    separator: str | None,
    encoding: str | None,
    is_key: IsKey | None = None,
    *,
    may_be_ragged: bool = False,
) -> list[Sheet]:
    """`is_key` finds the header of a table that is not one of periods."""
    if content.startswith(b"PAR1"):
        sheets = [open_parquet(content, file)]
    elif content.startswith(WORKBOOK_MARKS):
        sheets = list(open_workbook(content, file, chosen, is_key))
    elif is_json(text := decode(content, file, encoding)):
        return open_json(text, file, chosen, is_key)
    else:
        text = text if is_key else one_table(text, file, chosen)
        sheets = [open_delimited(text, file, separator, is_key, may_be_ragged=may_be_ragged)]
    sheets = [sheet for sheet in sheets if sheet.columns]
    if not sheets:
        raise SourceError(f"{file}, line 1: the file is empty. Fetch or export it again.")
    return sheets


def open_tables(content: bytes, file: str, source: Source) -> list[Sheet]:
    """The file's tables of periods."""
    sheets = open_sheets(content, file, source.sheet, source.separator, source.encoding)
    if sheets[0].format == JSON_FORMAT:
        return sheets if source.columns or source.sheet else _finest(sheets)
    tables = [sheet for sheet in sheets if len(sheets) > 1 and _is_table(sheet)] or sheets[:1]
    skipped = [sheet for sheet in sheets if all(sheet is not table for table in tables)]
    tables[0].notes.extend(f"Sheet {sheet.name!r} holds no periods." for sheet in skipped)
    return tables


def _finest(sheets: list[Sheet]) -> list[Sheet]:
    """Services add daily summaries and lists of stations. They are read only when asked for."""
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _has_periods(sheet)] or sheets
    tables[0].notes.extend(
        f"Table {sheet.name!r} has no hourly or finer rows, and is read only if sheet names it."
        for sheet in sheets
        if all(sheet is not table for table in tables)
    )
    return tables


def _has_periods(sheet: Sheet) -> bool:
    if any(c.mostly(is_clock) or c.bare in ("hour", "period") for c in sheet.columns):
        return True
    for column in sheet.columns:
        if column.sample and is_time_field(column.name, column.sample[0]):
            own = sheet.take(np.flatnonzero(~column.missing)[:_PROBES])
            times = own.columns[sheet.columns.index(column)]
            try:
                [stamps] = read_stamps(own, [from_serial(times) or times], None)
            except SourceError:
                return True  # Left for the reader to explain.
            return bool((np.diff(np.unique(stamps.wall_s)) <= 3600).any())
    return True


def _is_table(sheet: Sheet) -> bool:
    has_dates = any(len(c.sample) > 1 and all(map(is_dated, c.sample[:3])) for c in sheet.columns)
    return has_dates and any(map(is_numeric, sheet.columns))
