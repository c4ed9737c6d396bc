"""Clean CSV and Parquet tables: a column of period starts and a column for each series."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.market.grid import DAY_MINUTES
from flexbid.settings import suggest
from flexbid.sources.readings import Part, with_publication
from flexbid.sources.settings import Source
from flexbid.sources.units import PRICE_UNIT, base_unit, to_base_unit


@dataclass(frozen=True)
class _Sheet:
    file: str
    cells: pd.DataFrame
    """Indexed by line, or by row in a Parquet file."""
    place: str

    def column(self, name: str) -> "pd.Series":
        if name not in self.cells:
            raise SourceError(
                f"{self.file}, {self.place} 1: there is no column {name!r}. "
                + suggest(name, map(str, self.cells.columns))
            )
        return self.cells[name]

    def refuse(self, where: Bools, column: str, cause: str) -> None:
        if where.any():
            row = int(where.argmax())
            raise SourceError(
                f"{self.file}, {self.place} {self.cells.index[row]}: "
                f"{str(self.cells[column].iloc[row])!r} in column {column!r} {cause}"
            )


def read_table(content: bytes, file: str, source: Source, market: Market) -> list[Part]:
    sheet = _open(content, file)
    if not source.columns or source.unit is None:
        raise SourceError(f"{file}, line 1: a table needs `columns` and `unit` in [[sources]].")
    names = list(map(str, sheet.cells.columns))
    time_column = source.time_column or ("period_start" if "period_start" in names else names[0])
    starts = _instants(sheet, time_column, source.timezone)
    minutes = _period_minutes(sheet, starts, source, market, time_column)
    parts = []
    for column, targets in source.columns.items():
        values = to_base_unit(_numbers(sheet, column), source.unit, minutes)
        rows = pd.DataFrame({"period_start": starts, "period_minutes": minutes, "value": values})
        rows = rows.dropna().drop_duplicates()
        clash = np.isin(np.arange(len(starts)), rows.index[rows.duplicated("period_start")])
        sheet.refuse(clash, column, "differs from an earlier value for that period. Remove one.")
        rows = rows.assign(revision=0)
        for series in targets:
            if series.startswith("price.") and base_unit(source.unit) != PRICE_UNIT:
                raise SourceError(f"{file}: {series!r} is a price, but unit is {source.unit}.")
            part = with_publication(rows, series, source.known_at, market, file)
            parts.append(part | {"unit": base_unit(source.unit)})
    return parts


def _open(content: bytes, file: str) -> _Sheet:
    try:
        if content.startswith(b"PAR1"):
            cells = pd.read_parquet(io.BytesIO(content))
            cells = cells.reset_index(drop=isinstance(cells.index, pd.RangeIndex))
            return _Sheet(file, cells.set_axis(cells.index + 1), "row")
        cells = pd.read_csv(io.BytesIO(content), dtype=str, skip_blank_lines=False)
    except (ValueError, OSError, pa.ArrowException) as error:
        raise SourceError(f"{file}: not a readable CSV or Parquet table: {error}") from None
    return _Sheet(file, cells.set_axis(cells.index + 2).dropna(how="all"), "line")


def _instants(sheet: _Sheet, column: str, timezone: str | None) -> pd.DatetimeIndex:
    text = sheet.column(column).astype(str).str.strip()
    has_offset = text.str.contains(r":\d\d(?:\.\d+)?\s?(?:Z|[+-]\d\d(?::?\d\d)?)$").to_numpy()
    instants = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))
    sheet.refuse(np.asarray(instants.isna()), column, "is not a time such as 2025-03-01T00:00:00Z.")
    if has_offset.all():
        return instants.as_unit("us")
    if timezone is None or has_offset.any():
        sheet.refuse(~has_offset, column, "has no UTC offset. Add one, or set timezone.")
    wall = instants.tz_localize(None)
    local = wall.tz_localize(timezone, ambiguous=~wall.duplicated(), nonexistent="NaT")
    sheet.refuse(np.asarray(local.isna()), column, f"does not exist in {timezone}. Check timezone.")
    return local.tz_convert("UTC").as_unit("us")


def _period_minutes(
    sheet: _Sheet, starts: pd.DatetimeIndex, source: Source, market: Market, column: str
) -> Ints:
    """Each day's own period length, as a file may span the market's move to quarter-hours."""
    sheet.refuse(np.asarray(starts != starts.floor("min")), column, "is not a whole minute.")
    if source.period_minutes or len(starts) == 0:
        return np.full(len(starts), source.period_minutes or 0)
    epoch_minutes = starts.as_unit("s").asi8 // 60
    day, _ = pd.factorize(
        starts.tz_convert(market.timezone).tz_localize(None).normalize(), sort=True
    )
    steps = np.full(day.max() + 1, 60)
    np.gcd.at(steps, day, epoch_minutes)
    # A day with few rows says little about its period length.
    trusted = pd.Series(steps).where(np.bincount(day) * steps > DAY_MINUTES / 2)
    return np.gcd(steps, trusted.ffill().bfill().fillna(steps.min()).to_numpy(np.int64))[day]


def _numbers(sheet: _Sheet, column: str) -> Floats:
    cells = sheet.column(column)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    bad = ~np.isfinite(values) & cells.notna().to_numpy()
    sheet.refuse(bad, column, "is not a number. Correct it or leave the cell empty.")
    return values
