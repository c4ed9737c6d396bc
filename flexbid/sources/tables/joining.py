"""One series from the periods in several rows and sheets, which may repeat each other."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.sources.labelled import Labelled
from flexbid.sources.sampling.steps import split
from flexbid.sources.tables.sheet import Column, Sheet


@dataclass(frozen=True)
class Piece:
    """The periods of one series in one sheet, each with the row that it comes from."""

    sheet: Sheet
    column: Column
    rows: Ints
    start_s: Ints
    minutes: Ints
    values: Floats
    published_s: Ints | None

    def on_a_grid(self, is_amount: bool) -> "Piece":
        """With any period that a change of step cuts short in parts that divide the hour."""
        if not (self.start_s % (60 * self.minutes)).any():
            return self
        minutes = np.gcd(np.gcd(self.minutes, 60), self.start_s // 60)
        start_s, which = split(self.start_s, 60 * self.minutes, 60 * minutes)
        values = self.values * minutes / self.minutes if is_amount else self.values
        published_s = None if self.published_s is None else self.published_s[which]
        rows = self.rows[which]
        return Piece(
            self.sheet, self.column, rows, start_s, minutes[which], values[which], published_s
        )


def join(label: str, area: str | None, unit: str | None, pieces: list[Piece]) -> Labelled:
    """One series in order of time. A repeated row counts once, and a conflicting one is refused."""
    start_s = np.concatenate([piece.start_s for piece in pieces])
    minutes = np.concatenate([piece.minutes for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    known = [piece.published_s for piece in pieces if piece.published_s is not None]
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
        label, area, unit, start_s[kept], minutes[kept], values[kept], published_s=published
    )


def _locate(pieces: list[Piece], position: int) -> tuple[Piece, int]:
    for piece in pieces:
        if position < len(piece.rows):
            break
        position -= len(piece.rows)
    return piece, int(piece.rows[position])
