"""A `[[sources]]` entry, and the `[http]` table."""

from datetime import date
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flexbid.grid import DAY_MINUTES
from flexbid.market.names import AUCTIONS, price_series
from flexbid.market.timing import RuleText, ZoneName
from flexbid.settings import Settings, suggest
from flexbid.sources.publishers.catalog import ENTSOE_QUERIES
from flexbid.sources.text import known_encoding
from flexbid.sources.units import UnitText

SeriesNames = Annotated[
    tuple[Annotated[str, Field(min_length=1)], ...],
    BeforeValidator(lambda names: (names,) if isinstance(names, str) else names),
]


def _up_to_an_hour_or_a_day(minutes: int) -> int:
    if not (1 <= minutes <= 60 or minutes == DAY_MINUTES):
        raise ValueError(f"use 1 to 60 minutes, or {DAY_MINUTES} for daily values.")
    return minutes


FETCH_KEYS = {"url", "first_day", "auctions", "token_env", "token_block", "revision_days"}
"""The keys that say what to ask for, and have no bearing on how a reply is read."""


class HttpSettings(Settings):
    online: bool = False
    """Whether services beyond this machine may be reached."""
    timeout_seconds: float = Field(60, gt=0)
    """The longest that one request may take."""
    retries: int = Field(3, ge=0, le=10)
    """How often a request is repeated after a time-out, a lost connection, a 429 or a 5xx."""
    backoff_seconds: float = Field(2, ge=0)
    """The wait before the first retry, which doubles each time. `Retry-After` can lengthen it."""
    max_wait_seconds: float = Field(120, ge=0)
    """The longest wait for a retry. A service that asks for more is left until a later run."""
    pause_seconds: float = Field(1, ge=0)
    """The pause between two calls to one service."""


class Membership(Settings):
    first_day: date | None = None
    """The first day on which the meter counts."""
    last_day: date | None = None
    """The last day on which the meter counts."""


