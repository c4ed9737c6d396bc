"""How much a file may hold. Each limit is far above real use, and is checked before the work."""

from pathlib import Path

from flexbid.errors import SourceError

MAX_FILE_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
MAX_OMIE_YEAR_BYTES = 32 * 2**20
MAX_ZIP_MEMBERS = 100_000
MAX_ZIP_DEPTH = 3
MAX_XML_DEPTH = 32
MAX_XML_VALUES = 5_000_000
MAX_JSON_CHARACTERS = 128 * 2**20
MAX_JSON_DEPTH = 32
MAX_JSON_VALUES = 10_000_000


def read_bytes(path: Path, file: str) -> bytes:
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as stream:
                # A pipe has no size to check beforehand.
                content = stream.read() if path.is_file() else stream.read(MAX_FILE_BYTES + 1)
            if len(content) <= MAX_FILE_BYTES:
                return content
    except OSError as error:
        raise SourceError(f"{file}: cannot be read ({error.strerror}).") from None
    raise SourceError(
        f"{file}: it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Split it."
    )
