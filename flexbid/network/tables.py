"""The rows of a feeder's two tables."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from flexbid.arrays import Floats
from flexbid.errors import ConfigError, SourceError
from flexbid.network.settings import FeederSettings
from flexbid.settings import suggest
from flexbid.sources.tables.named import advising, find, letters, open_named
from flexbid.sources.tables.numbers import is_number, read_numbers
from flexbid.sources.tables.sheet import Column, Sheet, flags, matches

Row = tuple[str, list[str], list[float]]
"""Its place in the file, its buses and its numbers."""

_ALSO = {
    "bus": ("bus_id", "bus_name", "bus_number", "bus_no", "node"),
    "from_bus": ("bus_from", "from_node", "from"),
    "to_bus": ("bus_to", "to_node", "to"),
    "r_ohm": ("resistance_ohm",),
    "x_ohm": ("reactance_ohm",),
}
_OTHER_UNIT = re.compile(r"(load|rating)([km]?(w|var?|a)|amps?|pu)?")
_OTHER_LOAD = re.compile(r"([pq][dl]?|[pq]load|demand|power)[km](w|var)")


def read_buses(settings: FeederSettings, folder: Path) -> list[Row]:
    return _read(settings, folder, "buses", ["bus"], {"load_mw": 0, "load_mvar": 0})


def read_lines(settings: FeederSettings, folder: Path) -> list[Row]:
    numbers = {"r_ohm": None, "x_ohm": None, "rating_mva": np.inf}
    return _read(settings, folder, "lines", ["from_bus", "to_bus"], numbers)


def same_bus(bus: str, buses: Iterable[str]) -> str:
    """As `buses` spell it. A spreadsheet or a data frame may write bus 1 as 1.0."""
    if bus in buses:
        return bus
    return next((other for other in buses if whole(other) == whole(bus)), bus)


def whole(bus: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", bus)


def _read(
    settings: FeederSettings,
    folder: Path,
    table: str,
    names: list[str],
    numbers: dict[str, float | None],
) -> list[Row]:
    """A number with a default may be left out."""
    file = getattr(settings, table)
    try:
        with advising("[feeder]", ("decimal", "separator", "encoding")):
            sheet, *others = open_named(
                folder / file,
                file,
                (names[0], *_ALSO[names[0]]),
                sheet=getattr(settings, f"{table}_sheet"),
                separator=settings.separator,
                encoding=settings.encoding,
                may_be_ragged=True,
            )
            if others:
                raise SourceError(
                    f"{file}: both {sheet.name!r} and {others[0].name!r} could hold the {table}. "
                    f"Set {table}_sheet in [feeder]."
                )
            return _rows(sheet, names, numbers, settings.decimal)
    except SourceError as error:
        raise ConfigError(str(error)) from None


def _rows(
    sheet: Sheet, names: list[str], numbers: dict[str, float | None], decimal: str | None
) -> list[Row]:
    found = {n: c for n in [*names, *numbers] if (c := find(sheet, n, *_ALSO.get(n, ())))}
    for name in [*names, *numbers]:
        if name not in found and numbers.get(name) is None:
            raise sheet.error(f"there is no column {name!r}. Add it.")
    # An optional column in another unit would otherwise count as no load, or no limit.
    stems = tuple(name.split("_")[0] + "_" for name in numbers)
    lacking = tuple(name.split("_")[0] for name in numbers if name not in found)
    has_no_load = "load_mw" in numbers and "load_mw" not in found
    for column in sheet.columns:
        is_like = _OTHER_UNIT.fullmatch(name := letters(column.name)) and name.startswith(lacking)
        is_like = is_like or (has_no_load and bool(_OTHER_LOAD.fullmatch(name)))
        is_known = column in found.values() or column.unit_for
        if not is_known and (is_like or column.name.lower().startswith(stems)):
            hint = suggest(column.name, numbers)
            raise sheet.error(f"the column {column.name!r} is unknown. {hint}")
    values = [
        _numbers(sheet, found[name], default, decimal)
        if name in found
        else np.full(len(sheet.lines), default)
        for name, default in numbers.items()
    ]
    buses = zip(*(found[name].text.to_pylist() for name in names), strict=True)
    return [
        (f"{sheet.file}, {sheet.place(int(line))}", list(own), figures)
        for line, own, figures in zip(sheet.lines, buses, np.array(values).T.tolist(), strict=True)
    ]


def _numbers(sheet: Sheet, column: Column, default: float | None, decimal: str | None) -> Floats:
    """Only an empty cell takes the default: `n/a` does not say that there is no load."""
    is_left_out = flags(pc.equal(column.text, "")) & (default is not None)
    if (is_bad := ~is_number(column) & ~is_left_out).any():
        cell = column.text[int(is_bad.argmax())].as_py()
        cause = f"{column.name} = {cell!r} is not a number. Correct it."
        raise sheet.error(cause, int(is_bad.argmax()))
    # Ohms and MW on a feeder do not run into thousands, so a lone mark is the decimal one.
    if decimal is None and not matches(column.text, r"[.,].*[.,]").any():
        column, decimal = replace(column, text=pc.replace_substring(column.text, ",", ".")), "."
    return np.where(is_left_out, default or 0, read_numbers(sheet, column, decimal))
