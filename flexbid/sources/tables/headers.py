"""The names of a table's columns, from one header row or several."""

import re
from itertools import combinations, pairwise

from flexbid.sources.tables.column_units import spelled_unit, states_unit
from flexbid.sources.tables.spelling import is_dated, stated_zone
from flexbid.sources.units import driver_unit, stated_unit

COMMENT = r"^(#($|[^N])|#N[^/V]|//)"
FIGURE = re.compile(r"[-+]?[\d.,]+")
_MAX_ROWS = 8
_NO_NAME = re.compile(r"(?i)\W*|[(\[].*|utc|ce[s/cet]*t|local|units?|unidad|[ydta]{2,4}\W?mm.*")
"""What stands over the dates in a row of units, as opposed to a header."""
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|[mk]?(V|VA|[Vv][Aa][Rr]h?|Hz|Pa)|hPa|mm|Volts|deg|°|EUR|€")
_STATISTIC = re.compile(
    r"(?i)avg|average|mean|sum|tot|total|min|max|smp|sample|inst|counter|analog|instantaneous"
)


def is_time(cell: str) -> bool:
    return is_dated(cell) or bool(re.fullmatch(r"[12]\d{9}(000)*", cell))  # Or a Unix time.


def offset_name(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" if offset_s else "UTC"


def title_of(rows: list[list[str]]) -> str:
    """A title may be a small table itself, whose offset is then put in words."""
    lines = [" ".join(row) for row in rows]
    for names, cells in pairwise(rows):
        offset = dict(zip(names, cells, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}", offset) and cells is rows[-1]:
            lines.insert(0, f"Time zone: {offset_name(int(offset))}")
    return "\n".join(lines)


def header_rows(head: list[list[str]], dated: int | None) -> tuple[int, int]:
    """Where the header begins and where the data does. They are equal if there is no header."""
    filled = [sum(map(bool, row)) for row in head]
    has_figures = [any(map(FIGURE.fullmatch, row)) for row in head]
    if dated is None:
        top = next((n for n, count in enumerate(filled) if count >= max(filled) - 1 > 0), 0)
        top = filled.index(max(filled)) if filled[top] < 2 else top
        return top, top + 1
    is_data = [len(row) > dated and is_time(row[dated]) for row in head]
    # A title may hold a date too, but no readings.
    first = next(
        (n for n in range(len(head)) if is_data[n] and has_figures[n]), is_data.index(True)
    )
    while first and is_data[first - 1]:
        first -= 1
    above = [n for n in range(first) if len(head[n]) > 1 and any(head[n][1:])]
    above = [n for n in above if not re.match(COMMENT, head[n][0])] or above
    if not above:
        return first, first
    top = above.pop()
    while above:
        is_pair = above[-1] == top - 1 and filled[top - 1] >= max(filled[top], len(head[top]) - 1)
        if is_pair and not has_figures[top] and _NO_NAME.fullmatch("".join(head[top][dated:][:1])):
            return top - 1, top + 1
        # A first row with a mistyped date is not the header.
        if not has_figures[top] or filled[above[-1]] < filled[top]:
            break
        top = above.pop()
    return top, top + 1


def plain_names(header: list[list[str]], width: int) -> list[str]:
    """From a row of names, and perhaps one of units."""
    names = [" ".join(cell.split()) for cell in header[0]] if header else [""] * width
    names[0] = names[0].removeprefix("# ")
    for at, unit in enumerate(header[1][: len(names)] if len(header) > 1 else ()):
        if unit.strip("-"):
            names[at] += f" [{unit.strip('[]()')}]"
    return [name or f"column {at}" for at, name in enumerate(names, 1)]


def widen(
    head: list[list[str]], lines: list[int], dated: int, top: int, first: int
) -> tuple[int, int]:
    """The header with the rows that adjoin it, which may be more of it or a title."""
    while first < len(head) - 1 and first - top < _MAX_ROWS:
        row = head[first]
        is_serials = all(len(c) > 5 and c.isdecimal() for c in row if FIGURE.fullmatch(c))
        is_words = is_serials and not re.search(r"\d", "".join(row[dated:][:1]))
        if not is_words or re.match(COMMENT, row[0]) or any(map(is_time, row[:dated])):
            break
        first += 1
    while top and first - top < _MAX_ROWS and lines[top - 1] == lines[top] - 1:
        if re.match(COMMENT, head[top - 1][0]) or not any(head[top - 1][1:]):
            break
        top -= 1
    return top, first


def stacked_names(
    block: list[list[str]], main: int, plain: list[str], data: list[list[str]], dated: int
) -> list[str]:
    """Named by the rows that tell the columns apart. `plain` is what row `main` calls them."""
    width = max(len(plain), *(len(row) for row in block[main:]))
    plain = plain + [f"column {at + 1}" for at in range(len(plain), width)]
    rows = [[" ".join(c.split()) for c in row[:width]] + [""] * (width - len(row)) for row in block]
    values = [at for at in range(width) if at != dated and _holds_readings(data, at, rows)]
    if not values:
        return plain
    # A title's row has a label in front, and does not span the table.
    kept = [
        n
        for n, row in enumerate(rows)
        if any(row[at].strip("-=_*") for at in values)
        and (n >= main or _NO_NAME.fullmatch(row[dated]) or _spans(row, values, rows[main]))
    ]
    if kept in ([main], []) and not any(row[dated] for row in rows[main + 1 :]):
        return plain
    is_pair = all(rows[main][at] != plain[at] for at in values) and len(rows) == main + 2
    if (
        is_pair
        and kept == [main, main + 1]
        and len({rows[main][at] for at in values} - {""}) == len(values)
    ):
        return plain  # Names above their units.
    units = [n for n in kept if _is_units(rows[n], values)]
    naming = [n for n in kept if n not in units]
    if not naming:
        return plain
    # Merged cells leave their text in the first column alone.
    spread = {n: _spread(rows[n], values) if n < naming[-1] else rows[n] for n in naming}
    ranked = sorted(naming, key=lambda n: (_is_vague(rows[n], values), n != main, -n))
    choices = (c for size in (1, 2, 3) for c in combinations(ranked, size))
    chosen = sorted(max(choices, key=lambda c: _merit(c, rows, spread, values)))
    names = list(plain)
    for at in range(width):
        if at not in values:
            names[at] = _other_name([row[at] for row in rows], main, kept, plain[at])
            continue
        name = " ".join(dict.fromkeys(filter(None, (spread[n][at] for n in chosen))))
        name = name or next((rows[n][at] for n in ranked if rows[n][at]), f"column {at + 1}")
        stated = [rows[n][at].strip("[]()") for n in (*units, main + 1) if n in units]
        stated += [driver_unit(rows[n][at]) or stated_unit(rows[n][at]) or "" for n in naming]
        unit = next((text for text in stated if text.strip("-")), None)
        is_said = states_unit(name) and not any(rows[n][at].strip("-") for n in units)
        names[at] = f"{name} [{unit}]" if unit and not is_said else name
    return names


def _holds_readings(data: list[list[str]], at: int, header: list[list[str]]) -> bool:
    cells = [row[at] for row in data if len(row) > at and row[at]]
    if not cells:
        return any(row[at] for row in header)
    is_calendar = re.fullmatch(r"(?i)hour|hora|period|periodo|minute|min|he", header[-1][at])
    return not is_calendar and any(FIGURE.fullmatch(c) and not is_time(c) for c in cells)


def _spans(row: list[str], values: list[int], main: list[str]) -> bool:
    if _is_vague(main, values) and not main[0]:
        return True
    return (all(row[at] for at in values) and (len(values) > 1 or not main[0])) or (
        len({main[at] for at in values}) < len(values) and bool(row[values[0]])
    )


def _is_units(row: list[str], values: list[int]) -> bool:
    cells = [row[at] for at in values if row[at].strip("-")]
    # A letter alone is as likely to name a building, unless it stands under the names.
    is_placed = _NO_NAME.fullmatch(row[0]) and set(cells) <= {"V", "A", "K", "C", "F"} != {"A"}
    known = [c for c in cells if (spelled_unit(c) and c not in "CFK") or _OTHER_UNIT.fullmatch(c)]
    is_short = all(len(c) <= 10 and not FIGURE.fullmatch(c) for c in cells if c not in known)
    return bool(cells) and is_short and (3 * len(known) >= len(cells) or bool(is_placed and known))


def _is_vague(row: list[str], values: list[int]) -> bool:
    """Whether it holds statistics or serial numbers, which name a series only at a pinch."""
    cells = [row[at] for at in values if row[at]]
    return all(_STATISTIC.fullmatch(c) or FIGURE.fullmatch(c) or spelled_unit(c) for c in cells)


def _spread(row: list[str], values: list[int]) -> list[str]:
    row = list(row)
    for at in values:
        row[at] = row[at] or (row[at - 1] if at - 1 in values else "")
    return row


def _merit(
    chosen: tuple[int, ...],
    rows: list[list[str]],
    spread: dict[int, list[str]],
    values: list[int],
) -> tuple[int, bool, int]:
    """The most columns told apart, by rows that say something, and by the fewest."""
    names = {tuple(spread[n][at] for n in chosen) for at in values}
    is_telling = not all(_is_vague(rows[n], values) for n in chosen)
    is_statistic = all(_STATISTIC.fullmatch(rows[n][at] or "sum") for n in chosen for at in values)
    return len(names), is_telling or not is_statistic, -len(chosen)


def _other_name(cells: list[str], main: int, kept: list[int], plain: str) -> str:
    """Of a column of times or text, with any zone or pattern that another row gives it."""
    order = [*(n for n in range(len(cells)) if n > max(kept)), main, *kept[::-1]]
    named = [cells[n] for n in order if not _NO_NAME.fullmatch(cells[n]) and cells[n] != "TS"]
    name = next((cell for cell in named if not stated_zone(cell) or "/" not in cell), plain)
    hints = [cells[n] for n in kept if cells[n].strip("-") and cells[n].strip("[]()") not in name]
    hints = [c for c in hints if stated_zone(c) or re.search(r"(?i)[ydta]{2}\W?mm|mm\Wdd", c)]
    return name + "".join(f" [{hint.strip('[]()')}]" for hint in hints)
