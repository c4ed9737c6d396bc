"""Finding a source's files, and handing each to the reader that its content calls for."""

import glob
from contextlib import suppress
from pathlib import Path

import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.archive import unpack
from flexbid.sources.entsoe import AREAS, is_entsoe, read_entsoe
from flexbid.sources.esios import is_esios, read_esios
from flexbid.sources.labelled import Labelled, to_parts
from flexbid.sources.omie import is_omie, read_omie
from flexbid.sources.readings import Part, to_frame
from flexbid.sources.settings import Source
from flexbid.sources.table import read_table

_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".swp", "~")


def find_files(source: Source, folder: Path) -> list[Path]:
    """The files, oldest first. A folder may be empty; a name or pattern must match something."""
    if source.path is None:
        return []
    path = folder / Path(source.path).expanduser()
    if path.is_dir() or (source.path.endswith("/") and not path.exists()):
        found = [
            item
            for item in path.rglob("*")
            if not any(map(_is_ignored, item.relative_to(path).parts))
        ]
    elif path.exists():
        found = [path]
    else:
        pattern = str(Path(source.path).expanduser())
        found = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        if not found:
            raise SourceError(
                f"{source.path}: no such file in {folder}. Correct path in [[sources]]."
            )
        found = [item for item in found if not _is_ignored(item.name)]
    arrivals = []
    for item in filter(Path.is_file, found):
        with suppress(FileNotFoundError):  # The vendor may be renaming it.
            arrivals.append((item.stat().st_mtime_ns, item))
    return [item for _, item in sorted(arrivals)]


def _is_ignored(name: str) -> bool:
    name = name.lower()
    is_litter = name in ("thumbs.db", "desktop.ini")
    return is_litter or name.startswith((".", "~$")) or name.endswith(_UNFINISHED)


def read_file(content: bytes, file: str, source: Source, market: Market) -> pd.DataFrame:
    """All the readings in a file, or an error if any part of it is in doubt."""
    members = unpack(content, file)
    return to_frame(
        [part for name, member in members for part in _read_one(member, name, source, market)]
    )


def _read_one(content: bytes, file: str, source: Source, market: Market) -> list[Part]:
    if is_omie(content):
        return read_omie(content, file, market)
    if is_entsoe(content):
        area = AREAS.get(market.settings.zone)
        return _choose(read_entsoe(content, file), area, file, source, market)
    if is_esios(content):
        area = None if source.geo_id is None else str(source.geo_id)
        return _choose(read_esios(content, file), area, file, source, market)
    if source.service:
        raise SourceError(f"{file}: the reply is not in {source.service}'s format. Check url.")
    return read_table(content, file, source, market)


def _choose(
    found: list[Labelled], area: str | None, file: str, source: Source, market: Market
) -> list[Part]:
    chosen = [
        series
        for series in found
        if series.label in source.columns and (area is None or series.area in (area, None))
    ]
    labels = {series.label for series in chosen}
    # A service may have published one side of the imbalance price, or one plant type, so far.
    is_early = source.service == "entsoe" and all(series.area == area for series in found)
    if len(labels) < len(chosen) or (found and not chosen and not is_early):
        held = ", ".join(sorted(f"{series.label} for area {series.area}" for series in found))
        raise SourceError(
            f"{file}: it holds {held}. Choose among them with columns and geo_id in [[sources]], "
            "or correct market.zone."
        )
    parts = []
    for series in chosen:
        unit = series.unit or source.unit
        if unit is None:
            raise SourceError(f"{file}: the file states no unit. Set unit in [[sources]].")
        parts += to_parts(series, unit, source.columns, source.known_at, market, file)
    return parts
