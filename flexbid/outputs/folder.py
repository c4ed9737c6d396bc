"""Putting a message into a folder."""

import os
from pathlib import Path
from uuid import uuid4

from flexbid.errors import OutputError


def put(folder: Path, name: str, body: bytes) -> None:
    """The file appears whole or not at all, however many processes write it at once."""
    draft = folder / f".{uuid4().hex}.draft"
    try:
        # A missing parent may be a share that is not mounted, where nobody would look.
        folder.mkdir(exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(body)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise OutputError(
            f"{folder} cannot be written ({error.strerror or error}). "
            "Check folder, its permissions and the free space."
        ) from None
