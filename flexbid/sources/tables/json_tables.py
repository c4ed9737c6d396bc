"""Finding what is tabular in a JSON document: records, parallel arrays, pairs and maps."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from flexbid.errors import SourceError
from flexbid.sources.limits import MAX_JSON_VALUES
from flexbid.sources.tables.headers import is_time
from flexbid.sources.tables.sheet import words

Node = Any
IsAxis = Callable[[str, Node], bool]
"""Whether a field's name and value make rows of what holds it, as a time does."""

UNNAMED = ""
_ANY_DAY = {"yesterday", "today", "tomorrow"}
_TIME_NAME = re.compile(r"time|date|epoch|unix|start|end|from|\b(ts|dt|t|x|at|index|to)\b")
_PLACE = re.compile(r"(?i)coord|bbox|location|position|^columns$")
_PROBES = 20


@dataclass(frozen=True)
class Place:
    path: tuple[str | int, ...] = ()
    scope: tuple[tuple[int, dict[str, Node]], ...] = ()
    """The objects on the way, each with the length of its path."""
    axes: dict[str, list[Node]] | None = None
    """The nearest arrays of times."""
    times: dict[str, Node] | None = None
    """The times of the record that this is part of."""

    def at(self, step: str | int) -> "Place":
        return replace(self, path=(*self.path, step))

    @property
    def table(self) -> tuple[str, ...]:
        """The lists of several meters, pages or days make one table."""
        steps = [step for step in self.path if isinstance(step, str)]
        return tuple(step for step in steps if step not in _ANY_DAY and not is_dated_key(step))

    def __str__(self) -> str:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return "".join(steps).removeprefix(".")


