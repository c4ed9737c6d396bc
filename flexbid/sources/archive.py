"""ZIP files, which are recognised by their first bytes."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from flexbid.errors import SourceError
from flexbid.sources import limits

_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".swp", "~")


def is_ignored(name: str) -> bool:
    """Whether a file or folder is an unfinished upload or an operating system's litter."""
    name = name.lower()
    is_litter = name in ("thumbs.db", "desktop.ini", "__macosx")
    is_hidden = name.startswith((".", "~$")) and name not in (".", "..")
    return is_litter or is_hidden or name.endswith(_UNFINISHED)


@dataclass
class _Used:
    """Shared by nested archives, so that nesting does not multiply the limits."""

    max_bytes: int
    size_bytes: int = 0
    members: int = 0


def unpack(content: bytes, file: str, max_bytes: int | None = None) -> list[tuple[str, bytes]]:
    """The name and content of each member, or of the file itself if it is no ZIP or a workbook."""
    return list(_members(content, file, _Used(max_bytes or limits.MAX_UNPACKED_BYTES), 1))


def _members(content: bytes, file: str, used: _Used, depth: int) -> Iterator[tuple[str, bytes]]:
    if not content.startswith(_MAGIC):
        yield file, content
        return
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            _charge(entries, file, used, depth)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                yield file, content
                return
            entries = [
                entry
                for entry in entries
                if not (entry.is_dir() or any(map(is_ignored, entry.filename.split("/"))))
            ]
            if not entries:
                raise SourceError(f"{file}: the ZIP file is empty. Download it again.")
            for entry in entries:
                with archive.open(entry) as stream:  # Never more than the size that was charged.
                    member = stream.read(entry.file_size + 1)
                yield from _members(member, f"{file}/{entry.filename}", used, depth + 1)
    except (*_DAMAGE, OSError) as error:
        raise SourceError(
            f"{file}: the ZIP file is damaged ({error}). Download it again."
        ) from None


def _charge(entries: list[zipfile.ZipInfo], file: str, used: _Used, depth: int) -> None:
    used.size_bytes += sum(entry.file_size for entry in entries)
    used.members += len(entries)
    for amount, limit, what in (
        (used.size_bytes / 2**20, used.max_bytes // 2**20, "MiB unpacked"),
        (used.members, limits.MAX_ZIP_MEMBERS, "members"),
        (depth, limits.MAX_ZIP_DEPTH, "levels of ZIP files"),
    ):
        if amount > limit:
            raise SourceError(f"{file}: it exceeds the limit of {limit:,} {what}. Split it.")
