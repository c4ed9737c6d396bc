"""From the text of JSON or JSON Lines to its documents, within the limits."""

import json
import re
from typing import Any

import numpy as np

from flexbid.errors import SourceError
from flexbid.sources.limits import MAX_JSON_CHARACTERS, MAX_JSON_DEPTH, MAX_JSON_VALUES

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{\]]|("[^"\n]*"|[-\d.]+)\s*[,\]]))')
_LEAD = re.compile(r"(?:\s*+(?:#|//|```).*\n)++")
_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_SPACE = re.compile(r"\s*")


def _unwrapped(text: str) -> str:
    """Without comments or a code fence around it, but with as many lines."""
    lead = _LEAD.match(text)
    if not lead:
        return text
    return "\n" * lead[0].count("\n") + text[lead.end() :].rstrip().removesuffix("```")


def is_json(text: str) -> bool:
    """A table may begin with a bracket too, as in `[Data]` or `[2025-01-01 00:00];1`."""
    return bool(_START.match(_unwrapped(text[:100_000])))


def parse(text: str, file: str) -> tuple[list[Any], list[int]]:
    """Each document, and the line on which it begins."""
    text = _unwrapped(text)
    _check_limits(text, file)
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    documents, lines, at, end, line = [], [], 0, 0, 1
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line, at = line + text.count("\n", at, space.end()), space.end()
        try:
            document, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise SourceError(
                f"{file}, line {error.lineno}: the JSON is cut short or damaged at character "
                f"{error.colno} ({error.msg}). Fetch it again."
            ) from None
        except ValueError as error:
            raise SourceError(f"{file}, from line {line}: {error}") from None
        documents.append(document)
        lines.append(line)
    return documents, lines


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The parser would keep the last of two values, as for the repeated hour in autumn."""
    found = dict(pairs)
    for name, value in pairs if len(found) < len(pairs) else ():
        if found[name] != value:
            raise ValueError(
                f"an object has two values for {name[:80]!r}. Remove one, or export times in UTC."
            )
    return found


def _check_limits(text: str, file: str) -> None:
    if len(text) > MAX_JSON_CHARACTERS:
        limit = f"{MAX_JSON_CHARACTERS // 2**20} MiB"
        raise SourceError(f"{file}: it is larger than the limit of {limit} for JSON. Split it.")
    marks = _STRING.sub("", text).encode()
    if marks.count(b",") + marks.count(b"[") + marks.count(b"{") > MAX_JSON_VALUES:
        raise SourceError(
            f"{file}: it has more than the limit of {MAX_JSON_VALUES:,} values. Split it."
        )
    codes = np.frombuffer(marks.translate(None, bytes(set(range(256)) - set(b"[]{}\n"))), np.uint8)
    steps = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
    is_deep = np.cumsum(steps, dtype=np.int32) > MAX_JSON_DEPTH
    if is_deep.any():
        line = int((codes[: is_deep.argmax()] == ord("\n")).sum()) + 1
        raise SourceError(
            f"{file}, line {line}: it is nested deeper than the limit of {MAX_JSON_DEPTH} levels. "
            "Save the list of readings by itself."
        )
