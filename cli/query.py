"""Commands that only read the warehouse."""

from typing import Annotated

import typer

from cli.options import ConfigPath
from cli.terminal import Format, show
from flexbid.config.file import DEFAULT_FILE, warehouse_folder


def sql(
    query: Annotated[str, typer.Argument(help='For example "SELECT * FROM daily_results".')],
    form: Annotated[Format, typer.Option("--format", "-f")] = Format.TABLE,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Query the warehouse."""
    from warehouse.guard import refuse_writes_to
    from warehouse.query import query_rows

    root = warehouse_folder(config)
    refuse_writes_to(root, query)
    show(*query_rows(root, query), form)
