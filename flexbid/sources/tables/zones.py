"""The time zone of one column of times, from what the file and the entry say."""

import re
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from flexbid.sources.tables.local import NEVER, Clock, candidates_s
from flexbid.sources.tables.sheet import Column, Sheet, matches
from flexbid.sources.tables.spelling import NO_OFFSET, stated_zone
from flexbid.sources.tables.stamps import Stamps

_ZONE = r"[A-Za-z]+/[A-Za-z_]+"
_CLOSING = rf"\s*[(\[]?({_ZONE}|UTC|GMT|[CEW]ET)[)\]]?$"
# Only a statement counts in a title, as the time of export may come with another zone.
_STATEMENT = r"(?im)(?:time ?zone|zona horaria|zeitzone|(?<![\w-])times? (?:are )?in)\b(.*)"


def zone_in_cells(column: Column) -> tuple[Column, tzinfo | None]:
    """Take off a zone that closes every cell, as in `10:00 - 11:00 (UTC)`."""
    found = re.search(_CLOSING, "".join(column.sample[:1]))
    zone = stated_zone(found[1]) if found else None
    if not found or zone is None or not matches(column.text, re.escape(found[0]) + "$").all():
        return column, None
    rest = column.sample[0].removesuffix(found[0])
    # After a single time, CET is an offset like CEST.
    if "/" not in found[1] and (
        len(re.findall(r"\d:\d\d(?::\d\d)?", rest)) < 2 or found[1] in rest
    ):
        return column, None
    text = pc.utf8_slice_codeunits(column.text, 0, -len(found[0]))
    return Column(column.name, text), zone


def zone_of_column(sheet: Sheet, column: Column) -> tzinfo | None:
    """The zone in its header, or in a title that names it, as `time in UTC` does."""
    said = re.search(_about(column), sheet.title)
    return stated_zone(column.name) or (stated_zone(said[1]) if said else None)


def zone_of_title(sheet: Sheet, own: list[Column]) -> tzinfo | None:
    """What the title says of all times, or of these columns, but not of any other."""
    title = sheet.title
    for column in sheet.columns if title else ():
        if column not in own:
            title = re.sub(_about(column), "", title)
    return next(filter(None, map(stated_zone, re.findall(_STATEMENT, title))), None)


def _about(column: Column) -> str:
    """What is said of it, up to the next such clause, as the commas were separators."""
    name, verb = re.escape(column.name), r"(?: +(?:is |are )?in +| *[:=(\[] *)"
    return rf"(?im)(?<![\w-])[\"'`]?{name}[\"'`]?{verb}(.*?)(?=[,;]|$| \S+ (?:is |are )?in )"


def choose_zone(stated: tzinfo | None, configured: str | None) -> tzinfo | None:
    """What the file says comes first, since `timezone` is for times that carry no zone."""
    # A bare "CET" usually includes summer time, but some meters stay on winter time all year.
    if stated is None or (str(stated), configured) == ("Europe/Brussels", "Etc/GMT-1"):
        return ZoneInfo(configured) if configured else None
    return stated


def report_overruled(clock: Clock, stamps: Stamps, configured: str | None) -> None:
    """Say so where `timezone` would have given other instants than the file's own zone."""
    if configured is None or clock.zone is None:
        return
    is_naive = stamps.offset_s == NO_OFFSET
    if str(clock.zone) == configured and is_naive.all():
        return
    own_s = np.where(
        is_naive, candidates_s(stamps.wall_s, clock.zone)[0], stamps.wall_s - stamps.offset_s
    )
    early_s, late_s = candidates_s(stamps.wall_s, ZoneInfo(configured))
    differs = (own_s != early_s) & (own_s != late_s) & (own_s != NEVER) & (early_s != NEVER)
    if (differs & is_naive).any():
        clock.sheet.warnings.append(
            f"{clock.sheet.file}: it says that {clock.column.name!r} is in {clock.zone}, so "
            f"timezone = {configured!r} is not used. Remove timezone, or correct the file."
        )
    elif differs.any():
        clock.sheet.notes.append(f"The times carry UTC offsets, which come before {configured}.")
