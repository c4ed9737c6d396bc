"""Market and imbalance payments for each settlement period. Positive is paying."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.market.clearing import Trades

# A watt-hour: above the solver's noise, and worth a cent at 10,000 EUR/MWh.
NO_IMBALANCE_MWH = 1e-6


@dataclass(frozen=True)
class Payments:
    """NaN marks what cannot be worked out yet."""

    day_ahead_mwh: Floats
    intraday_mwh: Floats
    metered_mwh: Floats
    imbalance_mwh: Floats
    imbalance_price_eur_mwh: Floats
    day_ahead_eur: Floats
    intraday_eur: Floats
    imbalance_eur: Floats
    total_eur: Floats


def settle(
    grid: Grid,
    day_ahead: Trades,
    intraday: Iterable[Trades],
    metered_mw: Floats,
    long_eur_mwh: Floats,
    short_eur_mwh: Floats,
) -> Payments:
    """Pay the published prices, whatever their order. A single price is two equal ones."""
    day_ahead_mw, day_ahead_eur = day_ahead.over(grid)
    intraday_mw, intraday_eur = np.zeros(grid.size), np.zeros(grid.size)
    for trades in intraday:
        power_mw, payment_eur = trades.over(grid)
        intraday_mw += power_mw
        intraday_eur += payment_eur
    imbalance_mwh = (day_ahead_mw + intraday_mw - metered_mw) * grid.hours
    price = np.select(
        [imbalance_mwh >= 0, imbalance_mwh < 0], [long_eur_mwh, short_eur_mwh], np.nan
    )
    needs_no_price = np.isnan(price) & (np.abs(imbalance_mwh) < NO_IMBALANCE_MWH)
    imbalance_eur = np.where(needs_no_price, 0.0, -imbalance_mwh * price) + 0.0
    return Payments(
        day_ahead_mwh=day_ahead_mw * grid.hours,
        intraday_mwh=intraday_mw * grid.hours,
        metered_mwh=metered_mw * grid.hours,
        imbalance_mwh=imbalance_mwh,
        imbalance_price_eur_mwh=price,
        day_ahead_eur=day_ahead_eur,
        intraday_eur=intraday_eur,
        imbalance_eur=imbalance_eur,
        total_eur=day_ahead_eur + intraday_eur + imbalance_eur,
    )
