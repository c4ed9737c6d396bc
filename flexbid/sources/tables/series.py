"""From the filled rows of a column to a series of periods, by what kind of reading they are."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from flexbid.arrays import Floats, Ints
from flexbid.settings import suggest
from flexbid.sources.labelled import Labelled, Sampled, Samples
from flexbid.sources.plausibility import utc_text
from flexbid.sources.sampling.averaging import to_periods
from flexbid.sources.sampling.shapes import Shape, shape_of
from flexbid.sources.settings import Source
from flexbid.sources.tables.joining import Piece, join
from flexbid.sources.tables.local import NEVER
from flexbid.sources.tables.periods import OUT_OF_STEP, Times
from flexbid.sources.tables.sheet import Column, Sheet, flags, folded
from flexbid.sources.units import PRICE_UNIT, base_unit, is_energy, without_unit

_FEW_ROWS = 2
_DAILY = "is a running total that is read once a day"
_SAMPLES = "set samples = true in [[sources]] if the rows are samples to average."


@dataclass(frozen=True)
class Cells:
    """The filled rows of one series in one sheet, in order of time."""

    label: str
    area: str | None
    sheet: Sheet
    column: Column
    stated_unit: str | None
    unit: str | None
    """The file's, or else the entry's."""
    times: Times
    rows: Ints
    values: Floats

    def warn(self, cause: str) -> None:
        self.sheet.warnings.append(f"{self.sheet.file}: {self.label!r} {cause}")


def to_series(held: dict[str, list[Cells]], source: Source) -> list[Labelled]:
    """Each label's cells, from one sheet or several."""
    totals = _running_totals(held, source)
    found = []
    for label, own in held.items():
        for cells in own:
            if (cells.stated_unit, cells.area) != (own[0].stated_unit, own[0].area):
                raise cells.sheet.error(
                    f"{label!r} has another unit or area in an earlier sheet. Set sheet."
                )
        kinds = [Sampled.TOTAL if label in totals else _sampled(cells, source) for cells in own]
        if label in totals and (own[0].times.minutes > 60).any():
            if source.columns or totals == held.keys():
                raise own[0].sheet.error(
                    f"{label!r} {_DAILY}. Export hourly or finer readings, or set "
                    "running_totals = false in [[sources]] if it is each day's energy."
                )
            own[0].sheet.notes.append(f"{label!r} {_DAILY}, and is left out.")
        elif kind := next(filter(None, kinds), None):
            found.append(_from_samples(own, kind, source))
        else:
            found.append(join(label, own[0].area, own[0].stated_unit, [*map(_in_periods, own)]))
    return found


def _running_totals(held: dict[str, list[Cells]], source: Source) -> set[str]:
    energies = {k: own for k, own in held.items() if is_energy(own[0].unit) and len(own[0].rows)}
    setting = source.running_totals
    if isinstance(setting, bool):
        return set(energies) if setting else set()
    if setting is not None:
        return {label for name in setting for label in _named(name, held, source)}
    shapes = {}
    for label, own in energies.items():
        at_s = np.concatenate([cells.times.at_s[cells.rows] for cells in own])
        at_s, first = np.unique(at_s, return_index=True)
        values = np.concatenate([cells.values for cells in own])[first]
        name = f"{label} {own[0].column.name}"
        shapes[label] = shape_of(
            at_s, values, name, own[0].unit in ("Wh", "kWh"), own[0].times.zones
        )
    found = set(shapes.values())
    is_all = Shape.TOTAL in found and found.isdisjoint({Shape.PERIODS, Shape.RISING})
    for label, shape in shapes.items():
        cells = energies[label][0]
        is_alone = shape is Shape.FLAT and Shape.TOTAL in found and cells.values[0]
        if not is_all and (shape is Shape.UNCLEAR or is_alone):
            raise cells.sheet.cell_error(
                cells.rows[0],
                cells.column,
                "may be a running total and not the energy in its period. Set running_totals = "
                "true or false in [[sources]], or list the columns that are.",
            )
        if is_all or shape is Shape.TOTAL:
            cells.warn(
                "is read as a running total. Set running_totals in [[sources]], so that a file "
                "in which it hardly moves is too."
            )
        elif shape is Shape.RISING:
            cells.warn(
                "never falls, but is read as the energy in each period. If it is a running total, "
                "set running_totals = true in [[sources]]."
            )
    return {label for label, shape in shapes.items() if is_all or shape is Shape.TOTAL}


def _named(name: str, held: dict[str, list[Cells]], source: Source) -> list[str]:
    labels = [
        label
        for label in held
        if folded(name) in (folded(label), folded(without_unit(label)))
        or name in source.columns.get(label, ())
    ]
    sheet = next(iter(held.values()))[0].sheet
    if not labels and not source.columns:
        raise sheet.error(f"running_totals names no column {name!r}. {suggest(name, held)}")
    for label in labels:
        if not is_energy(unit := held[label][0].unit or "kWh"):
            raise sheet.error(f"{label!r} is in {unit}, so it is no total. Correct running_totals.")
    return labels


