"""Which columns name things, and which of them tell a long table's series apart."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from flexbid.arrays import Ints
from flexbid.sources.settings import Source
from flexbid.sources.tables.column_units import GENERIC, is_about_units, states_unit
from flexbid.sources.tables.numbers import has_numbers, is_numeric
from flexbid.sources.tables.roles import Roles
from flexbid.sources.tables.sheet import Column, Sheet, distinct, folded, words

_KEYS = {"series", "serie", "name", "nombre", "variable", "id", "meter", "meter id", "cups"}
_KEYS |= {"contador", "asset", "asset id", "site", "site id", "area", "price area", "zone"}
_KEYS |= {"zona", "sequence", "series id", "device id", "sensor id", "plant", "geoid"}
_THINGS = {"register", "channel", "device", "sensor", "entity", "inverter", "station", "zahler"}
_THINGS |= {"location", "account", "customer", "municipality", "channel name", "device name"}
"""Like most of `_KEYS`, these head a thing's readings as often as its name."""
_IDENTIFIER = re.compile(
    r"(.* )?(ean|gsrn|mpan|mprn|mpxn|msn|nmi|cups|pod|prm|pdl|malo|melo|obis|uuid|guid|m ?rid|sn"
    r"|s n|serial|identifier|identifiant)( (code|core|kennzahl))?"
    r"|(.* )?(id|ids|geoid)|id .*|.+ (no|nr|num|number)|(numero|num|n|no) (de )?(serie|contador)"
    r"|.*(nummer|postcode|post code|postal code|zip code|zipcode|metering ?point|zahlpunkt)"
    r"|(meter|site|station|area|municipality|grid area|plant|device) code|codigo .*"
    r"|zip|plz|lat|lon|latitude|longitude"
)
_LOOSE = re.compile(r"id .*|.* (id|no|num|number)")
"""These may as well be an intraday price, a load in Norway or a count."""
_WITH_DECIMALS = re.compile(r"obis.*|lat(itude)?|lon(gitude)?")
_NEVER_ONE_SERIES = {"entity", "statistic", "sensor", "obis", "channel"}
_REMARKS = {"status", "quality", "flag", "estado", "calidad", "metodo", "comment", "comments"}
_REMARKS |= {"note", "notes", "situation", "version", "revision"}
_CODE = re.compile(r"\d+(\.0)?|\d+(\.\d+){2,}")
_LONG_CODE = re.compile(r"\d{8,}|0\d{3,}|\d([.,]\d+)?E\+1\d")
"""The last is what a spreadsheet makes of a long number."""


def is_naming(name: str) -> bool:
    """Whether a field of this name says whose readings these are."""
    bare = " ".join(words(name))
    return bare in _KEYS | _THINGS or bool(_IDENTIFIER.fullmatch(bare))


def split_rows(sheet: Sheet, roles: Roles, source: Source) -> tuple[list[Column], Ints, list[str]]:
    """The columns that hold names and no values, each row's series, and the series' names."""
    wanted = set(map(folded, source.columns))
    rest = [c for c in roles.rest if c.sample and folded(c.name) not in wanted]
    rest = [c for c in rest if not is_about_units(c)]
    figures = [c for c in roles.rest if is_numeric(c)]
    if not source.series_column and all(c in figures and states_unit(c.name) for c in rest):
        return [], np.zeros(len(sheet.lines), np.int64), [""]  # Spares comparing all the times.
    when = _codes(c for c in (roles.stamp, roles.time, roles.number, roles.fraction) if c)
    identifiers = [c for c in rest if _is_identifier(c, figures, when)]
    if source.series_column:
        keys = [sheet.column(source.series_column)]
    else:
        values = [c for c in figures if c not in identifiers]
        keys = _find_keys(rest, values, identifiers, when, wanted)
    naming = [c for c in keys if _count(c) > 1] or keys[:1]
    group = _codes(naming, np.zeros(len(sheet.lines), np.int64))
    first = np.unique(group, return_index=True)[1]
    names = [" ".join(filter(None, (c.text[row].as_py() for c in naming))) for row in first]
    return keys + [c for c in identifiers if c not in keys], group, names


