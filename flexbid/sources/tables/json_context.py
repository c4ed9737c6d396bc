"""What the objects around a JSON list say of it: its units, its zone and whose it is."""

import re
from collections.abc import Iterator

from flexbid.sources.tables.headers import offset_name
from flexbid.sources.tables.json_tables import Node, Part, flattened, is_time_field
from flexbid.sources.tables.keys import is_naming
from flexbid.sources.tables.sheet import folded

_UNIT = ("unit", "units", "uom", "unitofmeasurement", "unitofmeasure", "measurementunit")
_SYSTEMS = {"", "metric", "imperial", "si", "us", "uk", "standard"}
_ZONE = ("timezone", "tz", "tzid", "timezoneid", "timezonename", "ianatimezone")
_SMALL = 200
"""An object with more entries than this holds data, and no description."""


def _objects(node: dict[str, Node], name: str = "") -> Iterator[tuple[str, dict[str, Node]]]:
    yield name, node
    for key, child in node.items() if len(node) <= _SMALL else ():
        if type(child) is dict:
            yield from _objects(child, key)


def _field(node: dict[str, Node], names: tuple[str, ...]) -> Node:
    fields = node.items() if len(node) <= _SMALL else ()
    return next((v for n, v in fields if folded(n) in names and type(v) not in (dict, list)), None)


def _unit(node: dict[str, Node], names: tuple[str, ...] = _UNIT) -> str | None:
    unit = _field(node, names)
    return unit if type(unit) is str and unit.lower() not in _SYSTEMS else None


def own_unit(part: Part, name: str) -> str | None:
    """From `power_unit`, `"units": {"power": ...}` or `"power": {"unit": ...}`, nearest first."""
    leaf = name.rpartition(".")[2]
    tables = {"", *map(folded, part.place.table)}
    for _, around in reversed(part.place.scope):
        if unit := _unit(around, tuple(folded(leaf) + suffix for suffix in _UNIT[:2])):
            return unit
        units = set()
        for key, node in _objects(around):
            found = re.fullmatch(r"(.*?)units?", folded(key))
            if found and found[1] in tables and type(node.get(leaf)) is str:
                return str(node[leaf])
            # An object with lists of its own is another table.
            if key == leaf and not any(type(child) in (dict, list) for child in node.values()):
                units.add(_unit(node))
        if len(units := units - {None}) == 1:
            return units.pop()
    return None


def shared_unit(part: Part) -> str | None:
    for _, around in reversed(part.place.scope):
        about = [v for n, v in around.items() if re.match("(?i)meta|header|info", n)]
        for node in (around, *(each for each in about if type(each) is dict)):
            if found := _unit(node):
                return found
    return None


def stated(part: Part, names: tuple[str, ...]) -> Node:
    """The nearest field of one of these names. Several that are as near must agree."""
    for _, around in reversed(part.place.scope):
        if (own := _field(around, names)) is not None:
            return own
        if found := {_field(node, names) for _, node in _objects(around)} - {None}:
            return found.pop() if len(found) == 1 else None
    return None


def zone(part: Part) -> str | None:
    """An offset comes first: services that give both write all their times with that offset."""
    offset_s = stated(part, ("utcoffsetseconds",))
    if type(offset_s) is int:
        return offset_name(offset_s)
    name = stated(part, _ZONE)
    if type(name) is not str:
        return None
    if fixed := re.fullmatch(r"Etc/GMT([+-]\d\d?)", name):  # These count westwards.
        return offset_name(-3600 * int(fixed[1]))
    return re.sub(r"^(?=[+-]\d)", "UTC", " ".join(name.split()))


def owners(parts: list[Part], axis: str) -> list[str] | None:
    """A name for each list, unless they are pages or days of the same series."""
    fields = [_about(part) for part in parts]
    shared = [name for name in fields[0] if all(name in own for own in fields)]
    options = {name: [str(own[name]) for own in fields] for name in shared}
    named = [n for n in shared if is_naming(n) or folded(n).endswith(("type", "name", "label"))]
    # A day's or a page's own id names no meter.
    is_dated = any(part.place.times for part in parts)
    times = [set(map(str, part.columns.get(axis, ()))) for part in parts]
    overlap = sum(map(len, times)) >= 1.25 * len(set().union(*times))
    if is_dated and not overlap:
        return None
    chosen: list[list[str]] = []
    for name in [*named, *(n for n in shared if overlap and type(fields[0][n]) is str)]:
        if _count([*chosen, options[name]]) > max(_count(chosen), 1):
            chosen.append(options[name])
    if chosen:
        return [" ".join(names) for names in zip(*chosen, strict=True)]
    if overlap and not any(map(is_naming, parts[0].columns)):
        return [str(part.place) for part in parts]
    return next((options[name] for name in named if type(fields[0][name]) is str), None)


def _count(columns: list[list[str]]) -> int:
    return len(set(zip(*columns, strict=True)))


def _about(part: Part) -> dict[str, Node]:
    """The fields of the list items that it lies in."""
    path = part.place.path
    start = next((at for at, step in enumerate(path) if isinstance(step, int)), len(path))
    fields: dict[str, Node] = {}
    for depth, node in part.place.scope:
        if depth > start:
            fields |= flattened(node)
    return {
        name: value
        for name, value in fields.items()
        if value is not None and not is_time_field(name, value) and "unit" not in name.lower()
    }
