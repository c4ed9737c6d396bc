"""The `flexbid` command. Each subcommand imports what it needs, so that queries start quickly."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from cli import bids, care, fit, query, read, report, serve, start, status, study, trade
from cli.terminal import say
from flexbid.errors import FlexbidError
from warehouse.layout import FORMAT_VERSION

app = typer.Typer(
    help="Bid, reschedule and settle an aggregator's portfolio in electricity auctions.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    start.demo,
    start.init,
    read.read,
    trade.ingest,
    fit.fit,
    trade.run,
    trade.backfill,
    trade.settle,
    trade.reprice,
    serve.serve,
    serve.deployments,
    query.sql,
    bids.bids,
    status.status,
    study.study,
    report.report,
    care.check,
    care.backup,
    care.repair,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"flexbid {version('flexbid')}, warehouse format {FORMAT_VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release."),
    ] = False,
) -> None:
    pass


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # Days run in parallel instead.
    # Imports make objects by the hundred thousand, and none of them is garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app()
    except FlexbidError as error:
        say(str(error))
        sys.exit(1)
    except OSError as error:
        say(f"{error}. Check the path, its permissions and the free space.")
        sys.exit(1)
    except Exception as error:
        if os.environ.get("FLEXBID_DEBUG"):
            raise
        say(f"Unexpected failure: {error!r}. Set FLEXBID_DEBUG=1 to see where it arose.")
        sys.exit(1)
