"""From a file to its series."""

from collections import defaultdict
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexbid.arrays import Floats, Ints
from flexbid.errors import SourceError
from flexbid.settings import suggest
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.settings import Source
from flexbid.sources.tables.choice import (
    Offer,
    as_configured,
    contradicts,
    list_offers,
    split_rows,
    unit_of,
)
from flexbid.sources.tables.numbers import is_numeric, read_numbers
from flexbid.sources.tables.opening import open_tables
from flexbid.sources.tables.periods import Periods, read_periods
from flexbid.sources.tables.roles import assign_roles, unfold_days
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.units import is_known, is_unit


@dataclass(frozen=True)
class _Piece:
    """The filled rows of one series in one sheet."""

    sheet: Sheet
    column: Column
    unit: str | None
    periods: Periods
    rows: Ints
    values: Floats


def read_table(content: bytes, file: str, source: Source, zone: ZoneInfo) -> Found:
    """The series in `source.columns`, or else all. `zone` only says where the market's days end."""
    sheets = open_tables(content, file, source)
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    labels: list[str] = []
    for sheet in sheets:
        for label, piece in _read_sheet(sheet, source, zone, labels):
            pieces[label].append(piece)
    for name in source.columns:
        if name not in pieces and any(len(sheet.lines) for sheet in sheets):
            raise sheets[0].error(f"there is no column {name!r}. {suggest(name, labels)}")
    series = [_join(label, own) for label, own in pieces.items()]
    timezone = next((own[0].periods.timezone for own in pieces.values()), None)
    notes = dict.fromkeys(note for sheet in sheets for note in sheet.notes)
    return Found(sheets[0].format, series, timezone, tuple(notes))


def _read_sheet(
    sheet: Sheet, source: Source, zone: ZoneInfo, labels: list[str]
) -> list[tuple[str, _Piece]]:
    """Also adds the labels on offer to `labels`."""
    if not len(sheet.lines):
        if len(sheet.columns) < 2:
            raise sheet.error("this is not a table of periods, nor any other known format.")
        return []
    sheet, minutes_hint = unfold_days(sheet)
    roles = assign_roles(sheet, source)
    keys, group, names = split_rows(sheet, roles, source)
    offers = list_offers(roles, keys, names)
    labels += [offer.label for offer in offers]
    for name in () if source.columns else source.units:
        if not any(offer.answers_to(name) for offer in offers):
            raise sheet.error(f"units names no column {name!r}. {suggest(name, labels)}")
    members = pd.Series(group).groupby(group).indices
    numbers: dict[Column, Floats] = {}
    filled = np.zeros(len(group), bool)
    chosen = []
    for label, offer in _choose(sheet, offers, source):
        rows = np.asarray(members[offer.group])
        rows = rows[~offer.column.missing[rows]]
        own = source.units.get(label)
        if not source.columns:
            own = next((u for name, u in source.units.items() if offer.answers_to(name)), None)
        configured = own or source.unit
        unit = as_configured(unit_of(sheet, roles, offer, rows, configured), configured) or own
        if unit is not None and not is_known(unit):
            cause = f"{offer.label!r} is in {unit}, which is no power, energy or price in EUR."
            if source.columns:
                raise sheet.error(
                    f'{cause} Choose another in columns, or set unit = "number" for a driver.'
                )
            sheet.notes.append(f"{cause} It is left out.")
            continue
        if contradicts(unit, configured, bool(source.columns or own)):
            raise sheet.error(
                f"{offer.label!r} is in {unit}, but unit is set to {configured}. "
                "Correct or remove unit, or give each column its own under units."
            )
        if offer.column not in numbers:
            try:
                numbers[offer.column] = read_numbers(sheet, offer.column, source.decimal)
            except SourceError as error:
                # Weather that nobody asked for must not cost a file its prices.
                if source.columns or configured or unit is None or is_unit(unit):
                    raise
                sheet.notes.append(f"{offer.label!r} is left out: {error}")
                continue
        filled[rows] = True
        chosen.append((label, offer.column, unit, rows))
    if not chosen and not source.columns and all(o.column.sample for o in offers):
        raise sheet.error(" ".join(["no column holds power, energy or prices.", *sheet.notes]))
    if not chosen:
        return []
    periods = read_periods(sheet, roles, source, zone, group, filled, minutes_hint)
    return [
        (label, _Piece(sheet, column, unit, periods, rows, numbers[column][rows]))
        for label, column, unit, rows in chosen
    ]


