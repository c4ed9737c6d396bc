"""Which series a table holds, wide or long, and the unit of each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from flexbid.arrays import Ints
from flexbid.sources import weather
from flexbid.sources.settings import Source
from flexbid.sources.tables.numbers import is_numeric
from flexbid.sources.tables.roles import Roles
from flexbid.sources.tables.sheet import MISSING, Column, Sheet, distinct, folded
from flexbid.sources.units import (
    DRIVER_UNITS,
    NUMBER_UNIT,
    SHARE_UNIT,
    base_unit,
    driver_unit,
    is_known,
    is_unit,
    stated_unit,
    without_unit,
)

_KEYS = {"series", "serie", "name", "nombre", "variable", "id", "meter", "meter id", "cups"}
_KEYS |= {"contador", "asset", "asset id", "site", "site id", "area", "price area", "zone"}
_KEYS |= {"zona", "sequence", "series id", "device id", "sensor id", "plant", "geoid"}
_REMARKS = {"status", "quality", "flag", "estado", "calidad", "metodo", "comment", "comments"}
_REMARKS |= {"note", "notes", "situation", "version", "revision"}
_UNITS = {"unit", "units", "unidad", "unidades", "einheit", "uom"}
_CURRENCIES = {"currency", "moneda", "wahrung"}
_GENERIC = {"value", "values", "valor", "wert"}


@dataclass(frozen=True)
class Offer:
    """A column's rows for one key."""

    label: str
    aliases: frozenset[str]
    column: Column
    group: int
    area: str | None = None

    @property
    def short_label(self) -> str:
        """Without the brackets at its end, as in `temp (°C)` or `pressure [hPa]`."""
        return folded(re.sub(r"\s*[\[(][^\[\]()]*[\])]$", "", self.label))

    def answers_to(self, name: str) -> bool:
        return folded(name) in {*self.aliases, folded(self.label), self.short_label}


def split_rows(sheet: Sheet, roles: Roles, source: Source) -> tuple[list[Column], Ints, list[str]]:
    """The columns that name series in a long table, each row's series, and their names."""
    wanted = set(map(folded, source.columns))
    rest = [c for c in roles.rest if c.sample and folded(c.name) not in wanted]
    when = _codes(c for c in (roles.stamp, roles.time, roles.number, roles.fraction) if c)
    if source.series_column:
        keys = [sheet.column(source.series_column)]
    else:
        # An id that differs in every row numbers the rows.
        keys = [c for c in rest if c.bare in _KEYS and not _is_row_number(c)]
        for column in rest:
            is_remark = column.words & _REMARKS or column.bare in _UNITS | _CURRENCIES
            if column in keys or is_remark or is_numeric(column):
                continue
            # Any other text is a key if it tells apart many rows of the same time.
            before = _codes(keys, when).max() + 1
            if _codes([*keys, column], when).max() + 1 >= before * 1.25:
                keys.append(column)
    varying = [c for c in keys if len(c.text.unique()) > 1]
    naming = varying or keys[:1]
    group = _codes(naming, np.zeros(len(sheet.lines), np.int64))
    first = np.unique(group, return_index=True)[1]
    return keys, group, [" ".join(c.text[row].as_py() for c in naming) for row in first]


def _is_row_number(column: Column) -> bool:
    return column.bare == "id" and len(column.text.unique()) == len(column.text) > 1


def _codes(columns: Iterable[Column], codes: Ints | None = None) -> Ints:
    for column in columns:
        texts, which = distinct(pc.utf8_lower(column.text))
        codes = which if codes is None else pd.factorize(codes * len(texts) + which)[0]
    assert codes is not None
    return codes


def list_offers(roles: Roles, keys: list[Column], names: list[str]) -> list[Offer]:
    columns = [c for c in roles.rest if c not in keys and c.bare not in _UNITS | _CURRENCIES]
    columns = [c for c in columns if not _is_row_number(c) and not _is_index(c)]
    numeric = [column for column in columns if is_numeric(column)]
    offers = []
    seen: set[str] = set()
    for column in columns:
        title = column.name if column.name not in seen else f"{column.name} ({len(seen) + 1})"
        if len(names) == 1 and sum(other.name == column.name for other in columns) > 1:
            title = f"{column.name} ({len(seen) + 1})"  # The bare name could be either.
        seen.add(title)
        is_only = numeric == [column] or (column.bare in _GENERIC and not numeric)
        for group, key in enumerate(names):
            aliases = [f"{key} {column.name}", f"{key} {without_unit(column.name)}"]
            is_generic = column.bare in _GENERIC
            aliases += [key] if is_only or is_generic else []
            if len(names) == 1:
                aliases += [title, column.name, without_unit(column.name)]
                label = key if key and is_generic else title
            else:
                label = key if is_only else f"{key} {title}"
                aliases.append(label)
            offers.append(Offer(label, frozenset(map(folded, aliases)), column, group))
    return offers


def _is_index(column: Column) -> bool:
    """The row numbers that pandas and R write."""
    is_unnamed = column.bare in ("column 1", "unnamed 0", "index", "")
    cells = column.text[:50].to_pylist()
    is_whole = is_unnamed and all(map(str.isdecimal, cells))
    return is_whole and bool((np.diff(list(map(int, cells))) == 1).all())


def unit_of(
    sheet: Sheet, roles: Roles, offer: Offer, rows: Ints, configured: str | None = None
) -> str | None:
    """The unit that the file states, which may be one that is of no use here."""
    unit = _in_header(offer.column.name, configured)
    for column in roles.rest:
        if column.bare not in _UNITS | _CURRENCIES or not len(rows):
            continue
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
                    f"differs from {unit}, the unit of {offer.label!r} so far. Use one unit.",
                )
            unit = own
    if unit is None and offer.column.bare in _GENERIC:
        return _in_header(offer.label, configured) or _in_header(sheet.title, configured)
    return unit


def _in_header(header: str, configured: str | None) -> str | None:
    stated, driver = stated_unit(header), driver_unit(header)
    if driver == "%" and stated != "%" and (stated or configured):
        return stated  # As in `load_mw_90_pct`, where it names a quantile.
    if stated and is_unit(stated) and base_unit(driver or "") != weather.RADIATION_UNIT:
        return stated  # As in `Temp kW C`. Only radiation has a power or an energy in its unit.
    # An entry that asks for a power is not overruled by what only looks like weather.
    is_overruled = configured and base_unit(configured) not in {*DRIVER_UNITS, SHARE_UNIT}
    return stated if is_overruled and stated in (None, configured) else driver or stated


def as_configured(stated: str | None, configured: str | None) -> str | None:
    """The entry's unit, where it narrows the file's or takes its numbers as they are."""
    if stated is None:
        return None
    if configured == NUMBER_UNIT and (stated == "%" or not is_known(stated)):
        return configured
    if stated in ("°", "º") and base_unit(configured or "") == weather.TEMPERATURE_UNIT:
        return configured
    return configured if configured == f"{stated} stored" else stated


def contradicts(stated: str | None, configured: str | None, is_chosen: bool) -> bool:
    """Without `columns`, a configured price unit says nothing of the volumes beside the prices."""
    if stated is None or configured in (None, stated, NUMBER_UNIT):
        return False
    return is_chosen or base_unit(stated) == base_unit(configured or "")
