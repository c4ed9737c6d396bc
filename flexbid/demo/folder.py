"""The demo's working folder."""

from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

from flexbid.config.file import DEFAULT_FILE
from flexbid.demo.synthetic import synthetic_market
from flexbid.errors import ConfigError

FIRST_DAY, LAST_DAY = date(2026, 5, 4), date(2026, 5, 17)
MARKET_FILE = "synthetic_market.csv"
_WARM_UP = timedelta(days=63)


def write_demo(folder: Path) -> Path:
    """Return the configuration's path. A demo that is there already keeps the user's edits."""
    config, market = folder / DEFAULT_FILE, folder / MARKET_FILE
    if config.exists() and not market.exists():
        raise ConfigError(f"{config} exists and is not the demo's. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not config.exists():
        table = synthetic_market(FIRST_DAY - _WARM_UP, LAST_DAY)
        table.to_csv(market, date_format="%Y-%m-%dT%H:%M:%SZ")
        config.write_bytes(files("flexbid.demo").joinpath("aggregator.toml").read_bytes())
    return config
