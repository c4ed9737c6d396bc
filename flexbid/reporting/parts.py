"""What a section is built from. Text in these is always plain: the page escapes it."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

Trace = dict[str, Any]
Figure = dict[str, Any]
"""Plotly's JSON form. Its graph objects take seconds to validate a day's bid curves."""

INK, GREY = "#1c2733", "#8793a0"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#7b5c3e", "#5e4fa2", "#999933")
_MAIN_COLOURS = {"passive": GREY, "deterministic": ORANGE, "stochastic": BLUE, "perfect": GREEN}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns, from the left, hold text and not numbers."""
    title: str = ""


@dataclass(frozen=True)
class Picker:
    """One figure of many, chosen in the page from two lists."""

    labels: tuple[str, str]
    figures: dict[str, dict[str, Figure]]
    opening: str
    """The entry of the second list that is shown first."""


@dataclass(frozen=True)
class Section:
    title: str
    about: str
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    picker: Picker | None = None
    wide: bool = False
    warnings: Sequence[str] = ()


def label(text: str) -> str:
    """A name for a figure, where plotly would read tags. Never put one in a hover template."""
    return html.escape(text, quote=False)


def number(value: float | None, form: str = ",.0f") -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, f"z{form}")


def points(values: Iterable[float]) -> list[float | None]:
    """Missing values become gaps, never zeros."""
    return [round(float(value), 4) if math.isfinite(value) else None for value in values]


def colours(strategies: Sequence[str]) -> dict[str, str]:
    spare = PALETTE[3:]
    others = [name for name in strategies if name not in _MAIN_COLOURS]
    return _MAIN_COLOURS | {name: spare[n % len(spare)] for n, name in enumerate(others)}


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **options}


def names_axis(names: Sequence[str]) -> dict[str, Any]:
    """Rows 0, 1, ... from the top. As categories, a name such as 2025 would be read as a number."""
    return axis(
        tickvals=list(range(len(names))),
        ticktext=[f"{label(name)} " for name in names],
        range=[len(names) - 0.5, -0.5],
        showgrid=False,
        zeroline=False,
    )


def figure(traces: Sequence[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    return {"data": list(traces), "layout": {"xaxis": x, "yaxis": y, **layout}}
