"""How readings and plans add up to the portfolio's metered power."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.plan import Plan
from flexbid.portfolio import Portfolio


@dataclass(frozen=True)
class Meter:
    """A day keeps its meters, so that changing the portfolio later leaves its accounts alone."""

    asset: str
    series: str | None
    """None settles the asset as planned."""
    factor: float = 1.0
    retail_eur_mwh: float = 0.0
    """The revenue for each MWh of its metered power."""


def meters_of(portfolio: Portfolio) -> tuple[Meter, ...]:
    tariff = portfolio.retail_eur_mwh
    fixed = (Meter(a.name, a.actual, portfolio.mw_per_unit(a), tariff(a)) for a in portfolio.fixed)
    return (*fixed, *(Meter(a.name, a.meter, 1.0, tariff(a)) for a in portfolio.flexible))


def asset_powers_mw(
    known: Known, meters: tuple[Meter, ...], plans: Mapping[str, Plan], grid: Grid
) -> dict[str, Floats]:
    """Each asset's power; NaN where a reading is missing, or while there is no plan."""
    powers_mw = {name: plan.power_mw for name, plan in plans.items()}
    for meter in meters:
        if meter.series:
            powers_mw[meter.asset] = meter.factor * known.values(meter.series, grid)
        elif not plans:
            powers_mw[meter.asset] = np.full(grid.size, np.nan)
    return powers_mw


def metered_power_mw(
    known: Known, meters: tuple[Meter, ...], plans: Mapping[str, Plan], grid: Grid
) -> Floats:
    return sum(asset_powers_mw(known, meters, plans, grid).values(), np.zeros(grid.size))
