"""Limit orders as the points of a curve that an exchange interpolates linearly."""

import numpy as np

from flexbid.market.orders import Orders

_DECIMALS = 9

Points = list[tuple[float, float]]
"""Rising prices in EUR/MWh, each with the net purchase at it in MW."""


def linear_points(
    orders: Orders, tick_eur_mwh: float, limits_eur_mwh: tuple[float, float]
) -> list[Points]:
    """For each period, a curve from limit to limit that trades as the orders do on every tick."""
    curves = []
    for period in range(orders.grid.size):
        own = orders.periods == period
        limits, quantities_mw = orders.prices_eur_mwh[own], orders.quantities_mw[own]
        buys = quantities_mw > 0
        # An order executes in full at its limit, and not at all one tick beyond it.
        beyond = limits + np.where(buys, tick_eur_mwh, -tick_eur_mwh)
        prices = np.r_[limits, beyond, limits_eur_mwh].clip(*limits_eur_mwh).round(_DECIMALS)
        prices = np.unique(prices) + 0.0
        excess = (prices[:, None] - limits).round(_DECIMALS)
        net_mw = (np.where(buys, excess <= 0, excess >= 0) @ quantities_mw).round(_DECIMALS) + 0.0
        curves.append(list(zip(prices.tolist(), net_mw.tolist(), strict=True)))
    return curves
