"""Demand and generation that are forecast, not controlled."""

from math import acos, tan
from typing import Literal, Self

from pydantic import Field, model_validator

from flexbid.assets.base import Asset


class FixedAsset(Asset):
    kind: Literal["load", "pv", "wind"]
    actual: str
    """The series of metered power: consumption for a load, output for PV and wind."""
    forecast: str | None = None
    """The series of supplied forecasts. Without one, the built-in forecaster is used."""
    drivers: tuple[str, ...] = ()
    """Forecast series in any unit, such as the weather, from which its own forecast is learned."""
    scale: float = Field(1.0, gt=0)
    """What `actual` and `forecast` are multiplied by to give this asset's power."""
    capacity_mw: float | None = Field(None, gt=0)
    """The most that it draws or produces. Bounds forecasts and guides the first day's bid."""
    power_factor: float = Field(1.0, gt=0, le=1)
    """On a feeder; below 1 it draws reactive power."""
    critical_share: float = Field(0.0, ge=0, le=1)
    """The share of a load that is served first when the grid is lost."""

    @model_validator(mode="after")
    def _check_drivers(self) -> Self:
        if self.actual in self.drivers:
            raise ValueError(
                f"drivers: {self.actual!r} is its own meter, which is not known ahead. "
                "Name forecast series only."
            )
        return self

    def series(self) -> dict[str, str]:
        return self.power_series() | {f"driver {name}": name for name in self.drivers}

    def power_series(self) -> dict[str, str]:
        """The series that `scale` turns into its power. Drivers can be in any unit."""
        return {"actual": self.actual} | ({"forecast": self.forecast} if self.forecast else {})

    @property
    def site_mw_per_unit(self) -> float:
        """The consumption at its site that one unit of its series stands for."""
        return self.scale if self.kind == "load" else -self.scale

    @property
    def mvar_per_mw(self) -> float:
        return tan(acos(self.power_factor))
