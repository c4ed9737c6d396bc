"""`flexbid read`: what a file holds. It needs no configuration and stores nothing."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli.terminal import Format, Row, say, show
from flexbid.errors import ConfigError

if TYPE_CHECKING:
    from flexbid.sources.survey import Held, Survey

_CSV = ("series", "period_start", "period_minutes", "value", "unit")
_SUMMARY = ("series", "area", "unit", "minutes", "values", "first", "last", "min", "max", "gaps")


def read(
    file: Annotated[Path, typer.Argument(help="The file, which is recognised by its content.")],
    unit: Annotated[
        str | None, typer.Option(help="For columns that state none; number for plain numbers.")
    ] = None,
    units: Annotated[
        list[str] | None, typer.Option(help="COLUMN=UNIT, for one column. May be repeated.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="Of times that state none.")] = None,
    zone: Annotated[
        str | None, typer.Option(help="Your market's bidding zone, if it is not ES.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark.")] = None,
    stamp: Annotated[str | None, typer.Option(help="Times are periods' start or end.")] = None,
    first_period: Annotated[int | None, typer.Option(help="Periods count from 0 or 1.")] = None,
    period_minutes: Annotated[int | None, typer.Option(help="1 to 60, or 1440 for a day.")] = None,
    running_totals: Annotated[
        str | None, typer.Option(help="true, false, or the columns that are, between commas.")
    ] = None,
    samples: Annotated[bool | None, typer.Option(help="Rows are samples to average.")] = None,
    max_gap_minutes: Annotated[int | None, typer.Option(help="The longest step to bridge.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The column of times.")] = None,
    series_column: Annotated[str | None, typer.Option(help="The column of names.")] = None,
    separator: Annotated[str | None, typer.Option(help="The character between fields.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet or table, of several.")] = None,
    format: Annotated[str | None, typer.Option(help="table: read it as a general table.")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(help="LABEL or LABEL=SERIES, to read alone. May be repeated."),
    ] = None,
    geo_id: Annotated[int | None, typer.Option(help="The geography of ESIOS indicators.")] = None,
    known_at: Annotated[str | None, typer.Option(help="The rule for the entry.")] = None,
    no_trade_is_zero: Annotated[
        bool, typer.Option(help="In Nord Pool's trades, a period with none matched zero.")
    ] = False,
    summary: Annotated[bool, typer.Option(help="Show the summary even when piped.")] = False,
) -> None:
    """Show what a file holds, and an entry that loads it. Piped, print its values as CSV."""
    keys = {k: v for k, v in locals().items() if v is not None and k not in ("file", "summary")}
    from pydantic import ValidationError

    from flexbid.market.calendar import Market, MarketSettings
    from flexbid.market.rules import shipped_zones
    from flexbid.sources.limits import read_bytes
    from flexbid.sources.publishers.zones import zone_of
    from flexbid.sources.settings import Source
    from flexbid.sources.suggestion import entries
    from flexbid.sources.survey import survey

    if wrong := [pair for pair in units or () if "=" not in pair]:
        raise ConfigError(f"--units: write {wrong[0]!r} as COLUMN=UNIT, such as temp=C.")
    keys["units"] = dict(pair.rsplit("=", 1) for pair in units or ())
    pairs = (pair.rpartition("=") if "=" in pair else (pair, "", "") for pair in columns or ())
    keys["columns"] = {label: name or () for label, _, name in pairs}
    if running_totals and running_totals.lower() not in ("true", "false"):
        keys["running_totals"] = [name.strip() for name in running_totals.split(",")]
    try:
        source = Source.model_validate({"path": file.as_posix()} | keys)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = "".join(f"--{key}: ".replace("_", "-") for key in problem["loc"][:1])
        raise ConfigError(flag + problem["msg"].removeprefix("Value error, ")) from None
    home = zone_of(zone or "ES")
    is_coupled = shipped_zones().get(home) == "europe"
    settings = (
        MarketSettings(preset="europe", zone=home) if is_coupled else MarketSettings(preset="omie")
    )
    market = Market(settings)
    found = survey(read_bytes(file, str(file)), str(file), source, market)
    if summary or sys.stdout.isatty():
        _show_summary(found, entries(found, source, market))
        if not zone and found.zone != home and found.zone in shipped_zones():
            say(f"If your market is {found.zone}, pass --zone {found.zone} for its own entry.")
    else:
        show(_CSV, (row for held in found.series for row in _rows(held)), Format.CSV)
    for note in found.notes:
        say(note)
    if not found.series:
        say(f"{file} holds no values.")


def _instants(held: "Held") -> list[str]:
    return [f"{text}Z" for text in held.rows["period_start"].to_numpy().astype("M8[s]").astype(str)]


def _rows(held: "Held") -> Iterator[Row]:
    columns = _instants(held), held.rows["period_minutes"].tolist(), held.rows["value"].tolist()
    for start, minutes, value in zip(*columns, strict=True):
        # Fifteen digits hide the rounding of a unit's conversion.
        yield held.name, start, minutes, float(f"{value:.15g}"), held.unit


def _show_summary(found: "Survey", entries: str) -> None:
    formats = "; ".join(found.formats)
    print(f"Format: {formats if formats.isprintable() else ascii(formats)}")
    print(f"Time zone: {', '.join(found.timezones) or 'none'} (shown in UTC)")
    if any(held.sample.series for held in found.series):
        print(f"Bidding zone: {found.zone}")
    if found.series:
        print()
        show(_SUMMARY, map(_summary_row, found.series), Format.TABLE)
        print(
            f"\nTo load it, add this to flexbid.toml with the names your assets use:\n\n{entries}"
        )


def _summary_row(held: "Held") -> Row:
    rows, starts = held.rows, _instants(held)
    start_s, minutes = rows["period_start"].to_numpy(), rows["period_minutes"].to_numpy()
    missing_s = start_s[1:] - (start_s + 60 * minutes)[:-1]
    gaps = "none"
    if count := int((missing_s > 0).sum()):
        after = starts[int((missing_s > 0).argmax())]
        gaps = f"{count} ({missing_s.clip(0).sum() / 3600:g} h), the first after {after}"
    return (
        *(held.name, held.sample.area or "", held.unit),
        *("/".join(map(str, dict.fromkeys(minutes.tolist()))), len(rows), starts[0], starts[-1]),
        *(f"{rows['value'].min():.6g}", f"{rows['value'].max():.6g}", gaps),
    )
