"""The `[tariffs.NAME]` tables."""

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


@dataclass(frozen=True)
class Membership:
    sites: frozenset[str] = frozenset()
    tariffs: dict[str, Tariff] = field(default_factory=dict)
    billed: dict[str, str] = field(default_factory=dict)
    """The name of each site's tariff. Sites with none are the aggregator's own."""


def enrol(sites: Iterable[Site], tariffs: dict[str, Tariff]) -> Membership:
    sites = tuple(sites)
    billed = {site.name: site.tariff for site in sites if site.tariff is not None}
    for site, name in billed.items():
        tariff_named(name, tariffs, f"Site {site!r}")
    return Membership(frozenset(site.name for site in sites), tariffs, billed)


def tariff_named(name: str, tariffs: dict[str, Tariff], user: str) -> Tariff:
    if name not in tariffs:
        advice = suggest(name, tariffs) if tariffs else f"Add [tariffs.{name}]."
        raise ConfigError(f"{user}: there is no tariff {name!r}. {advice}")
    return tariffs[name]
