"""Finding a source's files, and reading each into the series that the entry wants."""

import glob
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.archive import is_ignored
from flexbid.sources.labelled import Labelled
from flexbid.sources.mapping import choose, nothing_chosen, to_part, unit_of
from flexbid.sources.meters import meter
from flexbid.sources.meters.totals import MeterReadings, add_up
from flexbid.sources.plausibility import utc_text
from flexbid.sources.publishers import omie
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.readings import Part, to_frame
from flexbid.sources.recognise import find_series
from flexbid.sources.sampling.seams import seams
from flexbid.sources.settings import Source
from flexbid.sources.units import POWER_UNIT, PRICE_UNIT, base_unit, to_base_unit


@dataclass(frozen=True)
class Contents:
    readings: pd.DataFrame
    meters: list[MeterReadings]
    """These become readings only together with those of the entry's other files."""
    warnings: tuple[str, ...] = ()
    sampled: tuple[tuple[Labelled, str], ...] = ()
    """The series made from samples, each with a name that it goes into."""


def find_files(source: Source, folder: Path) -> list[Path]:
    """The files, oldest first. A folder may be empty; a name or pattern must match something."""
    if source.path is None:
        return []
    path = folder / Path(source.path).expanduser()
    if path.is_dir() or (source.path.endswith("/") and not path.exists()):
        found = [
            item
            for item in path.rglob("*")
            if not any(map(is_ignored, item.relative_to(path).parts))
        ]
    elif path.exists():
        found = [path]
    else:
        pattern = str(Path(source.path).expanduser())
        found = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        if not found:
            raise SourceError(
                f"{source.path}: no such file in {folder}. Correct path in [[sources]]."
            )
        found = [item for item in found if not is_ignored(item.name)]
    arrivals = []
    for item in filter(Path.is_file, found):
        with suppress(FileNotFoundError):  # The vendor may be renaming it.
            arrivals.append((item.stat().st_mtime_ns, item))
    return [item for _, item in sorted(arrivals)]


def read_file(content: bytes, file: str, source: Source, market: Market) -> pd.DataFrame:
    return read_contents(content, file, source, market).readings


def read_contents(content: bytes, file: str, source: Source, market: Market) -> Contents:
    """All that the entry wants of a file, or an error if any part of it is in doubt."""
    held, members = [], 0
    parts: list[Part] = []
    meters: list[MeterReadings] = []
    sampled: list[tuple[Labelled, str]] = []
    warnings: list[str] = []
    for member, found in find_series(content, file, source, market):
        chosen = list(choose(found, member, source, market))
        if found.format == omie.FORMAT and not chosen and found.series[-1].is_other:
            raise SourceError(
                f"{member}, line 1: an intraday file names its session only in its file name. "
                "Restore the name marginalpibc_YYYYMMDDSS.V, or set columns = "
                '{ intraday = "price.intraday_N" } in [[sources]].'
            )
        if found.format.startswith("OMIE") and not chosen:
            raise nothing_chosen(found.series, member)
        if found.format == meter.FORMAT and source.columns.keys() <= meter.QUANTITIES.keys():
            held += [] if source.columns else found.series  # Most meters export nothing.
        else:
            held += found.series
        members += 1
        warnings += found.warnings
        sampled += [(series, name) for series, name in chosen if series.samples]
        are_meters = found.format == meter.FORMAT or source.add_up
        own_parts, own_meters = _convert(chosen, are_meters, member, source, market)
        parts += own_parts
        meters += own_meters
    # A service may have published one side of the imbalance price, or one plant type, so far.
    is_early = source.service == "entsoe" and all(
        zone_of(series.area or "") == zone_of(market.settings.zone) for series in held
    )
    if any(series.values.size for series in held) and not (parts or meters or is_early):
        raise nothing_chosen(held, file)
    readings = to_frame(parts)
    if members > 1 and source.service is None:
        refuse_clashes(readings, file)
    return Contents(readings, meters, tuple(warnings), tuple(sampled))


