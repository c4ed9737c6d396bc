"""Choosing among the tables that follow each other in one text file."""

import re

from flexbid.errors import SourceError
from flexbid.sources.tables.headers import is_time

_EMPTY_LINE = re.compile(r'\n[,;\t ]*\n(?="?[^\W\d])')
_HEAD = re.compile(r'("?[^\W\d].*)\n(.*)\n(.*)')
_SEPARATOR = re.compile(r"[,;\t|]")


def one_table(text: str, file: str, chosen: str | None) -> str:
    """With the other tables' lines emptied, so that the title and the line numbers stay."""
    headers: dict[int, str] = {}
    for at in (0, *(found.end() for found in _EMPTY_LINE.finditer(text))):
        if head := _HEAD.match(text, at):
            names, *rows = (_SEPARATOR.split(line.replace('"', "")) for line in head.groups())
            # A title may be a table of one dated row.
            if names[1:] and not is_time(names[0]) and all(is_time(row[0]) for row in rows):
                headers[at] = head[1]
    if len(set(headers.values())) < 2:
        return text
    starts = [*headers, len(text)]
    if chosen is None or chosen not in map(str, range(1, len(starts))):
        line = text.count("\n", 0, starts[1]) + 1
        raise SourceError(
            f"{file}, line {line}: another table begins. Choose one by its number with "
            f'sheet = "1" to "{len(headers)}" in [[sources]].'
        )
    first, end = starts[int(chosen) - 1 : int(chosen) + 1]
    return text[: starts[0]] + "\n" * text.count("\n", starts[0], first) + text[first:end]
