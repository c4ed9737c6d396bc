"""Checksums of a step's inputs and configuration."""

import dataclasses
import hashlib
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np

_RELEASE = version("flexbid")  # Another release may decide differently.


def checksum(*parts: object) -> str:
    digest = hashlib.sha256()
    _feed(digest, parts)
    return digest.hexdigest()[:32]


def fingerprint(*parts: object) -> str:
    return checksum(_RELEASE, *parts)


def _feed(digest: "hashlib._Hash", part: object) -> None:
    if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
        digest.update(np.where(np.isnan(part), np.inf, part + 0.0).tobytes())
    elif isinstance(part, Mapping):
        _feed(digest, list(part.items()))
    elif isinstance(part, list | tuple):
        for item in part:
            _feed(digest, item)
    elif dataclasses.is_dataclass(part):
        _feed(digest, [getattr(part, field.name) for field in dataclasses.fields(part)])
    else:
        digest.update(repr(part).encode())
    digest.update(b"\0")
