"""Numbers, with either decimal mark and any thousands mark."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.arrays import Bools, Floats
from flexbid.sources.tables.sheet import Column, Sheet, matches

_LOOKS_NUMERIC = re.compile(
    r"\(?[-+\u2212\u2013]? ?(€ ?)?[.,]?\d[\d.,'\u2019 ]*([eE][-+]?\d+)?( ?€)?[-)]?"
)
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_REWRITES = (
    ("[\u2212\u2013]", "-"),
    (" ?€ ?", ""),
    (r"^([-+]) ", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    ("[\u2019\xa0\u202f]", " "),
    ("'", " "),
)


def _pattern(decimal: str) -> str:
    thousands = "," if decimal == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|( \d{{3}})+))"
    return rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?$"


def is_numeric(column: Column) -> bool:
    return column.mostly(_LOOKS_NUMERIC.fullmatch)


def has_numbers(column: Column) -> bool:
    """Also where they are a few among text, as in the history of a home's sensors and switches."""
    return any(map(_LOOKS_NUMERIC.fullmatch, column.sample))


def is_number(column: Column) -> Bools:
    """Which cells are numbers, under one decimal mark or the other."""
    return matches(_tidied(column.text), f"{_pattern('.')}|{_pattern(',')}")


def read_numbers(sheet: Sheet, column: Column, decimal: str | None) -> Floats:
    """NaN where a value is missing."""
    values = np.full(len(column.text), np.nan) if column.typed is None else column.typed.copy()
    rows = np.flatnonzero(np.isnan(values) & ~column.missing)
    if not len(rows) and not np.isinf(values).any():
        return values
    text = _tidied(column.text.take(rows))
    decimal = decimal or _shown_mark(text) or _mark_of_file(sheet)
    if decimal is None and (either := matches(text, _EITHER)).any():
        raise sheet.cell_error(
            rows[either.argmax()],
            column,
            "may have a decimal mark or a thousands mark, and no other number shows which. "
            'Set decimal = "." or decimal = "," in [[sources]].',
        )
    values[rows] = _convert(text, decimal or ".")
    is_bad = ~np.isfinite(values) & ~column.missing
    if is_bad.any() and _LOOKS_NUMERIC.fullmatch(column.text[is_bad.argmax()].as_py()):
        remedy = "Correct it, or set decimal in [[sources]]."
        sheet.refuse(
            is_bad, column, f"is not a number with {decimal or '.'!r} for decimals. {remedy}"
        )
    sheet.refuse(is_bad, column, "is not a number. Correct it or leave the cell empty.")
    return values


def _tidied(text: pa.Array) -> pa.Array:
    if matches(text, r"[^-\d.,]|-$").any():
        for pattern, replacement in _REWRITES:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _shown_mark(text: pa.Array) -> str | None:
    """The decimal mark under which more of the cells are numbers."""
    for cells in (text[:1000], text):
        point, comma = (int(matches(cells, _pattern(mark)).sum()) for mark in ".,")
        if point != comma:
            return "." if point > comma else ","
    return None


def _mark_of_file(sheet: Sheet) -> str | None:
    marks = set()
    for column in sheet.columns:
        if column.typed is None or np.isnan(column.typed).all():
            cells = [cell for cell in column.sample if _LOOKS_NUMERIC.fullmatch(cell)]
            # Times such as 00.15 and dates such as 1.3.2025 say nothing of numbers.
            if cells and not column.words & {"time", "hora", "hour", "uhrzeit", "zeit"}:
                marks.add(_shown_mark(_tidied(pa.array(cells))))
            if len(marks - {None}) and len(sheet.columns) > 50:
                break
    marks.discard(None)
    if not marks and (sheet.separator == "," or sheet.locate):
        # Between commas or in JSON a point is decimal, but a quoted 1,234 could be either.
        has_commas = any("," in cell for c in sheet.columns if is_numeric(c) for cell in c.sample)
        return None if has_commas else "."
    return marks.pop() if len(marks) == 1 else None


def _convert(text: pa.Array, decimal: str) -> Floats:
    """NaN where the text is no number."""
    with suppress(pa.ArrowInvalid):  # Most columns have no thousands mark and no fault.
        if decimal == ".":
            return np.asarray(text.cast(pa.float64()))
        if b"." not in text.buffers()[2].to_pybytes():
            return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))
    text = pc.if_else(matches(text, _pattern(decimal)), text, "nan")
    for old, new in ((" ", ""), ("," if decimal == "." else ".", ""), (",", ".")):
        text = pc.replace_substring(text, old, new)
    return np.asarray(text.cast(pa.float64()))
