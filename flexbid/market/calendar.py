"""Which auctions a delivery day has, and when."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, TypeAdapter, model_validator

from flexbid.errors import ConfigError
from flexbid.grid import Grid, local_instant
from flexbid.market.names import AUCTIONS, DAY_AHEAD, price_series
from flexbid.market.rules import AuctionRules, Timetable, load_preset, shipped_zones
from flexbid.market.timing import day_time
from flexbid.settings import suggest

_RULES_BY_PLACE = TypeAdapter(dict[str, AuctionRules])


class MarketSettings(Timetable):
    preset: str | None = None
    """`omie`, `europe`, or the path of a TOML file in the same form."""
    zone: str = "ES"
    """The bidding zone whose prices apply."""
    intraday_auctions: tuple[Annotated[int, Field(ge=1, le=6)], ...] = ()
    """The intraday auctions to take part in, on the days that they are held."""
    decision_lead_minutes: int = Field(30, ge=1, le=12 * 60)
    """How long before each gate the orders are decided."""
    imbalance_long_pct: float | None = Field(None, ge=0, le=100)
    """Where none is published: the price paid for a surplus, in % of the day-ahead price."""
    imbalance_short_pct: float | None = Field(None, ge=100)
    """The same for the price charged for a deficit."""

    @model_validator(mode="after")
    def _check_percentages(self) -> Self:
        if (self.imbalance_long_pct is None) != (self.imbalance_short_pct is None):
            raise ValueError("set both imbalance_long_pct and imbalance_short_pct, or neither.")
        return self

    @property
    def imbalance_shares(self) -> tuple[float, float] | None:
        """The long and the short spread, as shares of the price's size."""
        if self.imbalance_long_pct is None or self.imbalance_short_pct is None:
            return None
        return 1 - self.imbalance_long_pct / 100, self.imbalance_short_pct / 100 - 1


@dataclass(frozen=True)
class Auction:
    """One auction for one delivery day."""

    name: str
    day: date
    decision_time: datetime
    gate: datetime
    result_time: datetime
    grid: Grid
    """The periods of the delivery day that it trades."""
    rules: AuctionRules

    @property
    def price_series(self) -> str:
        return price_series(self.name)

    @property
    def is_day_ahead(self) -> bool:
        return self.name == DAY_AHEAD


def _check_zones(settings: MarketSettings, preset: Timetable) -> None:
    zone, zones = settings.zone, settings.zones or preset.zones
    if not zones:
        return
    if zone not in zones:
        if "zone" not in settings.model_fields_set:
            raise ConfigError(f"market.zone: is missing. Choose from: {', '.join(zones)}.")
        other = None if settings.zones else shipped_zones().get(zone)
        remedy = f'Set preset = "{other}".' if other else suggest(zone, zones)
        raise ConfigError(f"market.zone: this market has no zone {zone!r}. {remedy}")
    known = {*zones, *preset.zones}
    for place, timetable in (("market.preset, ", preset), ("market.", settings)):
        for key, named in timetable.named_zones():
            if named not in known:
                raise ConfigError(
                    f"{place}{key}, zones: this market has no zone {named!r}. "
                    + suggest(named, known)
                )


