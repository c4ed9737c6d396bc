"""A market's rules as dated data: a preset file, with the user's entries on top."""

import tomllib
from datetime import date, time, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from flexbid.errors import ConfigError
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


class SettlementChange(Settings):
    start: date = Field(date.min + timedelta(7), alias="from")
    period_minutes: PeriodMinutes


class AuctionChange(Settings):
    """The keys of `AuctionRules` that change from a delivery day on."""

    start: date = Field(date.min + timedelta(7), alias="from")
    gate: DayTimeText | None = None
    result: DayTimeText | None = None
    delivery_from: time | None = None
    period_minutes: PeriodMinutes | None = None
    price_tick_eur_mwh: float | None = None
    quantity_tick_mw: float | None = None
    max_steps: int | None = None
    min_price_eur_mwh: float | None = None
    max_price_eur_mwh: float | None = None
    max_blocks: int | None = None
    held: bool | None = None


class Timetable(Settings):
    """The form shared by preset files and the `[market]` table."""

    timezone: ZoneName | None = None
    """The market's time zone, in which its days and gates lie."""
    civil_timezone: ZoneName | None = None
    """The one that habits, windows and tariffs follow, where it is another."""
    zones: tuple[str, ...] = ()
    """The bidding zones that the market serves."""
    settlement: tuple[SettlementChange, ...] = ()
    day_ahead: tuple[AuctionChange, ...] = ()
    intraday: tuple[AuctionChange, ...] = ()
    intraday_1: tuple[AuctionChange, ...] = ()
    intraday_2: tuple[AuctionChange, ...] = ()
    intraday_3: tuple[AuctionChange, ...] = ()
    intraday_4: tuple[AuctionChange, ...] = ()
    intraday_5: tuple[AuctionChange, ...] = ()
    intraday_6: tuple[AuctionChange, ...] = ()

    def changes(self, name: str) -> list[AuctionChange | SettlementChange]:
        """Oldest first. On one date an auction's own entry overrides the shared one."""
        shared = self.intraday if name.startswith("intraday_") else ()
        return sorted([*shared, *getattr(self, name)], key=lambda change: change.start)

    def keys_on(self, name: str, day: date) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for change in self.changes(name):
            if change.start <= day:
                keys |= change.model_dump(exclude_none=True, exclude={"start"})
        return keys


def load_preset(preset: str) -> Timetable:
    """A preset shipped in the package, or a TOML file in the same form."""
    shipped = {
        item.name.removesuffix(".toml"): item
        for item in files(__package__ or "").joinpath("presets").iterdir()
    }
    if preset not in shipped and not preset.endswith(".toml"):
        raise ConfigError(
            f"market.preset: there is no preset {preset!r}. {suggest(preset, shipped)}"
        )
    try:
        text = shipped.get(preset, Path(preset)).read_text(encoding="utf-8-sig")
        return Timetable.model_validate(tomllib.loads(text))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise ConfigError(f"market.preset: cannot read {preset}: {error}") from None
