"""The command that writes the HTML report."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from cli.options import ConfigPath, day_option
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE


def report(
    first: Annotated[date | None, day_option("--from", "The first delivery day.")] = None,
    last: Annotated[date | None, day_option("--to", "The last delivery day, included.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="By default, report.html beside the configuration."),
    ] = None,
    day: Annotated[
        date | None,
        day_option("--day", "The day that the page opens on. By default, the last settled."),
    ] = None,
    strategy: Annotated[
        str | None, typer.Option("--strategy", "-s", help="Whose day is shown in detail.")
    ] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(help="A strategy to compare; repeat it. By default, all that traded."),
    ] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Write one self-contained HTML page of results."""
    from flexbid.config.model import load_config
    from flexbid.reporting.page import render
    from warehouse.report import read_report

    loaded = load_config(config)
    page = render(
        read_report(
            loaded.warehouse,
            loaded.portfolio.settings.name,
            loaded.market.timezone.key,
            first=first,
            last=last,
            compare=compare or (),
            day=day,
            strategy=strategy,
        )
    )
    out = out or config.parent / "report.html"
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(page, encoding="utf-8")
    say(f"Wrote {out}. Open it in a browser.")
