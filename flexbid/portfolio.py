"""The assets behind one market position."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from flexbid.arrays import Floats
from flexbid.assets.base import Asset, FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.errors import ConfigError
from flexbid.forecasting.forecast import Profile
from flexbid.forecasting.outlook import Exposure
from flexbid.history import Known
from flexbid.market.grid import DAY_MINUTES, Grid
from flexbid.settings import Settings


class PortfolioSettings(Settings):
    name: str = Field("portfolio", min_length=1)
    """Tells portfolios apart on a shared Prefect server."""
    max_import_mw: float = Field(ge=0)
    """The most that the portfolio may draw, and buy."""
    max_export_mw: float = Field(ge=0)
    """The most that it may feed in, and sell."""
    loss_factor: float = Field(0.0, ge=0, lt=1)
    """Network losses, as a share added to the metered power of `load` assets."""


@dataclass(frozen=True)
class Portfolio:
    settings: PortfolioSettings
    assets: tuple[Asset, ...]

    @cached_property
    def flexible(self) -> tuple[FlexibleAsset[Any], ...]:
        return tuple(asset for asset in self.assets if isinstance(asset, FlexibleAsset))

    @cached_property
    def exposures(self) -> tuple[Exposure, ...]:
        """One for each metered series: assets that share a series share its forecast error."""
        sharing: dict[str, list[FixedAsset]] = {}
        for asset in self.assets:
            if isinstance(asset, FixedAsset):
                sharing.setdefault(asset.actual, []).append(asset)
        return tuple(self._exposure(assets) for assets in sharing.values())

    def check(self) -> None:
        """Refuse assets that contradict each other or the connection."""
        generation_mw = sum(
            -exposure.mw_per_unit * (exposure.profile.capacity or np.inf)
            for exposure in self.exposures
            if exposure.mw_per_unit < 0
        )
        needs_mwh = {asset.name: asset.daily_need_mwh() for asset in self.flexible}
        most_mwh = (self.settings.max_import_mw + generation_mw) * DAY_MINUTES / 60
        if sum(needs_mwh.values()) > most_mwh:
            names = ", ".join(repr(name) for name, need in needs_mwh.items() if need > 0)
            raise ConfigError(
                f"{names} need {sum(needs_mwh.values()):g} MWh a day, but max_import_mw = "
                f"{self.settings.max_import_mw:g} and the generation supply at most {most_mwh:g}. "
                "Lower the energy or raise the limit."
            )

    def metered_net_demand_mw(self, known: Known, grid: Grid) -> Floats:
        """Load less generation; NaN where any reading is missing."""
        total_mw = np.zeros(grid.size)
        for exposure in self.exposures:
            total_mw += exposure.mw_per_unit * known.values(exposure.profile.actual, grid)
        return total_mw

    def _exposure(self, assets: list[FixedAsset]) -> Exposure:
        first = assets[0]
        for other in assets[1:]:
            if (other.kind, other.forecast) != (first.kind, first.forecast):
                raise ConfigError(
                    f"Assets {first.name!r} and {other.name!r} both read {first.actual!r} but "
                    "differ in kind or forecast. Make those equal, or give each its own series."
                )
        scale = sum(asset.scale for asset in assets)
        capacities_mw = [asset.capacity_mw for asset in assets if asset.capacity_mw]
        capacity = sum(capacities_mw) / scale if len(capacities_mw) == len(assets) else None
        sign = 1 + self.settings.loss_factor if first.kind == "load" else -1
        return Exposure(Profile(first.kind, first.actual, first.forecast, capacity), sign * scale)
