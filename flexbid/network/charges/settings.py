"""The `[network_tariffs.NAME]` tables, and the tariffs that come with the package."""

import re
import tomllib
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flexbid.assets.window import Window
from flexbid.forecasting.public_holidays import AUTO, NONE, check_region
from flexbid.settings import Settings, suggest

DayType = Literal["working", "weekend", "holiday", "mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _holiday(value: Any) -> str:
    text = str(value)
    try:
        return (
            text[-5:] if re.fullmatch(r"\d\d-\d\d", text) and _day(f"2000-{text}") else _day(text)
        )
    except ValueError:
        raise ValueError(
            f'{text!r} is no holiday. Write a date, or a month and a day such as "12-25".'
        ) from None


def _day(text: str) -> str:
    return date.fromisoformat(text).isoformat()


def _region(region: str) -> str:
    if region == AUTO:
        raise ValueError('a tariff does not guess its holidays. Name a region, such as "DK".')
    return check_region(region)


class ChargeBand(Settings):
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = ()
    """Its season, such as `[11, 12, 1, 2]`. Left out, all year."""
    days: Annotated[tuple[DayType, ...], BeforeValidator(_listed)] = ()
    """Any of `working`, `weekend`, `holiday`, and `mon` to `sun`. A holiday is nothing else.
    Left out, every day."""
    window: Window | None = None
    """Civil clock times, such as `"18:00-22:00"`. Left out, all day."""
    import_eur_mwh: float | None = None
    """The charge on imports in the band, in place of the tariff's own."""
    export_eur_mwh: float | None = None
    """The same for exports."""
    period: str | None = None
    """In place of `import_eur_mwh`: the name under which `prices` lists that charge."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.period is not None and self.import_eur_mwh is not None:
            raise ValueError("a band has both period and import_eur_mwh. Remove one.")
        if self.period is None and self.import_eur_mwh is None and self.export_eur_mwh is None:
            raise ValueError("a band has no charge. Set import_eur_mwh, export_eur_mwh or period.")
        return self


class PeriodPrices(Settings):
    since: date = Field(alias="from")
    """The first civil day of these charges. They hold until the next entry's."""
    import_eur_mwh: dict[str, float]
    """The charge in each period that the bands name."""


class NetworkTariff(Settings):
    base: str | None = None
    """A shipped tariff to start from: `2.0TD`, `3.0TD` or `6.1TD`. Other keys replace its own."""
    import_eur_mwh: float = 0.0
    """The charge on imported energy, outside the bands."""
    export_eur_mwh: float = 0.0
    """The charge on exported energy, outside the bands. Negative is a credit."""
    bands: tuple[ChargeBand, ...] = ()
    """Other charges by season, day type and hour. Where bands overlap, the later one holds."""
    prices: tuple[PeriodPrices, ...] = ()
    """Dated charges for the bands that name a `period`."""
    valid_until: date | None = None
    """The last day that the charges are known for. Later days keep them, with a warning."""
    holidays: tuple[Annotated[str, BeforeValidator(_holiday)], ...] = ()
    """Dates, or days of every year such as `"12-25"`."""
    holiday_region: Annotated[str, AfterValidator(_region)] = NONE
    """Also the public holidays of this country or part of one, such as `DK` or `DE-BY`."""
    import_series: str | None = None
    """A series in EUR/MWh that is added to the charge on imports."""
    export_series: str | None = None
    """The same for exports."""
    peak_eur_mw_month: float = Field(0.0, ge=0)
    """The charge on the month's highest import, as the mean over a settlement period."""

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, keys: Any) -> Any:
        """The base is copied in, so that a day's terms outlast changes to the shipped data."""
        if not isinstance(keys, dict) or keys.get("base") is None:
            return keys
        own = dict(keys)
        if (base := str(own.pop("base"))) not in shipped():
            raise ValueError(f"no tariff {base!r} is shipped. {suggest(base, shipped())}")
        # New prices do not end when the shipped ones do.
        return shipped()[base] | ({"valid_until": None} if "prices" in own else {}) | own

    @model_validator(mode="after")
    def _check(self) -> Self:
        days = [each.since for each in self.prices]
        if days != sorted(set(days)):
            raise ValueError("prices are out of order. List them by `from`, each day once.")
        for period in (band.period for band in self.bands if band.period is not None):
            if not self.prices or any(period not in each.import_eur_mwh for each in self.prices):
                raise ValueError(
                    f"the period {period!r} lacks a charge. List it in every entry of prices."
                )
        names_holidays = any("holiday" in band.days for band in self.bands)
        if names_holidays and not self.holidays and self.holiday_region == NONE:
            raise ValueError(
                "a band is for holidays, but none are set. Set holidays or its region."
            )
        return self

    @property
    def series(self) -> dict[str, str]:
        """By key."""
        named = {"import_series": self.import_series, "export_series": self.export_series}
        return {key: name for key, name in named.items() if name}


@cache
def shipped() -> dict[str, dict[str, Any]]:
    """Each tariff's keys, with those that its file shares among several."""
    data = tomllib.loads(files(__package__ or "").joinpath("spain.toml").read_text("utf-8"))
    return {
        name: data["calendars"][keys.pop("calendar")] | data["all"] | keys
        for name, keys in data["tariffs"].items()
    }
