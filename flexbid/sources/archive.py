"""ZIP files, which are recognised by their first bytes."""

import io
import zipfile
import zlib

from flexbid.errors import SourceError


def unpack(content: bytes, file: str) -> list[tuple[str, bytes]]:
    """The name and content of each member, or of the file itself if it is no ZIP."""
    if not content.startswith(b"PK"):
        return [(file, content)]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                (f"{file}/{name}", archive.read(name))
                for name in sorted(archive.namelist())
                if not name.endswith("/") and not name.startswith("__MACOSX/")
            ]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise SourceError(
            f"{file}: the ZIP file is damaged ({error}). Download it again."
        ) from None
    if not members:
        raise SourceError(f"{file}: the ZIP file is empty. Download it again.")
    return members