@dataclass(frozen=True)
class Part:
    """The rows of one list."""

    place: Place
    columns: dict[str, list[Node]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def is_dated_key(text: str) -> bool:
    return is_time(text) or bool(re.fullmatch(r"(19|20)\d{6}[T:_]?\d{2,6}Z?", text))


def is_time_field(name: str, value: Node) -> bool:
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is float or type(value) is int or (type(value) is str and value.isdecimal()):
        # A number is a time only where its name says so, or where it has none.
        is_named = name == UNNAMED or _TIME_NAME.search(" ".join(words(name)))
        is_ms = not isinstance(value, str) and 1e12 < value < 3e12  # As text it may be an id.
        return bool(is_named) and (is_ms or is_dated_key(str(value).partition(".")[0]))
    return type(value) is str and is_dated_key(value)


def flattened(record: dict[str, Node], prefix: str = "") -> dict[str, Node]:
    """Its single values, with those of the objects within as `outer.inner`."""
    flat: dict[str, Node] = {}
    for name, value in record.items():
        if type(value) is dict:
            if not is_dated_key(next(iter(value), "")):
                flat |= flattened(value, f"{prefix}{name}.")
        elif type(value) is not list:
            flat[prefix + name] = value
    return flat


def find_parts(node: Node, place: Place, is_axis: IsAxis) -> Iterator[Part]:
    if node and type(node) is dict:
        yield from _in_object(node, place, is_axis)
    elif node and type(node) is list:
        yield from _in_list(node, place, is_axis)


def _in_list(items: list[Node], place: Place, is_axis: IsAxis) -> Iterator[Part]:
    first = next((item for item in items if item is not None), None)
    if type(first) is list and first and _is_flat(first):
        yield from _rows(items, place, is_axis)
        return
    probes = [flattened(item) for item in items[:_PROBES] if type(item) is dict]
    axes = {name for probe in probes for name, value in probe.items() if is_axis(name, value)}
    records: list[dict[str, Node]] = []
    if probes and (axes or place.times):
        for at, item in enumerate(items):
            if item is not None and type(item) is not dict:
                raise SourceError(f"{place.at(at)}: it is no record, as those beside it are.")
        records = [flattened(item or {}) for item in items]
        # A time of day or a channel takes its date from the record that holds it.
        held = {} if axes else place.times or {}
        own = _columns(records)
        times = {f"{n} date" if n in own else n: [t] * len(items) for n, t in held.items()}
        yield Part(place, times | own)
    for at, item in enumerate(items):
        if type(item) is list or (type(item) is dict and (not records or _has_rows(item))):
            own_times = {n: records[at].get(n) for n in sorted(axes)} if records else None
            inner = replace(place.at(at), times=own_times or place.times)
            yield from find_parts(item, inner, is_axis)


def _in_object(node: dict[str, Node], place: Place, is_axis: IsAxis) -> Iterator[Part]:
    keys = list(node)
    if 2 * sum(is_axis(UNNAMED, key) for key in keys[:_PROBES]) > len(keys[:_PROBES]):
        yield from _map(keys, list(node.values()), place, is_axis)
        return
    if _is_flat(list(node.values())) and (times := _from_start(keys, place)):
        yield Part(place, {"time": times, UNNAMED: list(node.values())})
        return
    place = replace(place, scope=(*place.scope, (len(place.path), node)))
    arrays = {n: v for n, v in node.items() if type(v) is list and v and _is_flat(v)}
    axes = {n: v for n, v in arrays.items() if any(is_axis(n, cell) for cell in v[:_PROBES])}
    place = replace(place, axes=axes or place.axes)
    if place.axes and (others := {n: v for n, v in arrays.items() if n not in axes} or axes):
        axis, count = max(((n, len(v)) for n, v in place.axes.items()), key=lambda a: a[1])
        for name, cells in (axes | others).items():
            if len(cells) != count and not _PLACE.search(name) and (axes or 2 * len(cells) > count):
                raise SourceError(
                    f"{place.at(name)}: it has {len(cells)} values and {axis!r} has {count}, so "
                    "they cannot be paired. Fetch the file again."
                )
        if fitting := {n: v for n, v in others.items() if len(v) == count and n != "columns"}:
            yield Part(place, place.axes | fitting)
    for name, child in node.items():
        if name not in arrays and type(child) in (dict, list):
            yield from find_parts(child, place.at(name), is_axis)


def _map(keys: list[str], values: list[Node], place: Place, is_axis: IsAxis) -> Iterator[Part]:
    records = [flattened(v) if type(v) is dict else {UNNAMED: v} for v in values]
    if not any(type(value) is list for value in values):
        own = _columns(
            [{} if v is None and len(keys) > 1 else r for v, r in zip(values, records, strict=True)]
        )
        yield Part(place, {"time key" if "time" in own else "time": list(keys)} | own)
    for key, value in zip(keys, values, strict=True):
        if type(value) is list or (type(value) is dict and _has_rows(value)):
            yield from find_parts(value, replace(place.at(key), times={"date": key}), is_axis)


def _rows(items: list[Node], place: Place, is_axis: IsAxis) -> Iterator[Part]:
    """Lists of cells, named by a first row or by a list beside them."""
    rows = [item if type(item) is list else [item] for item in items]
    beside = place.scope[-1][1] if place.scope else {}
    lists = [beside.get(name) for name in ("columns", "fields", "header", "headers")]
    names = next((own for own in lists if type(own) is list and len(own) == len(rows[0])), None)
    if names is None and len(rows) > 1 and all(type(c) is str and not is_time(c) for c in rows[0]):
        names, rows = rows[0], rows[1:]
    width = len(rows[0])
    if names is None:
        axis = next((at for at, cell in enumerate(rows[0]) if is_axis(UNNAMED, cell)), None)
        if axis is None:
            return
        names = [UNNAMED if width == 2 else f"column {at + 1}" for at in range(width)]
        names[axis] = "time"
    names = [str(n.get("name", n.get("id")) if type(n) is dict else n) for n in names]
    index = place.axes if place.axes and len(next(iter(place.axes.values()))) == len(rows) else {}
    if not index and not any(map(is_axis, names, rows[0])):
        return
    for at, row in enumerate(rows, len(items) - len(rows)):
        if len(row) != len(names) or not _is_flat(row):
            raise SourceError(
                f"{place.at(at)}: it is not a row of {len(names)} values. Correct it."
            )
    yield Part(place, index | dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)))


def _from_start(keys: list[str], place: Place) -> list[Node] | None:
    """Keys that count the seconds from a `start` around them, as data loggers write."""
    if not all(key.isdecimal() and len(key) < 9 for key in keys):
        return None
    seconds = list(map(int, keys))
    starts = [v for _, node in place.scope for name, v in node.items() if name.lower() == "start"]
    # Smaller steps are more likely to count periods or minutes.
    if not starts or len(keys) < 2 or max(seconds) - min(seconds) < 200 * (len(keys) - 1):
        return None
    try:
        start = datetime.fromisoformat(starts[-1])
    except (TypeError, ValueError):
        return None
    return [(start + timedelta(seconds=each)).isoformat() for each in seconds]


def _columns(records: list[dict[str, Node]]) -> dict[str, list[Node]]:
    names = dict.fromkeys(name for record in records for name in record)
    check_size(len(records), len(names))
    return {name: [record.get(name) for record in records] for name in names}


def check_size(rows: int, columns: int) -> None:
    """Records that share no names make a table far larger than the file."""
    if rows * columns > MAX_JSON_VALUES:
        raise SourceError(
            f"a list: its {rows:,} records and {columns:,} names make more than the limit of "
            f"{MAX_JSON_VALUES:,} cells. Split the file."
        )


def _is_flat(items: list[Node]) -> bool:
    return not {dict, list} & set(map(type, items))


def _has_rows(record: dict[str, Node]) -> bool:
    return is_dated_key(next(iter(record), "")) or any(
        type(value) is list or (type(value) is dict and _has_rows(value))
        for value in record.values()
    )
