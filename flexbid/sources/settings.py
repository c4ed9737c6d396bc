"""A `[[sources]]` entry."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from flexbid.market.timing import RuleText, ZoneName
from flexbid.settings import Settings
from flexbid.sources.units import UnitText

SeriesNames = Annotated[
    tuple[Annotated[str, Field(min_length=1)], ...],
    BeforeValidator(lambda names: (names,) if isinstance(names, str) else names),
]


class Source(Settings):
    path: str = Field(min_length=1)
    """A file, a folder or a pattern such as `prices/*.zip`."""
    columns: dict[str, SeriesNames] = Field(default_factory=dict)
    """The series that each column of a table goes into: one name, or a list."""
    unit: UnitText | None = None
    """The unit of those columns."""
    known_at: RuleText | None = None
    """When a value is published: `"D-1 11:00"` or `"end + 1h"`. Auction prices need none."""
    timezone: ZoneName | None = None
    """The zone of timestamps that carry no offset."""
    time_column: str | None = None
    """The column of period starts, if it is not `period_start` or the first one."""
    period_minutes: int | None = Field(None, ge=1, le=60)
    """The length of a period, where the timestamps do not show it."""

    @property
    def series(self) -> set[str]:
        """The series that the entry names. A file may name others itself."""
        return {name for names in self.columns.values() for name in names}

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        names = [name for names in self.columns.values() for name in names]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(
                    f"several columns go into {name!r}. "
                    "Give each vintage a [[sources]] entry with its own known_at."
                )
        return self
