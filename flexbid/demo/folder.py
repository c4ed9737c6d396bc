"""The demo's working folder."""

from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

from flexbid.config.file import DEFAULT_FILE
from flexbid.demo.synthetic import synthetic_market, synthetic_winter
from flexbid.errors import ConfigError
from flexbid.strategy import MAIN_STRATEGIES

FIRST_DAY, LAST_DAY = date(2026, 5, 4), date(2026, 5, 17)
MARKET_FILE = "synthetic_market.csv"
_WARM_UP = timedelta(days=63)


@dataclass(frozen=True)
class Example:
    first_day: date
    last_day: date
    strategies: tuple[str, ...]
    extra_files: tuple[str, ...] = ()
    is_winter: bool = False


EXAMPLES = {
    "aggregator": Example(FIRST_DAY, LAST_DAY, MAIN_STRATEGIES),
    "microgrid": Example(FIRST_DAY, FIRST_DAY + timedelta(3), ("deterministic", "stochastic")),
    "feeder": Example(
        FIRST_DAY,
        FIRST_DAY + timedelta(1),
        ("ignoring_feeder", "stochastic"),
        ("ieee33_buses.csv", "ieee33_lines.csv"),
    ),
    "heat": Example(
        date(2026, 1, 12), date(2026, 1, 15), ("passive", "stochastic"), is_winter=True
    ),
}


def write_demo(folder: Path, example: str = "aggregator") -> Path:
    """Return the configuration's path. A demo that is there already keeps the user's edits."""
    config, market = folder / DEFAULT_FILE, folder / MARKET_FILE
    if config.exists() and not market.exists():
        raise ConfigError(f"{config} exists and is not the demo's. Name another folder.")
    wanted = files("flexbid.demo").joinpath(f"{example}.toml").read_bytes()
    if config.exists() and config.read_bytes().splitlines()[:1] != wanted.splitlines()[:1]:
        raise ConfigError(f"{config} is another example's. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not config.exists():
        chosen = EXAMPLES[example]
        span = chosen.first_day - _WARM_UP, chosen.first_day + (LAST_DAY - FIRST_DAY)
        table = synthetic_market(*span)
        table = table.join(synthetic_winter(*span)) if chosen.is_winter else table
        table.to_csv(market, date_format="%Y-%m-%dT%H:%M:%SZ")
        for name in chosen.extra_files:
            (folder / name).write_bytes(files("flexbid.demo").joinpath(name).read_bytes())
        config.write_bytes(wanted)
    return config
