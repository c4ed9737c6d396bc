"""Tables of things, such as buses or charging sessions, whose columns are known by name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flexbid.errors import SourceError
from flexbid.settings import suggest
from flexbid.sources.limits import read_bytes
from flexbid.sources.tables.opening import open_sheets
from flexbid.sources.tables.sheet import Column, Sheet, words
from flexbid.sources.tables.spelling import stated_zone

_ZONE = re.compile(r"(?i)[ _](utc|gmt|ces?t|local)$")
_PATTERN = re.compile(r"(?i)local( time)?|.*([ydta]{2}\W?mm|mm\Wdd).*")


def letters(header: str) -> str:
    """`R (Ω)` as `rohm` and `Arrival (UTC)` as `arrival`: without case, spacing or a zone."""
    header = re.sub("[\u03a9\u2126]|(?i:ohms)", "ohm", _ZONE.sub("", header))
    header = re.sub(
        r"[(\[](.*?)[)\]]",
        lambda found: "" if stated_zone(found[1]) or _PATTERN.fullmatch(found[1]) else found[0],
        header,
    )
    # A row of units may say again what the name does.
    return re.sub(r"(ohm|[km]wh?|mvar?)\1$", r"\1", "".join(words(header)))


def find(sheet: Sheet, *names: str) -> Column | None:
    """The column with the first of these names that the table has."""
    for name in names:
        found = [c for c in sheet.columns if letters(c.name) == letters(name)]
        units = {c.unit_for: c.sample[0] for c in sheet.columns if c.unit_for and c.sample}
        found += [
            c
            for c in sheet.columns
            if c.name in units and letters(f"{c.name} {units[c.name]}") == letters(name)
        ]
        if found:
            return next((c for c in found if c.name.lower() == name), found[0])
    return None


def open_named(
    path: Path,
    file: str,
    keys: tuple[str, ...],
    *,
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    may_be_ragged: bool = False,
) -> list[Sheet]:
    """The file's tables that have a column called one of `keys`."""
    wanted = set(map(letters, keys))
    sheets = open_sheets(
        read_bytes(path, file),
        file,
        sheet,
        separator,
        encoding,
        lambda name: len(name) < 80 and letters(name) in wanted,
        may_be_ragged=may_be_ragged,
    )
    if not sheets:
        raise SourceError(f"{file}, line 1: no list has a field {keys[0]!r}. Add it.")
    if found := [each for each in sheets if find(each, *keys)]:
        return found
    hint = suggest(keys[0], [column.name for column in sheets[0].columns])
    raise sheets[0].error(f"there is no column {keys[0]!r}. {hint}")


@contextmanager
def advising(entry: str, settings: tuple[str, ...]) -> Iterator[None]:
    """The shared readers advise keys of `[[sources]]`. `entry` has only `settings`."""
    try:
        yield
    except SourceError as error:
        cause = re.sub(
            r"(?:, or|; otherwise) set (\w+)( in \[\[sources\]\])?",
            lambda found: found[0] if found[1] in settings else "",
            str(error),
        )
        advice = r" in \[\[sources\]\](, or --timezone for flexbid read)?"
        raise SourceError(re.sub(advice, f" in {entry}", cause)) from None
