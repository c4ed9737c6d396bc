"""The unit that a file states for a column: in its header, in another column or in a legend."""

import re

from flexbid.arrays import Ints
from flexbid.sources import weather
from flexbid.sources.tables.sheet import MISSING, Column, Sheet, distinct
from flexbid.sources.units import (
    DRIVER_UNITS,
    POWER_UNIT,
    SHARE_UNIT,
    base_unit,
    driver_unit,
    is_unit,
    stated_unit,
)

GENERIC = {"value", "values", "valor", "wert", "state"}
_UNIT = r"units?|unidad|unidades|einheit|eenheid|unite|uom"
_FOR_ALL = re.compile(rf"({_UNIT})( of measure(ment)?)?|measure(ment)? unit|unidad de medida")
_FOR_ONE = re.compile(rf"(.+?) (?:{_UNIT})( of measurement)?")
_CURRENCIES = {"currency", "moneda", "wahrung"}
_WORDS = {"unit", *_UNIT.replace("?", "").split("|"), *_CURRENCIES}
_OF_NO_USE = re.compile(r"m[3³]|[mk]?V|A|Hz|k?(VA|var)h?|EUR|[DNS][KOE]K|GBP|USD|CHF")


def is_about_units(column: Column) -> bool:
    if column.words.isdisjoint(_WORDS):
        return False
    if column.bare in _CURRENCIES or _FOR_ALL.fullmatch(column.bare):
        return True
    # `Generation unit` names a plant.
    return bool(_FOR_ONE.fullmatch(column.bare)) and (
        column.unit_for is not None
        or "measurement" in column.words
        or column.mostly(lambda cell: spelled_unit(cell) or _OF_NO_USE.fullmatch(cell))
    )


def states_unit(header: str) -> bool:
    return bool(stated_unit(header) or driver_unit(header))


def spelled_unit(text: str) -> str | None:
    """The unit, if the text is that and nothing else."""
    if is_unit(text):
        return stated_unit(f"[{text}]")
    return weather.lookup(text) or (text if text == "%" else None)


def unit_columns(column: Column, columns: list[Column]) -> list[Column]:
    """Those that give its unit or currency. One of its own, as `costUnit`, comes first."""
    about = [c for c in columns if is_about_units(c)]
    names = (column.bare, column.bare.removesuffix(" value"))
    owners = {c: found for c in about if (found := _FOR_ONE.fullmatch(c.bare))}
    owners = {c: found for c, found in owners.items() if not _FOR_ALL.fullmatch(c.bare)}
    own = [
        c
        for c, found in owners.items()
        if (c.unit_for == column.name if c.unit_for else found[1] in names)
        or (found[2] and column.bare in GENERIC)
    ]
    return own + [c for c in about if c not in owners and (c.bare in _CURRENCIES or not own)]


def in_columns(
    sheet: Sheet, columns: list[Column], rows: Ints, unit: str | None, label: str
) -> str | None:
    """`unit` is the header's, with which they must agree."""
    for column in columns if len(rows) else ():
        texts, which = distinct(column.text.take(rows))
        for number, text in enumerate(texts):
            if text.lower() in MISSING:
                continue
            if column.bare in _CURRENCIES:
                is_price = unit is None or (is_unit(unit) and "/" in unit)
                if is_price and text.upper() not in ("EUR", "€"):
                    return text
                continue
            own = weather.lookup(text) or stated_unit(f"[{text}]") or text
            if unit not in (None, own):
                raise sheet.cell_error(
                    rows[(which == number).argmax()],
                    column,
                    f"differs from {unit}, the unit of {label!r} so far. Use one unit.",
                )
            unit = own
    return unit


def in_description(columns: list[Column], rows: Ints) -> str | None:
    """As in a column that says `Active import (kW)` in each of these rows."""
    units = set()
    for column in columns if len(rows) else ():
        found = re.search(r"[(\[]([^(\[]+)[)\]]$", column.text[rows[0]].as_py())
        if found and is_unit(found[1]) and len(column.text.take(rows).unique()) == 1:
            units.add(spelled_unit(found[1]))
    return units.pop() if len(units) == 1 else None


def in_header(header: str, configured: str | None) -> str | None:
    stated, driver = stated_unit(header), driver_unit(header)
    if driver == "%" and stated != "%" and (stated or configured):
        return stated  # As in `load_mw_90_pct`, where it names a quantile.
    if stated and is_unit(stated) and base_unit(driver or "") != weather.RADIATION_UNIT:
        return stated  # As in `Temp kW C`. Only radiation has a power or an energy in its unit.
    # An entry that asks for a power is not overruled by what only looks like weather.
    is_overruled = configured and base_unit(configured) not in {*DRIVER_UNITS, SHARE_UNIT}
    return stated if is_overruled and stated in (None, configured) else driver or stated


def in_legend(sheet: Sheet, name: str, configured: str | None) -> str | None:
    """As in `Units: load in kW, temp in C`, `P: PV system power (W)` or `Unit: kWh`."""
    legend, named = f"{sheet.title}\n{sheet.footer}", re.escape(name)
    for line in legend.splitlines():
        for found in re.finditer(
            rf"(?i)(?<![\w.]){named} *(?: in | en |[:=(\[]) *([^,;)\]]+)", line
        ):
            tokens = found[1].split()
            spellings = (" ".join(tokens[:count]).rstrip(".") for count in (3, 2, 1))
            if unit := next(filter(None, map(spelled_unit, spellings)), None):
                return unit
            if tokens and re.match(r"(?i)\W*units\b", line):
                return tokens[0]
        found_last = re.fullmatch(rf"\W*{named} ?:.*[(\[]([^()\[\]]+)[)\]]\W*", line)
        if found_last and (unit := spelled_unit(found_last[1])):
            return unit
    # A unit for the whole table is that of its readings, and not of a driver beside them.
    if configured is None or base_unit(configured) == POWER_UNIT:
        for found in re.finditer(rf"(?im)^\W*(?:{_UNIT})[\s:=]+(\S+)\s*$", sheet.title):
            if is_unit(found[1]):
                return spelled_unit(found[1])
    return None
