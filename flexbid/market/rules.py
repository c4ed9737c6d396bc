"""A market's rules as dated data: a preset file, with the user's entries on top."""

import tomllib
from collections.abc import Iterator
from datetime import date, time, timedelta
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from flexbid.errors import ConfigError
from flexbid.market.names import AUCTIONS
from flexbid.market.timing import DayTimeText, ZoneName, day_time
from flexbid.settings import Settings, suggest


def _divides_an_hour(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError(f"{minutes} minutes do not divide an hour. Use 5, 15, 30 or 60.")
    return minutes


PeriodMinutes = Annotated[int, AfterValidator(_divides_an_hour)]


class AuctionRules(Settings):
    """Everything about one auction that holds on one delivery day."""

    gate: DayTimeText
    result: DayTimeText
    delivery_from: time = time()
    period_minutes: PeriodMinutes
    price_tick_eur_mwh: float = Field(gt=0)
    quantity_tick_mw: float = Field(gt=0)
    max_steps: int = Field(ge=2)
    min_price_eur_mwh: float
    max_price_eur_mwh: float
    max_blocks: int = Field(15, ge=0)
    held: bool = True

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        gate, result = day_time(self.gate), day_time(self.result)
        if (result.days, result.clock) < (gate.days, gate.clock):
            raise ValueError(f"the result ({self.result}) comes before the gate ({self.gate}).")
        if self.min_price_eur_mwh >= self.max_price_eur_mwh:
            raise ValueError("min_price_eur_mwh must be below max_price_eur_mwh.")
        return self


class Change(Settings):
    start: date = Field(date.min + timedelta(7), alias="from")
    """The first delivery day on which the entry holds. Without it, it always has."""
    zones: tuple[str, ...] = ()
    """The bidding zones for which it holds, if not for all."""


class SettlementChange(Change):
    period_minutes: PeriodMinutes | None = None
    """The length of an imbalance settlement period. It must divide an hour."""
    single_imbalance_price: bool | None = None
    """Whether surplus and deficit have one price, so that either side from ENTSO-E fills both.
    At first they do not."""


class AuctionChange(Change):
    """The keys of `AuctionRules` that change from a delivery day on."""

    gate: DayTimeText | None = None
    """When bidding closes, in market time: `"D-1 12:00"`. Needed."""
    result: DayTimeText | None = None
    """When the prices are published, in the same form. Needed."""
    delivery_from: time | None = None
    """The first time of the delivery day that is traded, if not midnight: `"12:00"`."""
    period_minutes: PeriodMinutes | None = None
    """The length of a traded period, a whole number of settlement periods. Needed."""
    price_tick_eur_mwh: float | None = None
    """Limit prices are multiples of it. Needed."""
    quantity_tick_mw: float | None = None
    """Quantities are multiples of it. Needed."""
    max_steps: int | None = None
    """The most steps in one period's curve, at least 2. Needed."""
    min_price_eur_mwh: float | None = None
    """The lowest price that may be bid. Needed."""
    max_price_eur_mwh: float | None = None
    """The highest price that may be bid. Needed."""
    max_blocks: int | None = None
    """The most blocks in an exclusive group, if not 15. With 0 there are no groups."""
    held: bool | None = None
    """`false` calls the auction off, until an entry sets it to `true`."""


class CivilTimezone(Settings):
    zones: tuple[str, ...] = Field(min_length=1)
    """The bidding zones whose clocks show this time."""
    timezone: ZoneName
    """Such as `Europe/Helsinki`."""


_LISTS = ("settlement", "intraday", *AUCTIONS)


class Timetable(Settings):
    """The form shared by preset files and the `[market]` table."""

    timezone: ZoneName | None = None
    """The market's time zone, in which its days and gates lie."""
    civil_timezone: ZoneName | None = None
    """The one that habits, windows and tariffs follow, where it is another."""
    civil_timezones: tuple[CivilTimezone, ...] = ()
    """The same by bidding zone, for a file that serves several."""
    zones: tuple[str, ...] = ()
    """The bidding zones that the market serves."""
    settlement: tuple[SettlementChange, ...] = ()
    """Dated entries for imbalance settlement."""
    day_ahead: tuple[AuctionChange, ...] = ()
    """Dated entries for the day-ahead auction."""
    intraday: tuple[AuctionChange, ...] = ()
    """Dated entries that all intraday auctions share."""
    intraday_1: tuple[AuctionChange, ...] = ()
    """Dated entries for the first intraday auction, which is held once it has a `gate`."""
    intraday_2: tuple[AuctionChange, ...] = ()
    """The same for the second."""
    intraday_3: tuple[AuctionChange, ...] = ()
    """The same for the third."""
    intraday_4: tuple[AuctionChange, ...] = ()
    """The same for the fourth."""
    intraday_5: tuple[AuctionChange, ...] = ()
    """The same for the fifth."""
    intraday_6: tuple[AuctionChange, ...] = ()
    """The same for the sixth."""

    def named_zones(self) -> Iterator[tuple[str, str]]:
        """Each zone that an entry is limited to, after the key of its list."""
        for key in (*_LISTS, "civil_timezones"):
            yield from ((key, zone) for entry in getattr(self, key) for zone in entry.zones)

    def for_zone(self, zone: str) -> Self:
        """Without other zones' entries. On one date a zone's own overrides the general one."""
        lists = {
            key: (
                *(change for change in getattr(self, key) if not change.zones),
                *(change for change in getattr(self, key) if zone in change.zones),
            )
            for key in _LISTS
        }
        own = (each.timezone for each in self.civil_timezones if zone in each.zones)
        return self.model_copy(update=lists | {"civil_timezone": next(own, self.civil_timezone)})

    def changes(self, name: str) -> list[AuctionChange | SettlementChange]:
        """Oldest first. On one date an auction's own entry overrides the shared one."""
        shared = self.intraday if name.startswith("intraday_") else ()
        return sorted([*shared, *getattr(self, name)], key=lambda change: change.start)

    def keys_on(self, name: str, day: date) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for change in self.changes(name):
            if change.start <= day:
                keys |= change.model_dump(exclude_none=True, exclude={"start", "zones"})
        return keys


_TIMETABLE_BY_PLACE = TypeAdapter(dict[str, Timetable])


def _shipped() -> dict[str, Traversable]:
    folder = files(__package__ or "").joinpath("presets")
    return {item.name.removesuffix(".toml"): item for item in folder.iterdir()}


def shipped_zones() -> dict[str, str]:
    """The preset of each bidding zone that the package describes."""
    return {zone: name for name in _shipped() for zone in load_preset(name).zones}


def load_preset(preset: str) -> Timetable:
    """A preset shipped in the package, or a TOML file in the same form."""
    shipped = _shipped()
    if preset not in shipped and not preset.endswith(".toml"):
        raise ConfigError(
            f"market.preset: there is no preset {preset!r}. {suggest(preset, shipped)}"
        )
    try:
        data = tomllib.loads(shipped.get(preset, Path(preset)).read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise ConfigError(f"market.preset: cannot read {preset}: {error}") from None
    # An error has to say that its key is in this file, and not in the configuration.
    place = f"market.preset {preset}"
    return _TIMETABLE_BY_PLACE.validate_python({place: data})[place]
