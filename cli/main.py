"""The `flexbid` command. Each subcommand imports what it needs, so that queries start quickly."""

import os
import sys

import typer

from cli import bids, query, read, report, serve, start, status, trade
from cli.terminal import say
from flexbid.errors import FlexbidError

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
    trade.run,
    trade.backfill,
    trade.settle,
    trade.reprice,
    serve.serve,
    serve.deployments,
    query.sql,
    bids.bids,
    status.status,
    report.report,
):
    app.command()(command)


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # Days run in parallel instead.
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
