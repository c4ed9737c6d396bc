"""The `[[sources]]` entries that would load what a survey found."""

import json
import re
from collections import defaultdict
from datetime import UTC, datetime
from itertools import chain, count
from pathlib import Path
from typing import Any

from flexbid.market.calendar import Market
from flexbid.sources.advice import GUESS, READING_RULE, guess_rule, net_columns
from flexbid.sources.entry_text import entry_text
from flexbid.sources.labelled import Sampled
from flexbid.sources.meters import meter
from flexbid.sources.nordpool import trades
from flexbid.sources.publishers import entsoe, esios
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.readings import RESULT_OF
from flexbid.sources.settings import Source
from flexbid.sources.survey import Held, Survey, asked_name
from flexbid.sources.units import NUMBER_UNIT, POWER_UNIT, PRICE_UNIT

_BY_SERIES = {"zone", "unit", "units", "columns", "known_at", "geo_id"}


def entries(found: Survey, source: Source, market: Market) -> str:
    """TOML with an entry for each group of series that can share their settings."""
    given = source.model_dump(exclude_defaults=True, exclude=_BY_SERIES)
    home = zone_of(source.zone or "ES")
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    keys_of: dict[str, dict[str, Any]] = {}
    for held in found.series:
        series, keys, remark = held.sample, dict(given), ""
        is_abroad = series.area is not None and zone_of(series.area) != home
        is_abroad &= held.format != trades.FORMAT  # They are the user's own, wherever that is.
        name = asked_name(series, source) or _name(held, is_abroad)
        unit = series.unit or source.units.get(series.label, source.unit)
        if unit in (NUMBER_UNIT, source.unit, *source.units.values()):
            keys["unit"] = unit
        if isinstance(source.running_totals, tuple):
            keys["running_totals"] = False
        if series.samples:  # So that a file which does not show it is read the same way.
            keys["running_totals" if series.samples.kind is Sampled.TOTAL else "samples"] = True
        if held.format == esios.FORMAT and series.area:
            keys["geo_id"] = int(series.area)
        elif series.area and held.format != meter.FORMAT:
            is_by_zone = held.format in (entsoe.FORMAT, trades.FORMAT) or _is_omie(held)
            if is_by_zone and zone_of(series.area) != home:
                keys["zone"] = zone_of(series.area)
            elif source.zone:
                keys["zone"] = home
        if name not in RESULT_OF and source.known_at:
            keys["known_at"] = source.known_at
        elif name not in RESULT_OF and series.published_s is None:
            last = datetime.fromtimestamp(held.rows["period_start"].iloc[-1], UTC)
            header = f"{series.label} {series.series or ''} {held.title}"
            keys["known_at"], remark = guess_rule(
                header,
                Path(source.label).name,
                held.unit == PRICE_UNIT,
                market,
                market.day_of(last),
            )
            if series.is_other and "intraday" not in series.label.lower():
                remark = GUESS  # The file shows that it is no auction's price.
        keys_of[series.label] = keys
        taken = [target for columns in groups.values() for target in columns.values()]
        numbered = (f"{name}_{number}" for number in count(2))
        free = next(each for each in chain([name], numbered) if each not in taken)
        groups[json.dumps([keys, remark])].setdefault(series.label, free)
    texts = []
    for group, columns in groups.items():
        keys, remark = json.loads(group)
        # Else OMIE's prices would load through this entry as well, under its known_at.
        if "known_at" in keys and keys.get("zone", home) == home:
            proven = (h.sample.label for h in found.series if _is_omie(h) and h.sample.series)
            columns = columns | {label: [] for label in proven if label not in columns}
        texts.append(
            entry_text(keys | {"columns": columns}, {"known_at": remark} if remark else {})
        )
    return "\n\n".join([*texts, *_net_entry(found, keys_of)])


def _is_omie(held: Held) -> bool:
    return held.format.startswith("OMIE")


def _name(held: Held, is_abroad: bool) -> str:
    series = held.sample
    if series.series and not is_abroad:
        return series.series
    if held.format == meter.FORMAT:
        return series.label
    text = held.name
    if series.series:
        text = series.label if str(series.area) in series.label else f"{series.label} {series.area}"
    name = re.sub(r"[^\w.]+", "_", text).strip("_").lower() or "series"
    if name.startswith("price.") and (held.unit != PRICE_UNIT or is_abroad):
        return name.replace(".", "_")
    return f"esios_{name}" if name[:1].isdecimal() and held.format == esios.FORMAT else name


def _net_entry(found: Survey, keys_of: dict[str, dict[str, Any]]) -> list[str]:
    """Commented out, as only the user knows whether the columns are one connection's."""
    powers = {
        held.sample.label: held
        for held in found.series
        if held.unit == POWER_UNIT
        and held.format not in (meter.FORMAT, entsoe.FORMAT, esios.FORMAT)
        and held.rows["period_minutes"].max() <= 60
    }
    imports, exports = net_columns(
        {label: held.sample.unit or keys_of[label]["unit"] for label, held in powers.items()}
    )
    if not (labels := imports + exports):
        return []
    keys = {key: value for label in labels for key, value in keys_of[label].items()}
    units = {label: keys_of[label]["unit"] for label in labels if "unit" in keys_of[label]}
    if units and list(units.values()) != [keys["unit"]] * len(labels):
        keys = {key: value for key, value in keys.items() if key != "unit"} | {"units": units}
    keys = {"known_at": READING_RULE} | keys if "known_at" not in keys else keys
    totals = [label for label in labels if keys_of[label].get("running_totals")]
    keys |= {"running_totals": totals} if 0 < len(totals) < len(labels) else {}
    keys |= {"columns": dict.fromkeys(labels, "net"), "add_up": True}
    # Some meters write what they export as negative already.
    if flipped := [label for label in exports if powers[label].rows["value"].sum() >= 0]:
        keys["flip_sign"] = flipped
    title = "Or as one series, import less export:" if exports else "Or as one series, added up:"
    return ["\n".join(f"# {line}" for line in (title, *entry_text(keys, {}).split("\n")))]
