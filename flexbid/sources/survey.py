"""What a file holds, without a configuration."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import pandas as pd

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.settings import suggest
from flexbid.sources.files import refuse_clashes
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.mapping import check_name, nothing_chosen, unit_of
from flexbid.sources.publishers import esios
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.recognise import find_series
from flexbid.sources.settings import Source
from flexbid.sources.units import base_unit, to_base_unit


@dataclass(frozen=True)
class Held:
    name: str
    sample: Labelled
    """As the first member that has it labels it."""
    format: str
    rows: pd.DataFrame
    """The known values in order of time: period_start (seconds), period_minutes and value."""
    unit: str
    title: str = ""
    """What the file calls a series whose label is a number."""


@dataclass(frozen=True)
class Survey:
    formats: list[str]
    timezones: list[str]
    zone: str
    series: list[Held]
    notes: list[str]


def survey(content: bytes, file: str, source: Source, market: Market) -> Survey:
    members = [found for _, found in find_series(content, file, source, market)]
    every = _asked([(found, series) for found in members for series in found.series], source, file)
    zones = {zone_of(series.area) for _, series in every if series.series and series.area}
    zone = zone_of(source.zone or (zones.pop() if len(zones) == 1 else market.settings.zone))
    notes = [note for found in members for note in (*found.notes, *found.warnings)]

    def has_unit(series: Labelled) -> bool:
        return series.unit is not None or series.label in source.units

    if any(has_unit(series) for _, series in every) and source.unit is None:
        bare = dict.fromkeys(series.label for _, series in every if not has_unit(series))
        notes += [f"{label!r} states no unit and is left out. Pass --unit." for label in bare]
        every = [(found, series) for found, series in every if has_unit(series)]
    areas = Counter(label for label, _ in {(series.label, series.area) for _, series in every})
    by_name: dict[str, list[tuple[Found, Labelled]]] = defaultdict(list)
    for found, series in every:
        is_here = series.area is None or zone_of(series.area) == zone
        if found.format.startswith("OMIE") and areas[series.label] > 1 and not is_here:
            continue
        name = series.label
        if asked := asked_name(series, source):
            if is_here or areas[name] == 1:
                check_name(series, asked, zone, file)
            name = asked if is_here or areas[name] == 1 else f"{asked} {series.area}"
        elif series.series and is_here:
            name = series.series
        elif areas[name] > 1 and not found.format.startswith("OMIE"):
            name = f"{name} {series.area}"
        elif name.startswith("price.") and not is_here:
            name = f"{series.area} {name}"
        by_name[name].append((found, series))
    held = [_join(name, own, source, file) for name, own in by_name.items()]
    held = [
        replace(h, title=esios.title_of(content, h.sample.label)) if h.format == esios.FORMAT else h
        for h in held
    ]
    return Survey(
        list(dict.fromkeys(found.format for found in members)),
        list(dict.fromkeys(found.timezone for found in members if found.timezone)),
        zone,
        [series for series in held if len(series.rows)],
        list(dict.fromkeys(notes)),
    )


def _asked(
    every: list[tuple[Found, Labelled]], source: Source, file: str
) -> list[tuple[Found, Labelled]]:
    labels = [series.label for _, series in every]
    for label in (label for label in source.columns if labels and label not in labels):
        raise SourceError(f"{file}: it holds no {label!r}. {suggest(label, labels)}")
    geographies = (str(source.geo_id), None)
    asked = [
        (found, series)
        for found, series in every
        if not source.columns or series.label in source.columns
        if source.geo_id is None or found.format != esios.FORMAT or series.area in geographies
    ]
    if every and not asked:
        raise nothing_chosen([series for _, series in every], file)
    return asked


def _join(name: str, own: list[tuple[Found, Labelled]], source: Source, file: str) -> Held:
    units = [unit_of(series, source, file) for _, series in own]
    rows = pd.concat(
        pd.DataFrame(
            {
                "period_start": series.start_s,
                "period_minutes": series.minutes,
                "value": to_base_unit(series.values, unit, series.minutes),
                "revision": series.revisions,
            }
        )
        for (_, series), unit in zip(own, units, strict=True)
    ).reset_index(drop=True)
    if len(own) > 1:
        starts = pd.to_datetime(rows["period_start"], unit="s", utc=True)
        refuse_clashes(rows.assign(series=name, period_start=starts), file)
        rows = rows.sort_values(["period_start", "revision"])
        rows = rows.drop_duplicates("period_start", keep="last")
    return Held(name, own[0][1], own[0][0].format, rows.dropna(), base_unit(units[0]))


def asked_name(series: Labelled, source: Source) -> str | None:
    return next(iter(source.columns.get(series.label, ())), None)
