"""Finding a source's files, and handing each to the reader that its content calls for."""

import glob
import io
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.omie import is_omie, read_omie
from flexbid.sources.readings import Part, to_frame
from flexbid.sources.settings import Source
from flexbid.sources.table import read_table


def find_files(source: Source, folder: Path) -> list[Path]:
    """The files in name order. A folder may be empty; a name or pattern must match something."""
    path = folder / Path(source.path).expanduser()
    if path.is_dir():
        found = [
            item
            for item in path.rglob("*")
            if not any(part.startswith(".") for part in item.relative_to(path).parts)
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
    return sorted(item for item in found if item.is_file())


def read_file(content: bytes, file: str, source: Source, market: Market) -> pd.DataFrame:
    """All the readings in a file, or an error if any part of it is in doubt."""
    if not content.startswith(b"PK"):
        return to_frame(_read_one(content, file, source, market))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = [
                part
                for name in sorted(archive.namelist())
                if not name.endswith("/") and not name.startswith("__MACOSX/")
                for part in _read_one(archive.read(name), f"{file}/{name}", source, market)
            ]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise SourceError(
            f"{file}: the ZIP file is damaged ({error}). Download it again."
        ) from None
    if not parts:
        raise SourceError(f"{file}: the ZIP file is empty. Download it again.")
    return to_frame(parts)


def _read_one(content: bytes, file: str, source: Source, market: Market) -> list[Part]:
    if is_omie(content):
        return read_omie(content, file, market)
    return read_table(content, file, source, market)
