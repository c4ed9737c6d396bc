"""`flexbid fit`: a building's parameters, from its stored history."""

from datetime import date, timedelta
from typing import Annotated

import typer

from cli.options import ConfigPath, day_option
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import ConfigError, FlexbidError


def fit(
    asset: Annotated[str, typer.Argument(help="The name of a building.")],
    first: Annotated[date | None, day_option("--from", "Else a year before the last day.")] = None,
    last: Annotated[date | None, day_option("--to", "Else today.")] = None,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Fit a building's resistance, capacity and gains to its ingested meter and temperatures."""
    from flexbid import clock
    from flexbid.assets.building.building import Building
    from flexbid.assets.building.fitting import fit_home
    from flexbid.config.model import load_config
    from flexbid.grid import Grid
    from flexbid.history import END_OF_TIME
    from flexbid.settings import suggest
    from warehouse.database import open_warehouse
    from warehouse.series import SeriesStore

    loaded = load_config(config)
    buildings = {a.name: a for a in loaded.portfolio.assets if isinstance(a, Building)}
    if (home := buildings.get(asset)) is None:
        hint = suggest(asset, buildings) if buildings else "Add one, with any guess of its sizes."
        raise ConfigError(f"There is no building {asset!r}. {hint}")
    if not (home.meter and home.indoor_temperature):
        raise ConfigError(f"Set meter and indoor_temperature on {asset!r}, and ingest them.")
    last = last or loaded.market.day_of(clock.now())
    first = first or last - timedelta(365)
    if first > last:
        raise FlexbidError(f"--from {first} is after --to {last}. Swap them.")
    grid = Grid.of_days(first, last, 15, loaded.market.timezone)
    series = home.meter, home.temperature, home.indoor_temperature
    store = SeriesStore(open_warehouse(loaded.warehouse))
    known = store.history(series, grid.start, grid.end).as_of(END_OF_TIME)
    power_mw, outdoor_c = (known.values(name, grid) for name in series[:2])
    try:
        found = fit_home(home, grid.hours, power_mw, outdoor_c, known.levels(series[2], grid))
    except FlexbidError as error:
        raise FlexbidError(f"{asset!r}, {first} to {last}: {error}") from None
    for key, (value, doubt) in found.estimates.items():
        print(f"{key} = {round(value, 4):.4g}  # within {doubt:.2g}, at 95%")
    say(
        f"Over {found.days} days, these follow the indoor temperature to {found.error_k:.2f} K, "
        f"where it moves by {found.spread_k:.2f} K. Put them in the entry of {asset!r}, and fit "
        "again if you change its count or cop."
    )