def _find_keys(
    rest: list[Column],
    values: list[Column],
    identifiers: list[Column],
    when: Ints,
    wanted: set[str],
) -> list[Column]:
    def tells_apart(column: Column, keys: list[Column]) -> bool:
        """Whether it does so for many rows of the same time."""
        return bool(_groups([*keys, column], when) >= _groups(keys, when) * 1.25)

    nothing = np.zeros_like(when)
    # An id that differs in every row numbers the rows.
    counters = [c for c in identifiers if _count(c) == len(when) > 1]
    rest = [c for c in rest if c not in counters or (c.bare != "id" and not when.any())]
    keys = [c for c in rest if c.bare in _KEYS and c not in values]
    for column in sorted(
        (c for c in rest if c.bare in _KEYS | _THINGS and c in values), key=_count
    ):
        is_asked = any(name.endswith(folded(column.name)) for name in wanted)
        has_others = any(c is not column and c not in keys for c in values)
        if is_asked or not has_others or states_unit(column.name):
            continue
        is_code = all(map(_CODE.fullmatch, column.sample))
        if _count(column) == 1:
            is_key = is_code and bool(column.sample[0].strip("0."))
        else:
            # Where other columns name the series, a name keeps step with them and a reading not.
            known = [*keys, *(c for c in rest if c not in values)]
            is_in_step = _groups([*known, column], nothing) == _groups(known, nothing)
            is_key = tells_apart(column, keys if is_in_step else known)
            is_key = is_key and (is_code or 2 * _count(column) <= len(when))
        if is_key:
            keys.append(column)
    keys.sort(key=rest.index)
    # A name makes a better label than a number does.
    for column in sorted(rest, key=is_numeric):
        if column in keys or column in values or (column.bare in GENERIC and has_numbers(column)):
            continue
        if column.words & _REMARKS:
            continue
        is_key = tells_apart(column, keys)
        if not is_key and (column in identifiers or column.bare in _THINGS):
            # Asked for by its header, a column runs on through a change of meter or tariff.
            is_whole = any(folded(n) in wanted for c in values for n in (c.name, c.bare))
            if is_whole and not column.words & _NEVER_ONE_SERIES and not _alternates(column):
                continue
            is_key = _groups([*keys, column], nothing) > _groups(keys, nothing)
            is_key = (is_key and not column.missing.any()) or _names_the_only(column, keys)
        if is_key:
            keys.append(column)
    return keys


def _alternates(column: Column) -> bool:
    """As it does where several meters log at times of their own."""
    changes = np.count_nonzero(np.diff(_codes([column])))
    return bool(changes > max(4, len(column.text) / 3))


def _names_the_only(column: Column, keys: list[Column]) -> bool:
    """One sensor's history has the label that it would have among others."""
    return not keys and _count(column) == 1 and not is_numeric(column)


def _is_identifier(column: Column, figures: list[Column], when: Ints) -> bool:
    if column.bare in GENERIC or states_unit(column.name):
        return False
    if _IDENTIFIER.fullmatch(column.bare):
        return column not in figures or not (figures == [column] or _reads(column, when))
    if not any(c is not column and not c.is_quoted for c in figures):
        return False
    if column.is_quoted and all(map(str.isdecimal, column.sample)):
        return True
    if not all(map(_LONG_CODE.fullmatch, column.sample)):
        return False
    # A register's reading may be as long, but moves.
    is_too_long = min(map(len, column.sample)) > 12
    return _count(column) == 1 or (is_too_long and 2 * _count(column) <= len(column.text))


def _reads(column: Column, when: Ints) -> bool:
    """Whether numbers under an identifier's name behave as readings do."""
    if _WITH_DECIMALS.fullmatch(column.bare):
        return False
    is_repeated = _groups([column], when) >= _groups([], when) * 1.25
    if any(re.fullmatch(r"-\d+|-?\d+[.,]\d*[1-9]\d*", cell) for cell in column.sample):
        return not (is_repeated and column.bare in _KEYS)
    is_counter = _count(column) == len(when) and column.sample == sorted(
        column.sample, key=_by_size
    )
    is_loose = _LOOSE.fullmatch(column.bare) and column.bare not in _KEYS
    return bool(is_loose and _alternates(column) and not is_repeated and not is_counter)


def _by_size(digits: str) -> tuple[int, str]:
    return len(digits), digits


def _count(column: Column) -> int:
    return len(column.text.unique())


def _groups(columns: list[Column], codes: Ints) -> int:
    return int(_codes(columns, codes).max()) + 1


def _codes(columns: Iterable[Column], codes: Ints | None = None) -> Ints:
    for column in columns:
        texts, which = distinct(pc.utf8_lower(column.text))
        codes = which if codes is None else pd.factorize(codes * len(texts) + which)[0]
    assert codes is not None
    return codes
