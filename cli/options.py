"""Options that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer


def _parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a day such as 2025-03-30.") from None
    if not 1971 <= day.year <= 2999:
        raise typer.BadParameter(f"{text!r} is not between 1971 and 2999.")
    return day


def day_option(flag: str, description: str) -> Any:
    return typer.Option(flag, parser=_parse_day, metavar="YYYY-MM-DD", help=description)


ConfigPath = Annotated[Path, typer.Option("--config", "-c", help="The configuration file.")]
Day = Annotated[date, day_option("--day", "The local delivery day.")]
Strategies = Annotated[
    list[str] | None,
    typer.Option("--strategy", "-s", help="Repeat it for several. The default is stochastic."),
]
