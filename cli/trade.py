"""Commands that run flows."""

import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from cli.loading import load_and_warn
from cli.options import ConfigPath, Day, Strategies, day_option
from cli.summary import say_reasons, show_comparison
from cli.terminal import Format, say, show
from flexbid.config.file import DEFAULT_FILE, warehouse_folder
from warehouse.layout import Layout
from warehouse.scans import of_days

_DEFAULT = ["stochastic"]


def ingest(config: ConfigPath = DEFAULT_FILE) -> None:
    """Load the configured sources."""
    from flows.server import is_configured, prefect_api

    load_and_warn(config)
    with _own_messages():
        if is_configured():
            from flows.trading import ingest_sources

            with prefect_api(say=say):
                result = ingest_sources(str(config.absolute()))
        else:
            from tasks.loading import load_sources

            result = load_sources(str(config.absolute()))
    for cause in result.refused:
        say(cause)
    counts = result.counts
    say(
        f"{counts.added:,} values added, {counts.revised:,} revised, "
        f"{counts.unchanged:,} unchanged; {len(result.refused)} files refused."
    )
    if result.refused:
        raise typer.Exit(1)


def run(
    day: Day,
    strategy: Strategies = None,
    force: Annotated[
        bool, typer.Option("--force", help="Decide again although the inputs are unchanged.")
    ] = False,
    no_server: Annotated[
        bool, typer.Option("--no-server", help="Use no Prefect server, whatever is configured.")
    ] = False,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Ingest, then take one day through every step that its data allows."""
    with flows_ready(config, strategy or (), no_server=no_server, direct=True):
        from flexbid.config.model import load_config
        from flows.server import call
        from flows.trading import run_day

        strategies = strategy or [load_config(config).operations.strategy]
        call(run_day, day, str(config.absolute()), strategies, force)
    _say_steps(config, day, strategies)
    show_comparison(config, day, day, strategies)


def settle(config: ConfigPath = DEFAULT_FILE) -> None:
    """Ingest, then re-settle every traded day that has new or revised data."""
    with flows_ready(config):
        from flows.live import settle_days

        count = settle_days(str(config.absolute()))
    say(f"{count} settlements brought up to date. The view `corrections` shows what changed.")


def reprice(
    first: Annotated[date, day_option("--from", "The first delivery day.")],
    last: Annotated[date, day_option("--to", "The last delivery day, included.")],
    strategy: Annotated[
        list[str] | None,
        typer.Option("--strategy", "-s", help="Repeat it for several. By default, all."),
    ] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Put traded days on the assets, costs, sites and tariffs as now configured."""
    from warehouse.query import query_rows

    with flows_ready(config, strategy or ()):
        from flows.live import reprice_days

        settled = reprice_days(first, last, str(config.absolute()), strategy or ())
    columns, changes = query_rows(
        warehouse_folder(config),
        r"""SELECT delivery_day, strategy, mode, cause,
            round(COLUMNS('(.*correction_eur)'), 2) AS '\1'
        FROM corrections JOIN runs USING (delivery_day, strategy, mode, version)
        WHERE run_id IN $1 ORDER BY ALL""",
        (settled or [""],),
    )
    show(columns, changes, Format.TABLE)
    say(f"{len(settled)} settlements changed. Orders and plans stay as they were.")


def backfill(
    first: Annotated[date, day_option("--from", "The first delivery day.")],
    last: Annotated[date, day_option("--to", "The last delivery day, included.")],
    strategy: Strategies = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes to use. By default, the cores that pay.")
    ] = None,
    use_revisions: Annotated[
        bool, typer.Option(help="Decide on the corrected history, not on what was first known.")
    ] = False,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share the folder."),
    ] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Ingest, then simulate a range of days. It continues where it stopped."""
    strategies = strategy or _DEFAULT
    with flows_ready(config, strategies, direct=True), _progress((last - first).days + 1):
        from flows import trading
        from flows.server import call

        call(
            trading.backfill,
            first,
            last,
            str(config.absolute()),
            strategies,
            workers,
            use_revisions,
            dask,
        )
    show_comparison(config, first, last, strategies)
    say_reasons(config, first, last, strategies)


def _quiet_prefect() -> None:
    """The command reports warnings and failures itself; a server still gets the whole log."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


@contextmanager
def _own_messages() -> Iterator[None]:
    _quiet_prefect()
    loggers, handler = (
        [logging.getLogger(f"flexbid.{name}") for name in ("ingest", "outputs")],
        _Say(),
    )
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def flows_ready(
    config: Path, strategies: Sequence[str] = (), *, no_server: bool = False, direct: bool = False
) -> Iterator[None]:
    """Have Prefect ready, once the mistakes that need no waiting are ruled out.

    With `direct`, the flow is run through `call`, and so needs no private server.
    """
    from flows.server import alone, is_configured, prefect_api, warm_up

    Layout(warehouse_folder(config)).check_format()
    _quiet_prefect()
    if not (direct := direct and not is_configured()):
        warm_up(anyway=no_server)
    loaded = load_and_warn(config)
    for name in strategies:
        loaded.strategy(name)
    api = alone() if direct else prefect_api(no_server=no_server, say=say)
    with _interruptible(), _own_messages(), api:
        yield


@contextmanager
def _interruptible() -> Iterator[None]:
    """A library may turn Ctrl-C into an error of its own."""
    pressed = []

    def interrupt(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except BaseException:
        if not pressed:
            raise
        say("Interrupted. What was stored is kept, and the same command goes on from there.")
        raise typer.Exit(130) from None
    finally:
        if before is signal.default_int_handler:
            signal.signal(signal.SIGINT, before)


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _progress(days: int) -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    from flows.progress import listening

    columns = ("Trading", BarColumn(), MofNCompleteColumn(), "days")
    console = Console(stderr=True)
    with Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=console
    ) as bar:
        trading = bar.add_task("", total=max(days, 0))
        try:
            with listening(lambda done: bar.advance(trading, done)):
                yield
        finally:
            bar.update(trading, visible=bar.tasks[0].completed > 0)


def _say_steps(config: Path, day: date, strategies: Sequence[str]) -> None:
    from warehouse.query import query_rows

    _, steps = query_rows(
        warehouse_folder(config),
        """SELECT concat_ws(' ', strategy, mode, step, auction), concat_ws(': ', status, fallbacks)
        FROM current_runs WHERE delivery_day = $1 AND strategy IN $2 ORDER BY started_at""",
        (day, list(strategies)),
        of_days(day, day),
    )
    for step, state in steps:
        say(f"{step}: {state}")
