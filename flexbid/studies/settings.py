"""The `[[islanding]]`, `[local_trading]` and `[tariff_groups]` tables."""

from typing import Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from flexbid.errors import ConfigError
from flexbid.members.settings import Tariff, tariff_named
from flexbid.optimization.penalties import PENALTY_EUR_MWH
from flexbid.settings import Settings


class Islanding(Settings):
    start: AwareDatetime
    """When the grid is lost, with its offset, such as `2026-05-05T18:00:00+02:00`."""
    end: AwareDatetime
    """When it returns."""
    critical_eur_mwh: float = Field(5_000.0, gt=0, lt=PENALTY_EUR_MWH)
    """The cost of critical demand that is not served."""
    non_critical_eur_mwh: float = Field(1_000.0, gt=0)
    """The cost of other demand that is not served."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start.")
        if self.critical_eur_mwh <= self.non_critical_eur_mwh:
            raise ValueError("critical_eur_mwh must be above non_critical_eur_mwh.")
        return self


class LocalTradingSettings(Settings):
    tariff: str
    """The tariff that gives the grid's buy and sell prices, for every site alike."""
    method: Literal["central", "admm", "both"] = "central"
    """`central`, `admm` or `both`."""
    buy_share: float = Field(0.55, gt=0, lt=1)
    """Where the local buy price lies, from the grid's sell price (0) to its buy price (1)."""
    sell_share: float = Field(0.45, gt=0, lt=1)
    """The same for the local sell price. The difference pays for running the market."""
    tolerance: float = Field(0.005, gt=0, lt=1)
    """ADMM stops when both relative residuals are below this."""
    max_iterations: int = Field(300, ge=1)
    """Or after this many rounds, with trades that still balance."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sell_share >= self.buy_share:
            raise ValueError(
                f"sell_share = {self.sell_share:g} is not below buy_share = {self.buy_share:g}, "
                "so reselling the grid's power would cost nothing. Lower the first."
            )
        return self

    def check(self, sites: int, tariffs: dict[str, Tariff]) -> None:
        tariff = tariff_named(self.tariff, tariffs, "local_trading")
        if sites < 2:
            raise ConfigError("local_trading needs two sites or more. Add [[sites]] or remove it.")
        if tariff.net_metering:
            raise ConfigError(
                f"local_trading: {self.tariff!r} has net metering, which leaves no room "
                "between the buy and sell prices. Name a tariff without it."
            )


class TariffGroupSettings(Settings):
    groups: int = Field(3, ge=1)
    """The most groups for each kind of asset."""
    rule: Literal["mean", "weighted", "max"] = "mean"
    """A group's tariff: the `mean` of its prices, that `weighted` by energy, or their `max`."""
    seed: int = Field(0, ge=0)
    """For the starting points of k-means."""
