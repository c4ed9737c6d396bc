"""A `[[sources]]` entry as TOML."""

from collections.abc import Mapping
from typing import Any


def entry_text(keys: Mapping[str, Any], remarks: Mapping[str, str]) -> str:
    lines = [
        f"{key} = {_toml(value)}" + (f"  # {remarks[key]}" if key in remarks else "")
        for key, value in keys.items()
    ]
    return "\n".join(["[[sources]]", *lines])


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value).lower()


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"
