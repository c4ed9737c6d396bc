"""Commands that set up a working folder."""

from pathlib import Path
from typing import Annotated

import typer

from cli import trade
from cli.report import report
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import ConfigError


def demo(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]")] = None,
    example: Annotated[
        str, typer.Option(help="aggregator, microgrid, feeder or heat.")
    ] = "aggregator",
) -> None:
    """Trade and settle some days of a synthetic market, and compare strategies."""
    from flexbid.demo.folder import EXAMPLES, write_demo
    from flexbid.settings import suggest

    if example not in EXAMPLES:
        raise ConfigError(f"There is no example {example!r}. {suggest(example, EXAMPLES)}")
    default = Path("flexbid-demo" if example == "aggregator" else f"flexbid-demo-{example}")
    config, chosen = write_demo(folder or default, example), EXAMPLES[example]
    first, last = chosen.first_day, chosen.last_day
    say(f"Trading {first} to {last} in a synthetic market. No figure here is real.")
    trade.backfill(first, last, list(chosen.strategies), config=config)
    if example == "feeder":
        from cli.feeder_summary import show_feeder_summary

        show_feeder_summary(config)
    report(config=config)
    say(f'Explore it with: flexbid sql -c {config} "SELECT * FROM daily_results"')


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
    zone: Annotated[str, typer.Option(help="The bidding zone, such as PT, DK1 or DE-LU.")] = "ES",
) -> None:
    """Write a commented starter configuration."""
    from flexbid.config.starter import starter

    config, text = folder / DEFAULT_FILE, starter(zone)
    if config.exists():
        raise ConfigError(f"{config} exists already. Move it away, or name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(text, encoding="utf-8")
    say(f"Wrote {config}. Describe your assets and sources in it, then run `flexbid ingest`.")
