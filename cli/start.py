"""Commands that set up a working folder."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from cli import trade
from cli.report import report
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import ConfigError


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("flexbid-demo"),
) -> None:
    """Trade and settle two weeks of a synthetic market with the four main strategies."""
    from flexbid.demo.folder import FIRST_DAY, LAST_DAY, write_demo
    from flexbid.strategy import MAIN_STRATEGIES

    config = write_demo(folder)
    say(f"Trading {FIRST_DAY} to {LAST_DAY} in a synthetic market. No figure here is real.")
    trade.backfill(FIRST_DAY, LAST_DAY, list(MAIN_STRATEGIES), config=config)
    report(config=config)
    say(f'Explore it with: flexbid sql -c {config} "SELECT * FROM daily_results"')


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented starter configuration."""
    config = folder / DEFAULT_FILE
    if config.exists():
        raise ConfigError(f"{config} exists already. Move it away, or name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_bytes(files("flexbid.config").joinpath("starter.toml").read_bytes())
    say(f"Wrote {config}. Describe your assets and sources in it, then run `flexbid ingest`.")
