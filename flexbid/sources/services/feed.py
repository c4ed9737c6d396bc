"""One query that is put to a service day after day, and the reading of its replies."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import pandas as pd

from flexbid.errors import SourceError
from flexbid.grid import local_instant
from flexbid.market.calendar import Market
from flexbid.market.names import AUCTIONS, price_series
from flexbid.sources.files import Contents, read_contents
from flexbid.sources.publishers.catalog import URLS
from flexbid.sources.settings import Source

_AUCTION_OF = {price_series(name): name for name in AUCTIONS}


@dataclass(frozen=True)
class Feed:
    source: Source
    """The entry, narrowed to what this query gives."""
    item: str
    """An auction, an ENTSO-E item or an ESIOS indicator."""
    market: Market

    @property
    def url(self) -> str:
        return self.source.url or URLS[self.source.label]

    @property
    def name(self) -> str:
        """Its folder under `raw/`."""
        zone = self.source.eic or self.market.settings.zone
        area = zone if self.source.geo_id is None else self.source.geo_id
        item = "imbalance" if self.item.startswith("imbalance_") else self.item
        return f"{self.source.service}/{item}_{area}"

    @property
    def auction(self) -> str | None:
        """The auction whose results it gives, if any."""
        return next((_AUCTION_OF[s] for s in sorted(self.source.series) if s in _AUCTION_OF), None)

    def span(self, first: date, last: date) -> tuple[datetime, datetime]:
        """The start of `first` and the end of `last`, in UTC."""
        zone = self.market.timezone
        return local_instant(first, time(), zone), local_instant(last + timedelta(1), time(), zone)

    def days_of(self, readings: pd.DataFrame) -> set[date]:
        return set(readings["period_start"].dt.tz_convert(self.market.timezone).dt.date)

    def read(self, content: bytes, file: str, first: date, last: date) -> Contents:
        """The readings of the days asked for. Others are left to the request that asks for them."""
        contents = read_contents(content, file, self.source, self.market)
        if (readings := contents.readings).empty:
            return contents
        start, end = self.span(first, last)
        asked = readings["period_start"].between(start, end, inclusive="left")
        asked &= readings["series"].isin(self.source.series)
        if not asked.any():
            raise SourceError(
                f"{file}: {self.item} was asked for {first} to {last}, but the reply holds "
                f"{readings['series'].iloc[0]} for "
                f"{self.market.day_of(readings['period_start'].iloc[0])}. If it lasts, check url."
            )
        # OMIE has one file a day, and some former sessions also covered the evening before.
        is_omie = self.source.service == "omie"
        return contents if is_omie else replace(contents, readings=readings[asked])


def feeds_of(source: Source, market: Market) -> list[Feed]:
    if source.service is None:
        return []
    if source.service == "omie":
        return [
            Feed(source.model_copy(update={"auctions": (name,)}), name, market)
            for name in source.auctions
        ]
    queries: dict[str, dict[str, tuple[str, ...]]] = {}
    for item, names in source.columns.items():  # One reply has both imbalance prices.
        queries.setdefault("imbalance" if item.startswith("imbalance_") else item, {})[item] = names
    return [
        Feed(source.model_copy(update={"columns": columns}), min(columns), market)
        for columns in queries.values()
    ]