class Source(Settings):
    path: str | None = Field(None, min_length=1)
    """A file, a folder or a pattern such as `prices/*.zip`."""
    service: Literal["omie", "entsoe", "esios"] | None = None
    """The service to fetch from, in place of `path`: `omie`, `entsoe` or `esios`."""
    url: str | None = None
    """The service's address, if it is not the public one."""
    first_day: date | None = None
    """The first delivery day to fetch. Without it, the last 90 days and all that follow."""
    auctions: tuple[str, ...] = AUCTIONS[:4]
    """The auctions whose prices are fetched from OMIE."""
    geo_id: int | None = None
    """The geography of ESIOS indicators: 3 is Spain and 8741 the peninsula."""
    eic: str | None = Field(None, pattern=r"^[0-9A-Z-]{16}$")
    """The code of the area that stands for `market.zone` at ENTSO-E, if not the usual one."""
    token_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The environment variable with the token, if not `ENTSOE_TOKEN` or `ESIOS_TOKEN`."""
    token_block: str | None = None
    """The Prefect Secret block with the token, used when that variable is not set."""
    revision_days: int | None = Field(None, ge=0)
    """How long a day is checked for revisions, if not 400 days for what is published after
    delivery, 30 for OMIE's files and 7 for the rest."""
    columns: dict[str, SeriesNames] = Field(default_factory=dict)
    """The series that each column, ENTSO-E item or ESIOS indicator goes into: a name, or a list."""
    unit: UnitText | None = None
    """The unit of those columns, or `number` for plain numbers."""
    units: dict[str, UnitText] = Field(default_factory=dict)
    """The units of single columns, in place of `unit`: `{ temp = "C", wind = "km/h" }`."""
    flip_sign: SeriesNames = ()
    """The columns or series whose sign is reversed, such as PV that is metered as negative."""
    known_at: RuleText | None = None
    """When a value is published: `"D-1 11:00"` or `"end + 1h"`. Auction prices need none."""
    timezone: ZoneName | None = None
    """The zone of timestamps that carry no offset."""
    time_column: str | None = None
    """The column of timestamps or dates, where a table has several."""
    period_minutes: Annotated[int, AfterValidator(_up_to_an_hour_or_a_day)] | None = None
    """The length of a period, where the timestamps do not show it: 1 to 60, or 1440 for a day."""
    stamp: Literal["start", "end"] | None = None
    """Whether a table's times are the `start` or the `end` of periods, if its header is silent."""
    running_totals: bool | SeriesNames | None = Field(None, union_mode="left_to_right")
    """Whether a table's energies are running totals, or which columns or series are. Without it,
    each file has to show it."""
    samples: bool | None = None
    """Whether rows are samples to average over time. Without it, those at irregular times are."""
    max_gap_minutes: int | None = Field(None, ge=1)
    """The longest step between samples or running totals that is bridged and not left missing."""
    first_period: Literal[0, 1] | None = None
    """The number of a day's first hour or period, where no day in the table is complete."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the dates do not show it: `dmy`, `mdy` or `ymd`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers do not show it."""
    separator: str | None = Field(None, pattern=r'^[^"\r\n]$')
    """The character between fields, if it is not a comma, semicolon, tab or bar."""
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    """The encoding of a text file, such as `cp1250`, if it is not recognised."""
    sheet: str | None = None
    """The sheet of a workbook, or the path in JSON, to read. Without it, all that hold periods."""
    series_column: str | None = None
    """The column that names each row's series in a long table, if it is not recognised."""
    zone: str | None = None
    """The bidding zone to take from files, if not the market's. Name its series in `columns`."""
    format: Literal["table"] | None = None
    """`table` reads a CSV that looks like a distributor's or like ESIOS's as a general table."""
    no_trade_is_zero: bool = False
    """Whether Nord Pool's trades replies are whole, so that a period with no trade matched zero."""
    add_up: bool = False
    """Whether a table's columns that go into one series are meters to add up."""
    take_turns: bool = False
    """Whether those columns are tariff registers, of which a period lists only the one in use."""
    meters: dict[str, Membership] = Field(default_factory=dict)
    """Meters to wait for, by CUPS or column, each with an optional `first_day` and `last_day`."""

    @property
    def label(self) -> str:
        """What messages and the `source` column call the entry."""
        return self.path or str(self.service)

    @property
    def series(self) -> set[str]:
        """The series that the entry names. A file may name others itself."""
        if self.service == "omie":
            return set(map(price_series, self.auctions))
        return {name for names in self.columns.values() for name in names}

    def is_flipped(self, column: str, series: str) -> bool:
        return column in self.flip_sign or series in self.flip_sign

    def meter_of(self, column: str, series: str) -> str:
        """The meter that a column belongs to: itself, or the registers that it takes turns with."""
        if not self.take_turns:
            return column
        sign = self.is_flipped(column, series)
        own = (key for key, names in self.columns.items() if series in names)
        return " or ".join(key for key in own if self.is_flipped(key, series) == sign)

    def units_of(self, series: str) -> list[str | None]:
        """The unit that the entry sets for each column that goes into `series`."""
        columns = [column for column, names in self.columns.items() if series in names]
        return [self.units.get(column, self.unit) for column in columns] or [self.unit]

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        named = sorted({*self.columns, *self.series})
        totals = self.running_totals if named and isinstance(self.running_totals, tuple) else ()
        for key, names in (("flip_sign", self.flip_sign), ("running_totals", totals)):
            for name in names:
                if name not in named:
                    hint = suggest(name, named) if named else "Name it in columns."
                    raise ValueError(f"{key}: {name!r} is no column or series here. {hint}")
        if self.take_turns and not self.add_up:
            raise ValueError("take_turns is for columns that are added up. Set add_up = true.")
        for name in self.units if self.columns else ():
            if name not in self.columns:
                raise ValueError(
                    f"units: {name!r} is not in columns. {suggest(name, self.columns)}"
                )
        return self

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        names = [name for names in self.columns.values() for name in names]
        for name in names:
            if not self.add_up and names.count(name) > 1:
                raise ValueError(
                    f"several columns go into {name!r}. "
                    "Give each vintage a [[sources]] entry with its own known_at, "
                    "or set add_up = true if they are meters."
                )
        return self

    @model_validator(mode="after")
    def _check_service(self) -> Self:
        if (self.path is None) == (self.service is None):
            raise ValueError("set either path or service.")
        unused = {
            None: FETCH_KEYS,
            "omie": {"columns", "unit", "units", "known_at", "geo_id", "token_env", "token_block"},
            "entsoe": {"auctions", "unit", "units", "geo_id"},
            "esios": {"auctions"},
        }[self.service]
        if self.service in ("omie", "esios"):
            unused = unused | {"eic"}
        if extra := sorted(unused & self.model_dump(exclude_defaults=True).keys()):
            raise ValueError(f"{extra[0]} has no meaning for {self.label}. Remove it.")
        if self.url is not None:
            url = urlsplit(self.url)
            is_plain = url.hostname and url.port != 0 and not (url.query or url.username)
            if url.scheme not in ("http", "https") or not is_plain:
                raise ValueError("url must be http(s)://host/path, with no query or credentials.")
        choices = AUCTIONS if self.service == "omie" else tuple(ENTSOE_QUERIES)
        for item in {"omie": self.auctions, "entsoe": tuple(self.columns)}.get(
            self.service or "", ()
        ):
            if item not in choices:
                raise ValueError(f"{self.service} has no {item!r}. {suggest(item, choices)}")
        if self.service and not (self.series and all(self.columns.values())):
            raise ValueError("there is nothing to fetch. Name it in columns, or auctions for OMIE.")
        if self.service and not self.known_at and self.series - set(map(price_series, AUCTIONS)):
            raise ValueError('set known_at, such as "D-1 11:00" for a forecast or "end + 1h".')
        has_units = self.unit or self.units.keys() == self.columns.keys()
        if self.service == "esios" and not (
            has_units and self.geo_id is not None and all(map(str.isdecimal, self.columns))
        ):
            raise ValueError(
                'esios needs unit, geo_id and ids in columns, as in { 1293 = "load" }.'
            )
        return self
