"""From a file's bytes to its tables, whatever the format."""

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables.binary import WORKBOOK_MARKS, open_parquet, open_workbook
from flexbid.sources.tables.delimited import open_delimited
from flexbid.sources.tables.numbers import is_numeric
from flexbid.sources.tables.sheet import Sheet
from flexbid.sources.tables.spelling import is_dated
from flexbid.sources.text import decode


def open_tables(content: bytes, file: str, source: Source) -> list[Sheet]:
    if content.startswith(b"PAR1"):
        sheets = [open_parquet(content, file)]
    elif content.startswith(WORKBOOK_MARKS):
        sheets = list(open_workbook(content, file, source.sheet))
    else:
        sheets = [open_delimited(decode(content, file, source.encoding), file, source.separator)]
    sheets = [sheet for sheet in sheets if sheet.columns]
    if not sheets:
        raise SourceError(f"{file}, line 1: the file is empty. Fetch or export it again.")
    tables = [sheet for sheet in sheets if len(sheets) > 1 and _is_table(sheet)] or sheets[:1]
    skipped = [sheet for sheet in sheets if all(sheet is not table for table in tables)]
    tables[0].notes.extend(f"Sheet {sheet.name!r} holds no periods." for sheet in skipped)
    return tables


def _is_table(sheet: Sheet) -> bool:
    has_dates = any(len(c.sample) > 1 and all(map(is_dated, c.sample[:3])) for c in sheet.columns)
    return has_dates and any(map(is_numeric, sheet.columns))
