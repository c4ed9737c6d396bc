"""From a file to its series."""

from collections import defaultdict
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexbid.arrays import Floats
from flexbid.errors import SourceError
from flexbid.settings import suggest
from flexbid.sources.labelled import Found
from flexbid.sources.settings import Source
from flexbid.sources.tables.areas import with_areas
from flexbid.sources.tables.choice import (
    Offer,
    as_configured,
    contradicts,
    list_offers,
    unit_of,
)
from flexbid.sources.tables.keys import split_rows
from flexbid.sources.tables.numbers import is_numeric, read_numbers
from flexbid.sources.tables.opening import open_tables
from flexbid.sources.tables.periods import read_times
from flexbid.sources.tables.products import by_delivery
from flexbid.sources.tables.roles import assign_roles, unfold_days
from flexbid.sources.tables.series import Cells, to_series
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.units import is_known, is_unit


def read_table(content: bytes, file: str, source: Source, zone: ZoneInfo) -> Found:
    """The series in `source.columns`, or else all. `zone` only says where the market's days end."""
    sheets = open_tables(content, file, source)
    held: dict[str, list[Cells]] = defaultdict(list)
    labels: list[str] = []
    key = folded(source.series_column or "")
    is_keyed = [any(folded(c.name) == key for c in sheet.columns) for sheet in sheets]
    for sheet, has_key in zip(sheets, is_keyed, strict=True):
        is_wide = any(is_keyed) and not has_key  # Of several tables, one may be long.
        own = source.model_copy(update={"series_column": None}) if is_wide else source
        for cells in _read_sheet(sheet, own, zone, labels):
            held[cells.label].append(cells)
    for name in source.columns:
        is_idle = source.take_turns and held  # A weekend has no rows of the day tariff.
        if name not in held and not is_idle and any(len(sheet.lines) for sheet in sheets):
            raise sheets[0].error(f"there is no column {name!r}. {suggest(name, labels)}")
    series = to_series(held, source)
    timezone = next((own[0].times.timezone for own in held.values()), None)
    notes = dict.fromkeys(note for sheet in sheets for note in sheet.notes)
    warnings = dict.fromkeys(warning for sheet in sheets for warning in sheet.warnings)
    return Found(sheets[0].format, series, timezone, tuple(notes), tuple(warnings))


def _read_sheet(sheet: Sheet, source: Source, zone: ZoneInfo, labels: list[str]) -> list[Cells]:
    """Also adds the labels on offer to `labels`."""
    sheet, source = by_delivery(sheet, source)
    if not len(sheet.lines):
        if len(sheet.columns) < 2:
            raise sheet.error("this is not a table of periods, nor any other known format.")
        return []
    sheet, minutes_hint = unfold_days(sheet)
    roles = assign_roles(sheet, source)
    keys, group, names = split_rows(sheet, roles, source)
    offers = with_areas(list_offers(roles, keys, group, names), sheet, keys, group, source)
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
        chosen.append((label, offer, unit, unit or configured, rows))
    if not chosen and not source.columns and all(o.column.sample for o in offers):
        remedy = 'Set unit = "number" in [[sources]] to take numbers as they are, or separator.'
        raise sheet.error(
            " ".join(["no column holds power, energy or prices.", *sheet.notes, remedy])
        )
    if not chosen:
        return []
    times = read_times(sheet, roles, source, zone, group, filled, minutes_hint)
    found = []
    for label, offer, stated, unit, rows in chosen:
        rows = rows[np.argsort(times.at_s[rows], kind="stable")]
        values = numbers[offer.column][rows]
        found.append(
            Cells(label, offer.area, sheet, offer.column, stated, unit, times, rows, values)
        )
    return found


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
