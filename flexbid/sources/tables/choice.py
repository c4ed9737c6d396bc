"""Which series a table holds, wide or long, and the unit of each."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from flexbid.arrays import Bools, Ints
from flexbid.sources import weather
from flexbid.sources.tables.column_units import (
    GENERIC,
    in_columns,
    in_description,
    in_header,
    in_legend,
    is_about_units,
    unit_columns,
)
from flexbid.sources.tables.numbers import has_numbers, is_number, is_numeric
from flexbid.sources.tables.roles import Roles
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.units import NUMBER_UNIT, base_unit, is_known, without_unit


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


def list_offers(roles: Roles, keys: list[Column], group: Ints, names: list[str]) -> list[Offer]:
    columns = [c for c in roles.rest if c not in keys and not is_about_units(c)]
    by_group = {c: _by_group(c, group, len(names)) for c in columns if not _is_index(c)}
    numeric = [c for c, own in by_group.items() if any(map(is_numeric, set(own)))]
    repeats = Counter(column.name for column in by_group)
    offers = []
    seen: set[str] = set()
    seen_plain: set[str] = set()
    for column, own in by_group.items():
        if len(names) == 1 and repeats[column.name] > 1:
            title = f"{column.name} ({len(seen) + 1})"  # The bare name could be either.
            seen.add(title)
        else:
            title = _numbered(column.name, seen)
        spellings = [
            column.name,
            *column.aliases,
            *(_numbered(a, seen_plain) for a in column.aliases),
        ]
        spellings += [without_unit(spelling) for spelling in spellings]
        is_generic = column.bare in GENERIC and (column.bare != "state" or column in numeric)
        is_only = numeric == [column] or (is_generic and not numeric)
        for number, key in enumerate(names):
            aliases = [f"{key} {spelling}" for spelling in spellings]
            aliases += [key] if is_only or is_generic else []
            if len(names) == 1:
                aliases += [title, *spellings]
                label = key if key and is_generic else title
            else:
                label = key if is_only else f"{key} {title}"
                aliases.append(label)
            offers.append(Offer(label, frozenset(map(folded, aliases)), own[number], number))
    return offers


def _numbered(name: str, seen: set[str]) -> str:
    title = name if name not in seen else f"{name} ({len(seen) + 1})"
    seen.add(title)
    return title


def _by_group(column: Column, group: Ints, count: int) -> list[Column]:
    """The column as each series sees it, so that a switch's `on` costs no sensor its numbers."""
    if count == 1 or not (column.bare in GENERIC or has_numbers(column)):
        return [column] * count
    numbers = np.bincount(group, is_number(column), count)
    is_text = 2 * numbers < np.bincount(group, ~column.missing, count)
    if is_text.all() or not is_text.any():
        return [column] * count
    texts, figures = _only(column, is_text[group]), _only(column, ~is_text[group])
    return [texts if own else figures for own in is_text]


def _only(column: Column, where: Bools) -> Column:
    typed = None if column.typed is None else np.where(where, column.typed, np.nan)
    return replace(column, text=pc.if_else(where, column.text, ""), typed=typed)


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
    column = offer.column
    unit = in_header(column.name, configured)
    unit = in_columns(sheet, unit_columns(column, roles.rest), rows, unit, offer.label)
    if unit is None and column.bare in GENERIC:
        unit = in_header(offer.label, configured)
    if unit is None and column.words & GENERIC:
        unit = in_description(roles.rest, rows)
    unit = unit or in_legend(sheet, column.name, configured)
    return unit or (in_header(sheet.title, configured) if column.bare in GENERIC else None)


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
