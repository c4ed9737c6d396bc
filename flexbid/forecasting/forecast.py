"""What every forecaster returns, and the settings that they share."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator

from flexbid.arrays import Floats
from flexbid.forecasting.public_holidays import AUTO, check_region
from flexbid.grid import Grid
from flexbid.settings import Settings

# No forecaster reads further back than this, so a day's result is the same in any warehouse
# that holds these days.
MEMORY_DAYS = 400


class ForecastSettings(Settings):
    price_drivers: tuple[str, ...] = ()
    """Forecast series that explain the day-ahead price, such as national load, solar and wind."""
    day_ahead_price: str | None = None
    """A series with your own day-ahead price forecast, used instead of the built-in one."""
    error_days: int = Field(42, ge=7, le=120)
    """How many past days of out-of-sample errors the AR(1) models are fitted on."""
    holidays: str = AUTO
    """Whose public holidays count: a code such as `DK` or `DE-BY`, `none`, or `auto` for the
    country of the market's zone or time zone."""

    @field_validator("holidays")
    @classmethod
    def _check_holidays(cls, region: str) -> str:
        return check_region(region)


@dataclass(frozen=True)
class Profile:
    """A metered series that cannot be controlled, in the series' own unit."""

    kind: Literal["load", "pv", "wind"]
    actual: str
    forecast: str | None
    capacity: float | None
    drivers: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """The forecast series that it rests on."""
        return tuple(dict.fromkeys(filter(None, (self.forecast, *self.drivers))))


@dataclass(frozen=True)
class Exposure:
    """How a metered series adds to the portfolio's net demand."""

    profile: Profile
    mw_per_unit: float
    """Positive for load, negative for generation."""


@dataclass(frozen=True)
class Forecast:
    """A finite value for every period of `grid`."""

    series: str
    grid: Grid
    values: Floats
    method: str
    fallbacks: tuple[str, ...] = ()
    """Why a simpler method than the configured one was used. Any entry degrades the step."""
