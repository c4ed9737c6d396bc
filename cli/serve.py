"""Commands for unattended running."""

from typing import Annotated

import typer

from cli.loading import load_and_warn
from cli.options import ConfigPath
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE
from warehouse.layout import Layout


def serve(config: ConfigPath = DEFAULT_FILE) -> None:
    """Register the scheduled deployments on the server at PREFECT_API_URL, and run them."""
    from flows.serving import serve_forever

    loaded = load_and_warn(config)
    Layout(loaded.warehouse).check_format()
    serve_forever(loaded, say)


def deployments(
    pool: Annotated[str, typer.Option(help="The work pool to run in.")] = "flexbid",
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Print a prefect.yaml with the same deployments, for a work pool."""
    from flows.deployments import prefect_yaml

    loaded = load_and_warn(config)
    print(prefect_yaml(loaded, pool, str(loaded.path)), end="")