def _sampled(cells: Cells, source: Source) -> Sampled | None:
    """How rows that are not periods on a grid are averaged, or None if they are."""
    labels, rows = cells.times.labels, cells.rows
    if labels is None or not len(rows):
        return None
    spacing, is_amount = labels.spacing, is_energy(cells.unit)
    is_odd, is_beside = spacing.is_odd[rows], spacing.offset_s[rows] != 0
    is_log = bool(labels.clock.column.words & {"changed"})
    level = Sampled.CHANGES if is_log else Sampled.LEVELS
    if source.samples and not is_amount:
        return level
    if source.samples is False or base_unit(cells.unit or "MW") == PRICE_UNIT:
        labels.refuse(rows, is_odd | is_beside, OUT_OF_STEP)
        return None
    is_slip = 0 < is_odd.sum() <= _FEW_ROWS and len(rows) >= 10 * _FEW_ROWS
    if is_slip and not (source.samples or is_log):
        labels.refuse(
            rows, is_odd, f"is out of step with the other rows. Correct it, or {_SAMPLES}"
        )
    if is_amount:
        is_middle = 2 * spacing.offset_s[rows] == 60 * spacing.minutes[rows]
        is_loose = is_odd | (is_beside & (~is_middle | bool(labels.side)))
        labels.refuse(
            rows,
            is_loose & (labels.side is None),
            'is out of step with the periods of its day. Correct it, or set stamp = "end" in '
            '[[sources]] if each energy is that since the row before, or stamp = "start" if it '
            "is that until the next.",
        )
        return Sampled.AMOUNTS if is_loose.any() else None
    has_gaps = (np.diff(spacing.at_s[rows]) != 60 * spacing.minutes[rows[:-1]]).any()
    is_loose = is_odd.any() or (is_beside.any() and labels.side) or (is_log and has_gaps)
    return level if is_loose else None


def _in_periods(cells: Cells) -> Piece:
    times, rows, values = cells.times, cells.rows, cells.values
    published_s = None if times.published_s is None else times.published_s[rows]
    if times.labels is None or not len(rows):
        start_s, minutes = times.at_s[rows], times.minutes[rows]
        return Piece(cells.sheet, cells.column, rows, start_s, minutes, values, published_s)
    is_amount = is_energy(cells.unit)
    start_s, minutes, doubts = times.labels.periods(rows, values, is_amount)
    times.labels.refuse_likely_ends(base_unit(cells.unit or "MW") == PRICE_UNIT)
    for doubt in doubts:
        cells.warn(doubt)
    if times.labels.spacing.offset_s[rows].any():
        cells.sheet.notes.append("Each time stands for the period in which it lies.")
    piece = Piece(cells.sheet, cells.column, rows, start_s, minutes, values, published_s)
    return piece.on_a_grid(is_amount)


def _from_samples(own: list[Cells], kind: Sampled, source: Source) -> Labelled:
    first = own[0]
    pieces = [_instants(cells, kind) for cells in own]
    at_s, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    order = np.argsort(at_s, kind="stable")
    at_s, values = at_s[order], values[order]
    is_last = np.append(np.diff(at_s) > 0, True)
    clashes = ~is_last[:-1] & (np.abs(np.diff(values)) > 0)
    # A fast logger may write twice in a second, but two meters in one column do so throughout.
    if clashes.sum() > len(at_s) / 5 or (
        kind is Sampled.TOTAL and (np.diff(values)[clashes] < 0).any()
    ):
        raise first.sheet.error(
            f"{first.label!r} has two values at {utc_text(at_s[clashes.argmax()])}. "
            "Remove one, or set series_column in [[sources]]."
        )
    labels = first.times.labels
    samples = Samples(
        kind,
        at_s[is_last],
        values[is_last],
        first.unit or "kWh",
        is_end=labels is not None and labels.side == "end",
        zones=first.times.zones,
    )
    bare = Labelled(first.label, first.area, first.stated_unit, at_s, at_s, values, samples=samples)
    series, lacks = to_periods(bare, source)
    for lack in lacks:
        first.warn(lack)
    if kind is not Sampled.TOTAL:
        first.sheet.notes.append(f"{first.label!r} is averaged over time, from samples.")
    return series


def _instants(cells: Cells, kind: Sampled) -> tuple[Ints, Floats]:
    times, labels, rows = cells.times, cells.times.labels, cells.rows
    if labels is None:
        return times.at_s[rows] + 60 * times.minutes[rows], cells.values
    at_s = labels.spacing.at_s
    if kind is Sampled.TOTAL:
        if labels.side != "start":
            return at_s[rows], cells.values
        labels.refuse(rows, labels.spacing.is_odd[rows], "begins no period. Remove stamp.")
        return at_s[rows] + 60 * labels.spacing.minutes[rows], cells.values
    # A row that says the sensor is unavailable ends what the one before it said.
    group = labels.clock.group
    is_silent = (group == group[rows[0]]) & cells.column.missing & (at_s != NEVER)
    if kind is Sampled.LEVELS:  # In a wide table, an empty cell is another sensor's row.
        is_silent &= flags(pc.not_equal(cells.column.text, ""))
    silent_s = at_s[is_silent]
    return np.r_[silent_s, at_s[rows]], np.r_[np.full(len(silent_s), np.nan), cells.values]
