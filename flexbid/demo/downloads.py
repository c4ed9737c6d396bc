"""Write the tutorial's two files, as a meter's portal and a price site would. They are made up."""

from datetime import date
from pathlib import Path

import pandas as pd

from flexbid.demo.synthetic import synthetic_market

_FIRST, _LAST, _ZONE = date(2026, 3, 1), date(2026, 5, 10), "Europe/Copenhagen"


def write_downloads(folder: Path) -> None:
    market = synthetic_market(_FIRST, _LAST)
    starts = pd.DatetimeIndex(market.index)
    read_at = (starts + pd.Timedelta(minutes=15)).tz_convert(_ZONE)
    register_kwh = 18_250_000 + (250 * market["load_actual_mw"]).cumsum()
    meter = {"Read at": read_at.strftime("%d.%m.%Y %H:%M"), "Import (kWh)": register_kwh.round(1)}
    prices = {
        "Start (UTC)": starts.strftime("%Y-%m-%d %H:%M"),
        "Spot (EUR/MWh)": market["day_ahead_eur_mwh"],
    }
    for name, table, options in (("meter", meter, (";", ",")), ("prices", prices, (",", "."))):
        # A reader may have their own files here already.
        with (folder / f"{name}.csv").open("x", newline="") as file:
            pd.DataFrame(table).to_csv(file, index=False, sep=options[0], decimal=options[1])


if __name__ == "__main__":
    try:
        write_downloads(Path())
    except FileExistsError as error:
        raise SystemExit(f"{error.filename} exists already. Use an empty folder.") from None
