"""The `[tariffs.NAME]`, `[local_trading]` and `[tariff_groups]` tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import Field, model_validator

from flexbid.assets.window import Window
from flexbid.errors import ConfigError
from flexbid.network.settings import Site
from flexbid.settings import Settings, suggest


class Band(Settings):
    window: Window
    """Local clock times, such as `"18:00-22:00"`. Where bands overlap, the later one holds."""
    buy_eur_mwh: float
    """The price of imports in the window."""
    sell_eur_mwh: float | None = None
    """The price of exports in it, if not the tariff's own."""


class Tariff(Settings):
    kind: Literal["fixed", "time_of_use", "dynamic"]
    """`fixed`, `time_of_use` (with `bands`) or `dynamic` (on top of the day-ahead price)."""
    buy_eur_mwh: float
    """What the site pays for imports. A dynamic tariff adds it to the day-ahead price."""
    sell_eur_mwh: float = 0.0
    """What the site is paid for exports. A dynamic tariff adds it too, so it may be negative."""
    bands: tuple[Band, ...] = ()
    """The windows in which a time-of-use tariff has other prices."""
    net_metering: bool = False
    """Exports earn the buy price, as far as the day's imports reach."""
    gain_share: float = Field(0.5, ge=0, le=1)
    """The site's share of what the portfolio's plan for it saves at market prices."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.bands) != (self.kind == "time_of_use"):
            raise ValueError(
                'bands and kind = "time_of_use" go together. Set both or neither of them.'
            )
        priced: list[Tariff | Band] = [self, *self.bands]
        for each in priced:
            sell = self.sell_eur_mwh if each.sell_eur_mwh is None else each.sell_eur_mwh
            if sell > each.buy_eur_mwh:
                raise ValueError(
                    f"sell_eur_mwh = {sell:g} is above buy_eur_mwh = {each.buy_eur_mwh:g}, which "
                    "would pay for importing and exporting at once. Lower the first."
                )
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


class TariffGroupSettings(Settings):
    groups: int = Field(3, ge=1)
    """The most groups for each kind of asset."""
    rule: Literal["mean", "weighted", "max"] = "mean"
    """A group's tariff: the `mean` of its prices, that `weighted` by energy, or their `max`."""
    seed: int = Field(0, ge=0)
    """For the starting points of k-means."""


@dataclass(frozen=True)
class Membership:
    sites: frozenset[str] = frozenset()
    tariffs: dict[str, Tariff] = field(default_factory=dict)
    billed: dict[str, str] = field(default_factory=dict)
    """The name of each site's tariff. Sites with none are the aggregator's own."""
    local_trading: LocalTradingSettings | None = None
    tariff_groups: TariffGroupSettings | None = None


def enrol(
    sites: Iterable[Site],
    tariffs: dict[str, Tariff],
    local_trading: LocalTradingSettings | None,
    tariff_groups: TariffGroupSettings | None,
) -> Membership:
    sites = tuple(sites)
    billed = {site.name: site.tariff for site in sites if site.tariff is not None}
    wanted = {f"Site {site!r}": name for site, name in billed.items()}
    if local_trading:
        wanted["local_trading"] = local_trading.tariff
    for user, name in wanted.items():
        if name not in tariffs:
            advice = suggest(name, tariffs) if tariffs else f"Add [tariffs.{name}]."
            raise ConfigError(f"{user}: there is no tariff {name!r}. {advice}")
    if local_trading and len(sites) < 2:
        raise ConfigError("local_trading needs two sites or more. Add [[sites]] or remove it.")
    if local_trading and tariffs[local_trading.tariff].net_metering:
        raise ConfigError(
            f"local_trading: {local_trading.tariff!r} has net metering, which leaves no room "
            "between the buy and sell prices. Name a tariff without it."
        )
    names = frozenset(site.name for site in sites)
    return Membership(names, tariffs, billed, local_trading, tariff_groups)