def _choose(sheet: Sheet, offers: list[Offer], source: Source) -> list[tuple[str, Offer]]:
    if not source.columns:
        numeric = {column for column in {o.column for o in offers} if is_numeric(column)}
        return [(offer.label, offer) for offer in offers if offer.column in numeric]
    by_alias = defaultdict(list)
    for offer in offers:
        for alias in offer.aliases:
            by_alias[alias].append(offer)
    chosen = []
    for name in source.columns:
        found = by_alias[folded(name)] or [o for o in offers if o.short_label == folded(name)]
        exact = [offer for offer in found if name in (offer.label, offer.column.name)]
        if len(exact or found) > 1:
            held = " and ".join(repr(offer.label) for offer in found)
            raise sheet.error(f"{name!r} could be {held}. Rename one, or be exact in columns.")
        chosen += [(name, offer) for offer in exact or found]
    return chosen


def _join(label: str, pieces: list[_Piece]) -> Labelled:
    """One series in order of time. A repeated row counts once, and a conflicting one is refused."""
    for piece in pieces:
        if piece.unit != pieces[0].unit:
            raise piece.sheet.error(f"{label!r} has another unit in an earlier sheet. Set sheet.")
    start_s = np.concatenate([piece.periods.start_s[piece.rows] for piece in pieces])
    minutes = np.concatenate([piece.periods.minutes[piece.rows] for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    known = [p.periods.published_s[p.rows] for p in pieces if p.periods.published_s is not None]
    published_s = np.concatenate(known) if len(known) == len(pieces) else np.zeros_like(start_s)
    order = np.lexsort((published_s, start_s) if known else (start_s,))
    earlier, later = order[:-1], order[1:]
    is_repeat = (start_s[earlier] == start_s[later]) & (minutes[earlier] == minutes[later])
    differs = is_repeat & (values[earlier] != values[later])
    is_update = differs & (published_s[earlier] < published_s[later])
    overlaps = ~is_repeat & (start_s[earlier] + minutes[earlier] * 60 > start_s[later])
    for clash, cause, remedy in (
        (differs & ~is_update, "differs from the value for that period in", "set series_column"),
        (overlaps, "is for a period that overlaps the one in", "correct period_minutes"),
    ):
        if clash.any():
            (other, at), (piece, row) = (
                _locate(pieces, s[clash.argmax()]) for s in (earlier, later)
            )
            place = other.sheet.place(other.sheet.lines[at])
            if other is not piece:
                place, remedy = f"sheet {other.sheet.name!r}, {place}", "set sheet"
            raise piece.sheet.cell_error(
                row, piece.column, f"{cause} {place}. Remove one, or {remedy} in [[sources]]."
            )
    if is_update.any():
        pieces[0].sheet.notes.append(f"Where {label!r} has several versions, the last is read.")
    kept = np.delete(order, np.flatnonzero(is_repeat & ~is_update) + 1)
    kept = np.delete(kept, np.flatnonzero(np.diff(start_s[kept]) == 0))
    published = published_s[kept] if len(known) == len(pieces) else None
    return Labelled(
        label,
        None,
        pieces[0].unit,
        start_s[kept],
        minutes[kept],
        values[kept],
        published_s=published,
    )


def _locate(pieces: list[_Piece], position: int) -> tuple[_Piece, int]:
    for piece in pieces:
        if position < len(piece.rows):
            break
        position -= len(piece.rows)
    return piece, int(piece.rows[position])
