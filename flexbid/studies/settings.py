"""The `[studies]`, `[[islanding]]`, `[local_trading]` and `[tariff_groups]` tables."""

from datetime import time
from typing import Literal, Self

from pydantic import AwareDatetime, Field, PositiveFloat, model_validator

from flexbid.errors import ConfigError
from flexbid.members.settings import Tariff, tariff_named
from flexbid.optimization.penalties import PENALTY_EUR_MWH
from flexbid.settings import BusName, Settings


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


class OutageSettings(Settings):
    hours: float = Field(4.0, ge=0.25, le=336)
    """How long the outage lasts."""
    starts: tuple[time, ...] = Field(tuple(time(hour) for hour in range(0, 24, 4)), min_length=1)
    """The local times at which one begins, on each day."""
    line: BusName | None = None
    """The feeder's line that is lost, by its buses, such as `"6-26"`. Else the grid is."""
    pv_share: float = Field(1.0, ge=0, le=1)
    """The share of its output that PV in the island has, as under storm clouds."""
    critical_eur_mwh: float = Field(5_000.0, gt=0, lt=PENALTY_EUR_MWH)
    """The cost of critical demand that is not served."""
    non_critical_eur_mwh: float = Field(1_000.0, gt=0)
    """The cost of other demand that is not served."""
    reserve_mw: float | None = Field(None, gt=0)
    """The reserve to try. Else the portfolio's, or the day's mean critical load, but no more than
    half of what the assets can hold."""
    reserve_h: float | None = Field(None, gt=0, le=24)
    """How long it must last. Else as the portfolio's, or as long as the outage."""
    droop_gains: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Each source's weight in sharing an error, in MW. Else its rating."""
    charge_weight: float = Field(0.2, ge=0)
    """A battery gives more by its gain, times this, times its state of charge less a half."""
    grid_forming: str | None = None
    """The source that starts the island from black. Else the one that can give most."""
    load_blocks: int = Field(4, ge=1)
    """In how many equal blocks each load's critical part can be switched, and its other part."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(start.tzinfo for start in self.starts):
            raise ValueError("starts are local times. Leave out the offset, as in 18:00.")
        if self.critical_eur_mwh <= self.non_critical_eur_mwh:
            raise ValueError("critical_eur_mwh must be above non_critical_eur_mwh.")
        return self


class ContractSettings(Settings):
    flat_tariff: str | None = None
    """The tariff of `flat`. Else the site's own if that is fixed, or the first that is."""
    varying_tariff: str | None = None
    """The tariff of `own response`. Else the site's own if that varies, or the first that does."""
    fee_eur_mwh: float = Field(0.0, ge=0)
    """What a site that trades alone pays on each MWh that it trades."""
    fee_eur_day: float = Field(0.0, ge=0)
    """What its access to the market costs for a day."""
    min_order_mw: float | None = Field(None, gt=0)
    """Its smallest order, if that is more than the auction's tick."""
    pool_fee_eur_mwh: float = Field(0.0, ge=0)
    """What the aggregator keeps of each metered MWh under `pool share`."""


class RetailSettings(Settings):
    elasticity: float | None = Field(None, lt=0, ge=-5)
    """Your assumption: at -0.2, demand falls by 2% in a period whose price rises by 10%."""
    floor_eur_mwh: float = 0.0
    """The lowest price."""
    cap_eur_mwh: float | None = Field(None, gt=0)
    """The highest. Else twice the member's mean price, or its highest if that is more."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cap_eur_mwh is not None and self.cap_eur_mwh < self.floor_eur_mwh:
            raise ValueError("cap_eur_mwh is below floor_eur_mwh.")
        return self


class StudySettings(Settings):
    outage: OutageSettings = OutageSettings()
    """For `flexbid study outage`."""
    contracts: ContractSettings = ContractSettings()
    """For `flexbid study contracts`."""
    retail_prices: RetailSettings = RetailSettings()
    """For `flexbid study retail-prices`."""
