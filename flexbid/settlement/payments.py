"""Market and imbalance payments for each settlement period. Positive is paying."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Plan
from flexbid.history import Known
from flexbid.market.clearing import Trades
from flexbid.market.grid import Grid
from flexbid.portfolio import Portfolio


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


def metered_power_mw(
    known: Known, portfolio: Portfolio, plans: Mapping[str, Plan], grid: Grid
) -> Floats:
    """Readings of load and generation, plus each flexible asset's meter or else its plan."""
    total_mw = portfolio.metered_net_demand_mw(known, grid)
    for asset in portfolio.flexible:
        if asset.meter:
            total_mw += known.values(asset.meter, grid)
        else:
            total_mw += plans[asset.name].power_mw if asset.name in plans else np.nan
    return total_mw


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
    imbalance_eur = -imbalance_mwh * price + 0.0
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
