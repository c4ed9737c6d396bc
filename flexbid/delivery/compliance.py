"""Whether a metered asset does as it is told, and what to expect of one that does not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, FlexibleAsset
from flexbid.delivery.physics import Delivery
from flexbid.plan import Plan

# As shares of an asset's rating, or of its recent peak.
_METER_ERROR, _SLACK = 0.01, 0.05


@dataclass(frozen=True)
class Compliance:
    """By period, from midnight."""

    read_mw: Floats
    """NaN where nothing was measured."""
    possible_mw: Floats
    """What it would have made of its order, working as described."""
    strayed: Bools
    slack_mw: float
    error_mw: float

    @property
    def asked(self) -> Bools:
        return (np.abs(self.possible_mw) > self.slack_mw) & ~np.isnan(self.read_mw)

    @property
    def share(self) -> Floats:
        """Of what it was asked, how much it did."""
        ones = np.ones(self.read_mw.size)
        return np.divide(self.read_mw, self.possible_mw, ones, where=self.asked & self.strayed)

    @property
    def wilful(self) -> Bools:
        """Where it did something else than it was told, and not just less or a little more."""
        return self.strayed & (~self.asked | (self.share < -_SLACK) | (self.share > 1.5))

    @property
    def ability(self) -> Floats:
        """The share of its power that it showed. An idle period counts as the nearest busy one."""
        shown, periods = np.flatnonzero(self.asked), np.arange(self.read_mw.size)
        if not shown.size:
            return np.ones(periods.size)
        nearest = shown[np.abs(periods[:, None] - shown).argmin(axis=1)]
        return np.where(self.wilful, 1.0, self.share[nearest].clip(0, 1))


def unmetered(asset: FlexibleAsset[Any]) -> FlexibleAsset[Any]:
    """The same asset, to show what it would do if it worked as described."""
    return asset.model_copy(update={k: None for k, mark in asset.reads().items() if mark.measures})


def compliance(world: Delivery, asset: FlexibleAsset[Any], order: Plan) -> Compliance:
    if not world.live or (working := unmetered(asset)) == asset:
        none_mw = np.full(order.size, np.nan)
        return Compliance(none_mw, order.power_mw, np.zeros(order.size, bool), 0.0, 0.0)
    context = world.context(asset)
    read_mw, possible_mw = (
        context.readings(asset.meter, order.size),
        working.deliver(order, context).power_mw,
    )
    if not asset.meter:  # Other measurements show its power where they contradict the order.
        over = np.arange(order.size) < world.day_grid.index(world.known.time)
        read_mw = np.where(over, asset.deliver(order, context).power_mw, np.nan)
    peak_mw = float(
        np.nanmax(np.abs(np.concatenate([order.power_mw, read_mw, context.before.power_mw])))
    )
    ratings_mw = (mw for key, mw in asset if key.startswith("max_") and key.endswith("_mw") and mw)
    error_mw = max(_METER_ERROR * max([peak_mw, *ratings_mw]), TOLERANCE)
    slack_mw = max(_SLACK * peak_mw, error_mw)
    strayed = np.minimum(abs(read_mw - order.power_mw), abs(read_mw - possible_mw)) > slack_mw
    return Compliance(read_mw, possible_mw, strayed, slack_mw, error_mw)


def likely_orders(world: Delivery, orders: Mapping[str, Plan]) -> dict[str, Plan]:
    """An asset that fell short when it was last asked is expected to go on so."""
    likely = dict(orders)
    for asset in (each for each in world.portfolio.flexible if each.name in orders):
        order = orders[asset.name]
        seen = compliance(world, asset, order)
        if seen.asked.any() and seen.strayed[last := np.flatnonzero(seen.asked)[-1]]:
            shares = np.where(np.arange(order.size) > last, seen.share[last].clip(0, 1), 1.0)
            likely[asset.name] = order.at_power(shares * order.power_mw)
    return likely
