"""The assets behind one market position."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from flexbid.arrays import Floats
from flexbid.assets.base import Asset, FlexibleAsset
from flexbid.assets.battery import Battery
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reduction import Curtailment, Interruptible, Reduction
from flexbid.assets.reserve import HoldsReserve, Readiness
from flexbid.assets.shiftable import Shiftable
from flexbid.errors import ConfigError
from flexbid.forecasting.forecast import Exposure, Profile
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.settings import Settings, suggest


class PortfolioSettings(Settings):
    name: str = Field("portfolio", min_length=1)
    """Tells portfolios apart on a shared Prefect server."""
    max_import_mw: float = Field(ge=0)
    """The most that the portfolio may draw, and buy."""
    max_export_mw: float = Field(ge=0)
    """The most that it may feed in, and sell."""
    max_buy_eur_mwh: float | None = None
    """The highest price on a purchase order, which bounds the guarantee. Else the market's cap."""
    min_sell_eur_mwh: float | None = None
    """The lowest price on a sale order. Else the market's floor."""
    loss_factor: float = Field(0.0, ge=0, lt=1)
    """Network losses, as a share added to the metered power of `load` assets."""
    retail_eur_mwh: float = 0.0
    """What customers pay for each MWh served to loads, shiftable demand and vehicles."""
    network_tariff: str | None = Field(None, repr=False)  # Fingerprints take it from the meters.
    """A `[network_tariffs.NAME]`, or `2.0TD`, `3.0TD` or `6.1TD`. It holds at each site that
    names none, and at one meter that the assets in no site share."""
    reserve_mw: float = Field(0.0, ge=0)
    """Upward reserve that the assets must hold at all times."""
    reserve_load_share: float = Field(0.0, ge=0, le=1)
    """Adds this share of the expected power of the `load` assets to the reserve."""
    reserve_h: float = Field(1.0, gt=0, le=24)
    """For how long the charge or the fuel behind the reserve must last."""
    reserve_within_minutes: float = Field(15.0, gt=0, le=240)
    """How soon all of the reserve must be there, which limits what a slow ramp holds."""

    @property
    def reserve(self) -> Readiness | None:
        """None if no reserve is to be held."""
        ready = Readiness(self.reserve_h, self.reserve_within_minutes / 60)
        return ready if self.reserve_mw or self.reserve_load_share else None


