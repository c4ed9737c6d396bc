"""Whether a metered asset does as it is told, and what to expect of one that does not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, FlexibleAsset
from flexbid.delivery.physics import Delivery
from flexbid.plan import Plan

_SLACK = 0.05  # Of an asset's recent peak, which is more than any meter's error.


@dataclass(frozen=True)
class Compliance:
    """By period, from midnight."""

    asked: Bools
    """Whether it was read, and told to do something that it could."""
    strayed: Bools
    share: Floats
    """Of what it was asked, how much it did."""

    @property
    def stuck(self) -> Bools:
        """`strayed`, with each period that shows nothing taken for the nearest that does."""
        shown = np.flatnonzero(self.asked | self.strayed)
        if not shown.size:
            return self.strayed
        nearest = np.abs(np.arange(self.asked.size)[:, None] - shown).argmin(axis=1)
        stuck: Bools = self.strayed[shown[nearest]]
        return stuck


def unmetered(asset: FlexibleAsset[Any]) -> FlexibleAsset[Any]:
    """The same asset, to show what it would do if it worked as described."""
    return asset.model_copy(update=dict.fromkeys(asset.series().keys() - {"availability"}))


def compliance(world: Delivery, asset: FlexibleAsset[Any], order: Plan) -> Compliance:
    never = np.zeros(order.size, bool)
    if not (world.live and asset.meter):
        return Compliance(never, never, np.ones(order.size))
    context = world.context(asset)
    read_mw = context.readings(asset.meter, order.size)
    possible_mw = unmetered(asset).deliver(order, context).power_mw
    recent_mw = np.abs(np.concatenate([order.power_mw, read_mw, context.before.power_mw]))
    slack_mw = max(_SLACK * float(np.nanmax(recent_mw)), TOLERANCE)
    asked = (np.abs(possible_mw) > slack_mw) & ~np.isnan(read_mw)
    return Compliance(
        asked,
        np.minimum(abs(read_mw - order.power_mw), abs(read_mw - possible_mw)) > slack_mw,
        np.divide(read_mw, possible_mw, np.ones(order.size), where=asked).clip(0, 1),
    )


def likely_orders(world: Delivery, orders: Mapping[str, Plan]) -> dict[str, Plan]:
    """An asset that fell short when it was last asked is expected to go on so."""
    likely = dict(orders)
    for asset in (each for each in world.portfolio.flexible if each.name in orders):
        order = orders[asset.name]
        seen = compliance(world, asset, order)
        if seen.asked.any() and seen.strayed[last := np.flatnonzero(seen.asked)[-1]]:
            shares = np.where(np.arange(order.size) > last, seen.share[last], 1.0)
            likely[asset.name] = order.at_power(shares * order.power_mw)
    return likely
