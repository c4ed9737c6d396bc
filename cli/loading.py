"""Loading the configuration for a command, which does it once through here."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from cli.terminal import say
from flexbid import clock

if TYPE_CHECKING:
    from flexbid.config.model import Config


def load_and_warn(path: Path) -> "Config":
    from flexbid.config.doubts import doubtful_rules
    from flexbid.config.model import load_config

    config = load_config(path)
    for doubt in doubtful_rules(config, config.market.day_of(clock.now()) + timedelta(1)):
        say(f"Warning: {doubt}")
    return config
