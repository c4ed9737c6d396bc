"""From a curve of a few plans to whole lots at every scenario's price."""

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.market.orders import Curves
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.penalties import BAND_PENALTY_EUR_MWH
from flexbid.scenarios.sets import Scenarios


def step_prices(prices: Scenarios, steps: Ints) -> Floats:
    """Each scenario's price replaced by the mean price of its step."""
    cell = (steps * prices.grid.size + np.arange(prices.grid.size)).ravel()
    weights = np.repeat(prices.probabilities, prices.grid.size)
    sums, totals = np.bincount(cell, weights * prices.values.ravel()), np.bincount(cell, weights)
    means: Floats = (sums[cell] / totals[cell]).reshape(steps.shape)
    return means


def nearest(wanted_eur_mwh: Floats, prices_eur_mwh: Floats, values: Floats) -> Floats:
    """At each wanted price, the value of the nearest point. All are by point and period."""
    points = np.abs(wanted_eur_mwh[:, None] - prices_eur_mwh).argmin(axis=1)
    return np.take_along_axis(np.broadcast_to(values, prices_eur_mwh.shape), points, axis=0)


def best_lots(
    planned: Curves,
    planned_imbalance: Imbalance,
    prices_eur_mwh: Floats,
    imbalance: Imbalance,
    tick_mw: float,
) -> Floats:
    """The quantity at each of `prices_eur_mwh[scenario, period]`, in whole ticks.

    The flexible part follows the nearest point of `planned`. The rest covers uncertain demand,
    and is chosen anew: the dearer the price, the less a deficit costs against a surplus.
    """
    flexible_mw = planned.quantities_mw - planned_imbalance.best_cover_mw()
    flexible_mw = nearest(prices_eur_mwh, planned.prices_eur_mwh, flexible_mw)
    below_mw = np.floor((flexible_mw + imbalance.best_cover_mw()) / tick_mw + 1e-6) * tick_mw
    candidates_mw = np.stack([below_mw, below_mw + tick_mw])
    cover_mw = candidates_mw - flexible_mw
    costs = imbalance.cost_eur_per_h(cover_mw)
    if imbalance.band_mw:
        costs += BAND_PENALTY_EUR_MWH * np.abs(cover_mw - cover_mw.clip(*imbalance.band_mw))
    lots_mw: Floats = below_mw + tick_mw * (costs[1] < costs[0])
    return lots_mw
