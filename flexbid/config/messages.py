"""Validation errors in the words of the configuration file."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from flexbid.settings import suggest


def explain(error: ValidationError, data: Any) -> Iterator[str]:
    """One line for each problem, naming assets and sources as the user did."""
    for problem in error.errors():
        kind, context = problem["type"], problem.get("ctx", {})
        if kind == "too_short" and error.error_count() > 1 and problem["input"]:
            continue  # The list is short only because its entries were refused.
        if kind == "missing":
            message = "is missing."
        elif kind == "value_error":
            message = str(context["error"])
        elif kind == "union_tag_not_found":
            message = "has no kind."
        elif kind == "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            message = f"unknown kind {context['tag']!r}. {suggest(context['tag'], kinds)}"
        else:
            message = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}."
        place = _place(problem["loc"], data)
        yield f"{place}: {message}" if place else message


def _place(location: tuple[int | str, ...], data: Any) -> str:
    parts: list[str] = []
    for key in location:
        if isinstance(key, int) and isinstance(data, list):
            data = data[key]
            label = data.get("name", data.get("path")) if isinstance(data, dict) else None
            parts[-1] += f" {label!r}" if label else f" entry {key + 1}"
        elif isinstance(key, int) and data is None and parts:  # It lies in a preset's file.
            parts[-1] += f" entry {key + 1}"
        elif isinstance(data, dict) and key not in data and key == data.get("kind"):
            continue
        else:
            data = data.get(key) if isinstance(data, dict) else None
            parts.append(str(key))
    return ", ".join(parts)