def read_seams(
    sampled: Sequence[tuple[Labelled, str]], file: str, source: Source, market: Market
) -> Contents:
    """The periods that begin at the last sample of one file and end in another."""
    by_series = defaultdict(list)
    for series, name in sampled:
        by_series[series.label, series.unit, name].append(series)
    chosen, warnings = [], []
    for (label, _, name), own in by_series.items():
        if len(own) > 1:
            series, open_s = seams(own, source)
            chosen.append((series, name))
            warnings += [
                f"{file}: {label!r} is missing after {utc_text(at_s)}, where a file ends. "
                "Add the readings that follow, or set max_gap_minutes."
                for at_s in open_s[-1:]
            ]
    parts, meters = _convert(chosen, source.add_up, file, source, market)
    return Contents(to_frame(parts), meters, tuple(warnings))


def _convert(
    chosen: list[tuple[Labelled, str]], are_meters: bool, file: str, source: Source, market: Market
) -> tuple[list[Part], list[MeterReadings]]:
    parts, meters = [], []
    for series, name in chosen:
        if source.is_flipped(series.label, name):
            series = replace(series, values=0.0 - series.values)  # Zero stays without a sign.
        if are_meters:
            meters += _as_meter(series, name, source, file)
        elif series.values.size or series.samples is None:
            parts.append(to_part(series, name, source, market, file))
    by_meter = defaultdict(list)
    for each in meters:
        by_meter[each.series, each.meter].append(each)
    if source.take_turns:
        _refuse_at_once(meters, file)
        return parts, meters
    return parts, [_net(own, market) if own[1:] else own[0] for own in by_meter.values()]


def _net(quantities: list[MeterReadings], market: Market) -> MeterReadings:
    """Of one supply point's consumption and export, which go into the same series."""
    apart = [replace(each, meter=each.power.label) for each in quantities]
    total, _ = add_up(apart, (), {}, market.timezone)
    return replace(quantities[0], power=total.take(np.flatnonzero(~np.isnan(total.values))))


def _refuse_at_once(meters: list[MeterReadings], file: str) -> None:
    for one, other in combinations(meters, 2):
        both_s = np.intersect1d(one.power.start_s, other.power.start_s)
        if one.meter == other.meter and len(both_s):
            raise SourceError(
                f"{file}: {one.power.label!r} and {other.power.label!r} both have a value for "
                f"{utc_text(both_s[0])}. Remove take_turns from [[sources]] to add them up."
            )


def refuse_clashes(readings: pd.DataFrame, file: str) -> None:
    """Members of a ZIP have no order of arrival that could choose between them."""
    key = ["series", "period_start", "revision"]
    distinct = readings[readings.duplicated(key, keep=False)].drop_duplicates([*key, "value"])
    for row in distinct[distinct.duplicated(key)].head(1).itertuples():
        raise SourceError(
            f"{file}: two of its members give different values of {row.series!r} for "
            f"{row.period_start!s}. Remove one."
        )


def _as_meter(series: Labelled, name: str, source: Source, file: str) -> list[MeterReadings]:
    unit = unit_of(series, source, file)
    if base_unit(unit) != POWER_UNIT:
        what = "prices" if base_unit(unit) == PRICE_UNIT else f"values in {unit}"
        raise SourceError(f"{file}: {what} do not add up. Remove add_up from [[sources]].")
    if (series.minutes > 60).any():
        raise SourceError(f"{file}: daily values are not added up. Export hourly or finer data.")
    power = replace(series, values=to_base_unit(series.values, unit, series.minutes))
    identity = meter.meter_id(
        series.label
        if source.add_up and series.label not in meter.QUANTITIES
        else series.area or series.label
    )
    if source.take_turns:
        identity = source.meter_of(series.label, name)
    return [MeterReadings(name, identity, power)] if series.values.size else []
