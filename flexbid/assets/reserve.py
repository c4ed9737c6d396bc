"""The optional part of the asset interface through which an asset holds upward reserve."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block, FlexibleAsset, States
from flexbid.plan import Horizon, Plan

REQUIRED = "reserve_required_mw"
"""The level in a holder's order that says how much the whole portfolio was to hold."""


class Readiness(NamedTuple):
    """What a MW must be able to do to count as reserve."""

    lasts_h: float
    within_h: float


class HoldsReserve(ABC):
    """Mixed into a flexible asset that can give more than its plan at short notice."""

    @abstractmethod
    def most_reserve_mw(self, ready: Readiness) -> float:
        """What it holds at best, by its ratings."""

    @abstractmethod
    def add_reserve(self, block: Block, horizon: Horizon, state: Any, ready: Readiness) -> None:
        """Add `reserve_mw[t]` to the block that `add_to` filled. It must rule out no plan."""

    @abstractmethod
    def reserve_mw(self, plan: Plan, horizon: Horizon, state: Any, ready: Readiness) -> Floats:
        """What a plan from `state` holds in each step, found without the solver."""


@dataclass(frozen=True)
class Holding:
    """An asset to compile together with its reserve."""

    asset: FlexibleAsset[Any]
    ready: Readiness

    @property
    def name(self) -> str:
        return self.asset.name

    def add_to(self, block: Block, horizon: Horizon, state: Hashable) -> None:
        self.asset.add_to(block, horizon, state)
        if isinstance(self.asset, HoldsReserve):
            self.asset.add_reserve(block, horizon, state, self.ready)


def held_mw(
    states: States, plans: Mapping[str, Plan], horizon: Horizon, ready: Readiness
) -> Floats:
    """By all the assets together, in each step."""
    total_mw = np.zeros(len(horizon.hours))
    for asset, state in states.items():
        if isinstance(asset, HoldsReserve):
            total_mw += asset.reserve_mw(plans[asset.name], horizon, state, ready)
    return total_mw