class Market:
    """The calendar of a preset, with the user's own entries taking precedence."""

    def __init__(self, settings: MarketSettings) -> None:
        self.settings = settings
        preset = load_preset(settings.preset) if settings.preset else Timetable()
        _check_zones(settings, preset)
        preset, own = preset.for_zone(settings.zone), settings.for_zone(settings.zone)
        self.timetables = (preset, own)
        timezone = settings.timezone or preset.timezone
        if timezone is None:
            raise ConfigError(
                'market: set preset = "omie" or "europe", or else timezone with '
                "[[market.settlement]] and [[market.day_ahead]] entries."
            )
        self.timezone = ZoneInfo(timezone)
        self.civil_timezone = ZoneInfo(own.civil_timezone or preset.civil_timezone or timezone)
        self._auctions: dict[tuple[str, date], Auction | None] = {}
        self._settlement_grids: dict[date, Grid] = {}
        # Every combination of entries is tried now, so that none fails in the middle of a run.
        for name in AUCTIONS:
            for timetable in self.timetables:
                for change in timetable.changes(name):
                    if self._has_begun(preset, name, change.start):
                        self._rules(name, change.start)

    def settlement_grid(self, day: date) -> Grid:
        if day not in self._settlement_grids:
            minutes = self._keys("settlement", day).get("period_minutes")
            if minutes is None:
                raise ConfigError(
                    f"The market has no settlement period on {day}. "
                    "Add a [[market.settlement]] entry that covers it, with period_minutes."
                )
            self._settlement_grids[day] = Grid.of_days(day, day, minutes, self.timezone)
        return self._settlement_grids[day]

    def has_single_price(self, day: date) -> bool:
        """Whether a surplus and a deficit are settled at the same price."""
        return bool(self._keys("settlement", day).get("single_imbalance_price"))

    def auction(self, name: str, day: date) -> Auction | None:
        """The auction of that name, or None if it is not held for `day`."""
        if (name, day) not in self._auctions:
            self._auctions[name, day] = self._build(name, day)
        return self._auctions[name, day]

    def day_ahead(self, day: date) -> Auction:
        auction = self.auction(DAY_AHEAD, day)
        if auction is None:
            needed = (key for key, f in AuctionRules.model_fields.items() if f.is_required())
            raise ConfigError(
                f"The market has no day-ahead auction for {day}. "
                f"Add a [[market.day_ahead]] entry that covers it, with {', '.join(needed)}."
            )
        return auction

    def auctions(self, day: date) -> tuple[Auction, ...]:
        """The auctions that the portfolio takes part in, in the order of their gates."""
        numbers = sorted(set(self.settings.intraday_auctions))
        held = (self.auction(AUCTIONS[number], day) for number in numbers)
        intraday = sorted((a for a in held if a and a.grid.size), key=lambda a: a.gate)
        return (self.day_ahead(day), *intraday)

    def day_of(self, instant: datetime) -> date:
        return instant.astimezone(self.timezone).date()

    @staticmethod
    def _has_begun(timetable: Timetable, name: str, day: date) -> bool:
        changes = timetable.changes(name)
        return not changes or changes[0].start <= day

    def _keys(self, name: str, day: date) -> dict[str, Any]:
        preset, own = self.timetables
        return preset.keys_on(name, day) | own.keys_on(name, day)

    def _rules(self, name: str, day: date) -> AuctionRules | None:
        keys = self._keys(name, day)
        if "gate" not in keys or not keys.get("held", True):
            return None
        # Entries combine, so an error has to say for which auction and day they clash.
        place = f"market.{name} as of {day}"
        return _RULES_BY_PLACE.validate_python({place: keys})[place]

    def _build(self, name: str, day: date) -> Auction | None:
        rules = self._rules(name, day)
        if rules is None:
            return None
        if rules.period_minutes % self.settlement_grid(day).minutes:
            raise ConfigError(
                f"On {day} the {rules.period_minutes}-minute periods of {name} are not whole "
                f"settlement periods. Correct period_minutes in [[market.{name}]] or "
                "[[market.settlement]]."
            )
        gate = day_time(rules.gate).on(day, self.timezone)
        result_time = day_time(rules.result).on(day, self.timezone)
        first = max(local_instant(day, rules.delivery_from, self.timezone), result_time)
        return Auction(
            name=name,
            day=day,
            decision_time=gate - timedelta(minutes=self.settings.decision_lead_minutes),
            gate=gate,
            result_time=result_time,
            grid=Grid.of_days(day, day, rules.period_minutes, self.timezone).since(first),
            rules=rules,
        )
