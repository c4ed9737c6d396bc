"""What a file holds, without a configuration, and the `[[sources]]` entries that would load it."""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from flexbid.market.calendar import Market
from flexbid.sources.files import refuse_clashes
from flexbid.sources.labelled import Found, Labelled
from flexbid.sources.mapping import unit_of
from flexbid.sources.meters import meter
from flexbid.sources.nordpool import trades
from flexbid.sources.publishers import entsoe, esios
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.readings import RESULT_OF
from flexbid.sources.recognise import find_series
from flexbid.sources.settings import Source
from flexbid.sources.units import NUMBER_UNIT, base_unit, to_base_unit


@dataclass(frozen=True)
class Held:
    name: str
    sample: Labelled
    """As the first member that has it labels it."""
    format: str
    rows: pd.DataFrame
    """The known values in order of time: period_start (seconds), period_minutes and value."""
    unit: str


@dataclass(frozen=True)
class Survey:
    formats: list[str]
    timezones: list[str]
    zone: str
    series: list[Held]
    notes: list[str]


def survey(content: bytes, file: str, source: Source, market: Market) -> Survey:
    members = [found for _, found in find_series(content, file, source, market)]
    every = [(found, series) for found in members for series in found.series]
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
        if series.series and is_here:
            name = series.series
        elif areas[name] > 1 and not found.format.startswith("OMIE"):
            name = f"{name} {series.area}"
        elif name.startswith("price.") and not is_here:
            name = f"{series.area} {name}"
        by_name[name].append((found, series))
    held = [_join(name, own, source, file) for name, own in by_name.items()]
    return Survey(
        list(dict.fromkeys(found.format for found in members)),
        list(dict.fromkeys(found.timezone for found in members if found.timezone)),
        zone,
        [series for series in held if len(series.rows)],
        list(dict.fromkeys(notes)),
    )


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


def entries(found: Survey, source: Source) -> str:
    """TOML with an entry for each group of series that can share their settings."""
    given = source.model_dump(exclude_defaults=True, exclude={"zone", "unit", "units"})
    home = zone_of(source.zone or "ES")
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for held in found.series:
        series, keys = held.sample, dict(given)
        is_abroad = series.area is not None and zone_of(series.area) != home
        is_abroad &= held.format != trades.FORMAT  # They are the user's own, wherever that is.
        is_meter = held.format == meter.FORMAT
        name = series.series if series.series and not is_abroad else None
        if name is None:
            text = f"{series.label} {series.area}" if series.series else held.name
            name = series.label if is_meter else re.sub(r"[^\w.]+", "_", text).strip("_").lower()
        if name[:1].isdecimal() and held.format == esios.FORMAT:
            name = f"esios_{name}"
        if series.unit is None or series.unit == NUMBER_UNIT:
            keys["unit"] = series.unit or source.units.get(series.label, source.unit)
        elif series.unit in source.units.values():
            keys["unit"] = series.unit
        if held.format == esios.FORMAT and series.area:
            keys["geo_id"] = int(series.area)
        elif is_abroad and (held.format == entsoe.FORMAT or held.format.startswith("OMIE")):
            keys["zone"] = zone_of(series.area or "")
        if name not in RESULT_OF and series.published_s is None:
            is_ahead = re.search(
                "forecast|previs|day.ahead", f"{series.label} {series.series}", re.I
            )
            keys["known_at"] = "D-1 14:00" if is_ahead else "end + 1h"
        taken = {target for columns in groups.values() for target in columns.values()}
        columns = groups[json.dumps(keys)]
        columns.setdefault(series.label, f"{name}_{len(taken)}" if name in taken else name)
    return "\n\n".join(_entry(json.loads(keys), columns) for keys, columns in groups.items())


def _entry(keys: dict[str, Any], columns: dict[str, str]) -> str:
    def toml(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    remarks = {"known_at": "  # A guess: say when you really get these values."}
    lines = [f"{key} = {toml(value)}{remarks.get(key, '')}" for key, value in keys.items()]
    pairs = ", ".join(f"{toml(label)} = {toml(name)}" for label, name in columns.items())
    return "\n".join(["[[sources]]", *lines, f"columns = {{ {pairs} }}"])
