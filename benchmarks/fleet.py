"""A portfolio of loads on their own meters and batteries that all differ."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from flexbid.demo.synthetic import synthetic_market

DAY = date(2026, 5, 12)
FLEET_DAYS = (DAY - timedelta(2), DAY)  # A Sunday and a Tuesday.
_HISTORY_DAYS = 130
_CONFIG = """
market = {{ preset = "omie", intraday_auctions = [1] }}
portfolio = {{ max_import_mw = {limit_mw}, max_export_mw = {limit_mw} }}
assets = [
{assets}
]

[[sources]]
path = "prices.parquet"
unit = "EUR/MWh"
columns = {{ day_ahead = "price.day_ahead", intraday_1 = "price.intraday_1" }}

[[sources]]
path = "prices.parquet"
unit = "EUR/MWh"
known_at = "D+1 08:00"
columns = {{ long = "price.imbalance_long", short = "price.imbalance_short" }}

[[sources]]
path = "meters.parquet"
unit = "MW"
known_at = "end + 1h"
columns = {{ {meters} }}
"""


def write_fleet(folder: Path, count: int) -> None:
    """So many of each, with quarter-hours and one intraday auction."""
    rng = np.random.default_rng(count)
    market = synthetic_market(DAY - timedelta(_HISTORY_DAYS), DAY + timedelta(1))
    prices = market.filter(like="_eur_mwh").rename(columns=lambda n: n.removesuffix("_eur_mwh"))
    prices.to_parquet(folder / "prices.parquet")
    own = lfilter([0.1], [1, -0.9], rng.standard_normal((count, len(market))))
    loads_mw = rng.uniform(0.005, 0.03, (count, 1)) * market["load_actual_mw"].to_numpy()
    names = [f"m{number}" for number in range(count)]
    meters = pd.DataFrame((loads_mw * np.exp(own)).round(5).T, market.index, names)
    meters.to_parquet(folder / "meters.parquet")
    assets = [f'{{ name = "load-{name}", kind = "load", actual = "{name}" }},' for name in names]
    for name in names:
        mw, hours, efficiency = rng.uniform((0.01, 1, 0.88), (0.06, 4, 0.97))
        assets.append(
            f'{{ name = "store-{name}", kind = "battery", max_power_mw = {mw:.4f}, '
            f"capacity_mwh = {mw * hours:.4f}, initial_mwh = {mw * hours / 4:.4f}, "
            f"charge_efficiency = {efficiency:.3f}, discharge_efficiency = {efficiency:.3f} }},"
        )
    columns = ", ".join(f'{name} = "{name}"' for name in names)
    text = _CONFIG.format(limit_mw=count / 10, assets="\n".join(assets), meters=columns)
    (folder / "flexbid.toml").write_text(text)
