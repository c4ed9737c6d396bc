"""`flexbid study`: ask a question of stored days, and print the answer."""

import sys
from datetime import date
from typing import Annotated

import typer

from cli.options import ConfigPath, day_option
from cli.terminal import Format, say, show
from cli.trade import flows_ready
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import FlexbidError

_NAMES = "outage, contracts, retail-prices, local-trading or tariff-groups."


def study(
    name: Annotated[str, typer.Argument(help=_NAMES)],
    first: Annotated[date, day_option("--from", "The first delivery day.")],
    last: Annotated[date, day_option("--to", "The last delivery day, included.")],
    strategy: Annotated[
        str | None, typer.Option("--strategy", "-s", help="By default, the one that trades.")
    ] = None,
    hours: Annotated[float | None, typer.Option(help="How long an outage lasts.")] = None,
    starts: Annotated[
        list[str] | None,
        typer.Option("--start", help="When one begins, as 18:00. May be repeated."),
    ] = None,
    line: Annotated[str | None, typer.Option(help="The line that is lost, as 6-26.")] = None,
    pv_share: Annotated[float | None, typer.Option(help="What an island's PV has, 0 to 1.")] = None,
    elasticity: Annotated[float | None, typer.Option(help="For retail-prices, as -0.2.")] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Ask a question of stored days. It changes no trade and no account."""
    from flexbid.config.model import load_config
    from flexbid.studies.caveats import CAVEATS
    from warehouse.query import query_rows
    from warehouse.questions import settings_for, traded_days
    from warehouse.studies import STUDIES

    given = {"hours": hours, "starts": starts, "line": line, "pv_share": pv_share}
    changes = {k: v for k, v in (given | {"elasticity": elasticity}).items() if v is not None}
    loaded = load_config(config)
    strategy = strategy or loaded.operations.strategy
    settings_for(loaded, name, changes)
    days = traded_days(loaded, first, last, strategy)
    with flows_ready(config, direct=True):
        from flows.server import call
        from flows.studies import study_days

        call(study_days, name, first, last, str(config.absolute()), strategy, changes)
    zone, shown = loaded.market.civil_timezone.key, 0
    values = {"first": first, "last": last, "strategy": strategy, "timezone": zone}
    for title, sql in (each for each in STUDIES[name].items() if each[0] != "chart"):
        used = {key: value for key, value in values.items() if f"${key}" in sql}
        columns, rows = query_rows(loaded.warehouse, sql, used)
        if title == "notes":
            for note, count in rows:
                if not note.startswith("Settings"):
                    say(f"{note} ({count} of {len(days)} days)")
        elif rows:
            print(f"{chr(10) * bool(shown)}{title}\n")
            show(columns, rows, Format.TABLE)
            shown += 1
            sys.stdout.flush()
    if not shown:
        raise FlexbidError(f"No day of {strategy!r} from {first} to {last} could be studied.")
    say(CAVEATS[name])
