"""A long table of quarter-hours in ten columns, to ingest."""

from pathlib import Path

import numpy as np
import pandas as pd

NAMES = [f"site_{number}" for number in range(10)]
CONFIG = f"""
market = {{ preset = "omie" }}
portfolio = {{ max_import_mw = 50, max_export_mw = 0 }}
assets = [{{ name = "site", kind = "load", actual = "site_0" }}]

[[sources]]
path = "meters.csv"
unit = "kW"
timezone = "Europe/Madrid"
known_at = "end + 1h"
columns = {{ {", ".join(f'{name} = "{name}"' for name in NAMES)} }}
"""


def write_meters(folder: Path, years: int, is_spanish: bool) -> None:
    starts = pd.date_range("2015-01-01", periods=years * 35_064, freq="15min", tz="UTC")
    values = np.random.default_rng(0).uniform(0, 5000, (len(starts), len(NAMES))).round(2)
    if is_spanish:
        stamps = starts.tz_convert("Europe/Madrid").strftime("%d/%m/%Y %H:%M")
    else:
        stamps = starts.strftime("%Y-%m-%dT%H:%M:%SZ")
    pd.DataFrame(values, stamps.rename("time"), NAMES).to_csv(
        folder / "meters.csv", sep=";" if is_spanish else ",", decimal="," if is_spanish else "."
    )
    (folder / "flexbid.toml").write_text(CONFIG)