@dataclass(frozen=True)
class Portfolio:
    settings: PortfolioSettings
    assets: tuple[Asset, ...]

    @cached_property
    def flexible(self) -> tuple[FlexibleAsset[Any], ...]:
        return tuple(asset for asset in self.assets if isinstance(asset, FlexibleAsset))

    @cached_property
    def fixed(self) -> tuple[FixedAsset, ...]:
        return tuple(asset for asset in self.assets if isinstance(asset, FixedAsset))

    @cached_property
    def series(self) -> set[str]:
        return {series for asset in self.assets for series in asset.series().values()}

    def mw_per_unit(self, asset: FixedAsset) -> float:
        """The consumption that one unit of an asset's series stands for."""
        return asset.scale * (1 + self.settings.loss_factor if asset.kind == "load" else -1)

    @cached_property
    def exposures(self) -> tuple[Exposure, ...]:
        """One for each metered series: assets that share a series share its forecast error."""
        sharing: dict[str, list[FixedAsset]] = {}
        for asset in self.fixed:
            sharing.setdefault(asset.actual, []).append(asset)
        return tuple(self._exposure(assets) for assets in sharing.values())

    def power_mw(self, name: str, values: Callable[[str], Floats]) -> Floats:
        """What a fixed asset draws or produces, given the values of its series."""
        (asset,) = (asset for asset in self.fixed if asset.name == name)
        return abs(self.mw_per_unit(asset)) * values(asset.actual)

    def retail_eur_mwh(self, asset: Asset) -> float:
        """The revenue for each MWh that an asset meters. A load's includes losses, unbilled."""
        is_load = isinstance(asset, FixedAsset) and asset.kind == "load"
        if not (is_load or (isinstance(asset, FlexibleAsset) and asset.serves_customers)):
            return 0.0
        return self.settings.retail_eur_mwh / (1 + self.loss_factor(asset))

    def loss_factor(self, asset: Asset) -> float:
        """The network losses in an asset's power. Its site's meter does not see them."""
        is_load = isinstance(asset, FixedAsset) and asset.kind == "load"
        return self.settings.loss_factor * (is_load or isinstance(asset, Interruptible))

    def with_reductions(self, asset: Asset) -> list[Asset]:
        """An asset, and those that turn it down."""
        return [
            asset,
            *(a for a in self.flexible if isinstance(a, Reduction) and a.target == asset.name),
        ]

    @staticmethod
    def spills(asset: Asset) -> bool:
        """Whether it can get rid of a surplus at once, unasked."""
        return isinstance(asset, Curtailment)

    @staticmethod
    def compensates(asset: Asset) -> bool:
        """Whether its operating cost is a payment to its owner, for power that is gone without."""
        return isinstance(asset, Reduction)

    @cached_property
    def memory_days(self) -> int:
        return max((asset.memory_days for asset in self.flexible), default=0)

    @cached_property
    def reserve_holders(self) -> tuple[FlexibleAsset[Any], ...]:
        return tuple(asset for asset in self.flexible if isinstance(asset, HoldsReserve))

    def required_reserve_mw(self, values: Callable[[str], Floats], periods: int) -> Floats:
        """Given the values of the loads' series."""
        share, total_mw = self.settings.reserve_load_share, np.zeros(periods)
        for load in (asset for asset in self.fixed if share and asset.kind == "load"):
            total_mw += self.mw_per_unit(load) * values(load.actual)
        required_mw: Floats = self.settings.reserve_mw + share * total_mw.clip(min=0)
        return required_mw

    def check(self) -> None:
        """Refuse assets that contradict each other or the connection."""
        self._check_reductions()
        self._check_reserve()
        generation_mw = sum(
            -exposure.mw_per_unit * (exposure.profile.capacity or np.inf)
            for exposure in self.exposures
            if exposure.mw_per_unit < 0
        )
        supply_mw = self.settings.max_import_mw + generation_mw
        needs = {
            a.name: (a.daily_energy_mwh, a.window_h)
            for a in self.flexible
            if isinstance(a, Shiftable)
        }
        together = {name: energy_mwh for name, (energy_mwh, _) in needs.items() if energy_mwh > 0}
        # A battery can carry energy into a window, but not into the day.
        makes_none = all(
            isinstance(a, Shiftable | Battery | EvFleet | Reduction) for a in self.flexible
        )
        cases = [(together, DAY_MINUTES / 60)] if makes_none else []
        if len(together) == len(self.flexible):
            cases += [({name: energy_mwh}, hours) for name, (energy_mwh, hours) in needs.items()]
        for energies_mwh, hours in cases:
            if (need_mwh := sum(energies_mwh.values())) > supply_mw * hours + 1e-9:
                raise ConfigError(
                    f"{', '.join(map(repr, energies_mwh))} need {need_mwh:g} MWh a day, but "
                    f"max_import_mw = {self.settings.max_import_mw:g} and the generation supply at "
                    f"most {supply_mw * hours:g} in {hours:g} h. "
                    "Lower the energy or raise the limit."
                )

    def metered_net_demand_mw(self, known: Known, grid: Grid) -> Floats:
        """Load less generation; NaN where any reading is missing."""
        total_mw = np.zeros(grid.size)
        for exposure in self.exposures:
            total_mw += exposure.mw_per_unit * known.values(exposure.profile.actual, grid)
        return total_mw

    def _check_reserve(self) -> None:
        settings = self.settings
        if (ready := settings.reserve) is None:
            return
        if settings.reserve_load_share and all(asset.kind != "load" for asset in self.fixed):
            raise ConfigError("reserve_load_share needs a load asset. Add one, or use reserve_mw.")
        most_mw = sum(a.most_reserve_mw(ready) for a in self.assets if isinstance(a, HoldsReserve))
        if not most_mw:
            raise ConfigError(
                "No asset can hold the reserve. Add one that can give more at short notice, or "
                "remove reserve_mw and reserve_load_share."
            )
        if settings.reserve_mw > most_mw + 1e-9:
            raise ConfigError(
                f"reserve_mw = {settings.reserve_mw:g}, but the assets can hold at most "
                f"{most_mw:g} MW for {settings.reserve_h:g} h within "
                f"{settings.reserve_within_minutes:g} minutes. Lower it."
            )

    def _check_reductions(self) -> None:
        shares: dict[str, float] = {}
        for asset in self.flexible:
            if isinstance(asset, Reduction):
                names = [fixed.name for fixed in self.fixed if fixed.kind in asset.applies_to]
                if asset.target not in names:
                    raise ConfigError(
                        f"Asset {asset.name!r}: there is no {' or '.join(asset.applies_to)} asset "
                        f"{asset.target!r}. {suggest(asset.target, names) if names else 'Add it.'}"
                    )
                shares[asset.target] = shares.get(asset.target, 0.0) + asset.max_share
                if shares[asset.target] > 1 + 1e-9:
                    raise ConfigError(
                        f"Asset {asset.name!r}: the shares taken from {asset.target!r} add up to "
                        f"{shares[asset.target]:g}. Lower max_share."
                    )

    def _exposure(self, assets: list[FixedAsset]) -> Exposure:
        first = assets[0]
        for other in assets[1:]:
            if (other.kind, other.forecast, set(other.drivers)) != (
                first.kind,
                first.forecast,
                set(first.drivers),
            ):
                raise ConfigError(
                    f"Assets {first.name!r} and {other.name!r} both read {first.actual!r} but "
                    "differ in kind or forecast, or in drivers. Make those equal, or give each its "
                    "own series."
                )
        scale = sum(asset.scale for asset in assets)
        capacities_mw = [asset.capacity_mw for asset in assets if asset.capacity_mw]
        capacity = sum(capacities_mw) / scale if len(capacities_mw) == len(assets) else None
        return Exposure(
            Profile(first.kind, first.actual, first.forecast, capacity, first.drivers),
            sum(map(self.mw_per_unit, assets)),
        )
