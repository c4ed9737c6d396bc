"""The reply to `GET /auctions/{id}`, which names an auction's contracts."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import AwareDatetime, Discriminator, Field, Tag

from flexbid.errors import SourceError
from flexbid.market.calendar import Auction
from flexbid.market.nordpool import Listing
from flexbid.sources.nordpool.replies import Delivery, Reply, parse

_GATE_SLACK = timedelta(minutes=90)  # A gate can be put off, and the next is three hours later.


class _Contract(Delivery):
    id: str = Field(min_length=1)


class _Area(Reply):
    area_code: str
    contracts: list[_Contract]


class _Currency(Reply):
    currency_code: str | None = None
    min_price: float | None = None
    max_price: float | None = None


def _form(entry: Any) -> str:
    return "area" if isinstance(entry, dict) and "contracts" in entry else "contract"


_Entry = Annotated[
    Annotated[_Contract, Tag("contract")] | Annotated[_Area, Tag("area")], Discriminator(_form)
]


class AuctionReply(Reply):
    id: str = Field(min_length=1)
    close_for_bidding: AwareDatetime | None = None
    currencies: list[_Currency] | None = None
    contracts: list[_Entry]
    """Grouped by area where areas have different periods."""

    def closes_with(self, auction: Auction) -> bool:
        gate = self.close_for_bidding
        return gate is None or abs(gate - auction.gate) <= _GATE_SLACK

    def listing(self, auction: Auction, area: str, file: str) -> Listing:
        """Contracts are matched by their instants, so their numbering does not matter."""
        contracts, ids = self._contracts(area, file), []
        for start in auction.grid.starts:
            end = start + timedelta(minutes=auction.grid.minutes)
            own = {c.id for c in contracts if (c.delivery_start, c.delivery_end) == (start, end)}
            if len(own) != 1:
                raise SourceError(
                    f"{file}: {self.id} has {len(own) or 'no'} contracts of "
                    f"{auction.grid.minutes} minutes from {start:%Y-%m-%d %H:%M} UTC, where "
                    f"{auction.name} needs one. Save the reply for that auction and day, or "
                    f"correct period_minutes in [[market.{auction.name}]]."
                )
            ids.append(own.pop())
        limits = auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh
        for each in self.currencies or ():
            lowest, highest = each.min_price, each.max_price
            if each.currency_code == "EUR" and lowest is not None and highest is not None:
                if lowest >= highest:
                    raise SourceError(f"{file}: minPrice is not below maxPrice. Save it again.")
                limits = lowest, highest
        return Listing(self.id, ids, limits)

    def _contracts(self, area: str, file: str) -> list[_Contract]:
        groups = [each for each in self.contracts if isinstance(each, _Area)]
        if groups and all(each.area_code != area for each in groups):
            raise SourceError(
                f"{file}: {self.id} has no area {area}. "
                f"Pass --area with one of: {', '.join(each.area_code for each in groups)}."
            )
        grouped = [c for each in groups if each.area_code == area for c in each.contracts]
        return grouped + [each for each in self.contracts if isinstance(each, _Contract)]


def read_auctions(content: bytes, file: str) -> list[AuctionReply]:
    return parse(AuctionReply, content, file, "auction")
