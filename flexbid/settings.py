"""The base of every table in a configuration file."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    names = sorted(choices)
    nearest = get_close_matches(word, names, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


class Settings(BaseModel):
    """Immutable and hashable, so that settings can key caches."""

    # The keys' docstrings are read by `make docs` alone: pydantic would take half a second.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = {field.alias or name for name, field in cls.model_fields.items()}
            for key in data:
                if key not in keys:
                    raise ValueError(f"unknown key {key!r}. {suggest(key, keys)}")
        return data


BusName = Annotated[str, BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]
