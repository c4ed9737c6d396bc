"""Request bodies for Nord Pool's Auction API. No exchange has received them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from flexbid.errors import FlexbidError
from flexbid.grid import Grid
from flexbid.market.calendar import Auction
from flexbid.market.groups import Group
from flexbid.market.linear import linear_points
from flexbid.market.orders import Orders

MAX_POINTS = 200
_LENGTHS = {60: "H", 30: "HH", 15: "QH"}
_NORDIC = ("DK", "FI", "NO", "SE")

Body = dict[str, Any]


@dataclass(frozen=True)
class Listing:
    """An auction as the exchange lists it."""

    auction_id: str
    contract_ids: Sequence[str]
    """One for each of the auction's periods."""
    limits_eur_mwh: tuple[float, float]


def guess_listing(auction: Auction, zone: str, timezone: ZoneInfo) -> Listing:
    """After the one known pattern, that of the hourly day-ahead auction of CWE."""
    grid, rules = auction.grid, auction.rules
    region = "NOR" if zone.startswith(_NORDIC) else "CWE"
    session = "DA_1" if auction.is_day_ahead else auction.name.replace("intraday", "IDA")
    product = f"{region}_{_LENGTHS.get(grid.minutes, grid.minutes)}_{session}"
    midnight = Grid.of_days(auction.day, auction.day, grid.minutes, timezone).start
    first = (grid.start - midnight) // timedelta(minutes=grid.minutes) + 1
    return Listing(
        f"{product}-{auction.gate.astimezone(timezone):%Y%m%d}",
        [f"{product}-{auction.day:%Y%m%d}-{first + period:02}" for period in range(grid.size)],
        (rules.min_price_eur_mwh, rules.max_price_eur_mwh),
    )


def request_bodies(
    orders: Orders, auction: Auction, listing: Listing, portfolio: str, area: str
) -> list[Body]:
    """A curve order and a block order, each if there is something in it."""
    head = {
        "auctionId": listing.auction_id,
        "portfolio": portfolio,
        "areaCode": area,
        "comment": f"Flexbid {auction.name} {auction.day}",
    }
    bodies: list[Body] = []
    if orders.periods.size:
        bodies.append(head | {"curves": _curves(orders, auction, listing)})
    if orders.group:
        bodies.append(head | {"blocks": _blocks(orders.group, auction, listing)})
    return bodies


def _curves(orders: Orders, auction: Auction, listing: Listing) -> list[Body]:
    curves = linear_points(orders, auction.rules.price_tick_eur_mwh, listing.limits_eur_mwh)
    if (most := max(map(len, curves))) > MAX_POINTS:
        raise FlexbidError(
            f"A {auction.name} curve needs {most} points, and Nord Pool takes {MAX_POINTS}. "
            f"Lower max_steps in [[market.{auction.name}]], counting two points for each step "
            "and two for the limits, and bid again."
        )
    return [
        {"contractId": contract, "curvePoints": [{"price": p, "volume": v} for p, v in points]}
        for contract, points in zip(listing.contract_ids, curves, strict=True)
    ]


def _blocks(group: Group, auction: Auction, listing: Listing) -> list[Body]:
    lowest, highest = listing.limits_eur_mwh
    # Moving a block's limit would change which plan the auction picks.
    if group.prices_eur_mwh.min() < lowest or group.prices_eur_mwh.max() > highest:
        raise FlexbidError(
            f"A {auction.name} block is priced outside the limits of {lowest:g} to {highest:g} "
            "EUR/MWh. Set them as min_price_eur_mwh and max_price_eur_mwh in "
            f"[[market.{auction.name}]], and bid again."
        )
    name = f"flexbid-{auction.day:%Y%m%d}"
    blocks = zip(group.prices_eur_mwh.tolist(), group.quantities_mw.tolist(), strict=True)
    return [
        {
            "name": f"{name}-{number}",
            "price": price,
            "minimumAcceptanceRatio": 1,
            "linkedTo": None,
            "exclusiveGroup": name,
            "isSpreadBlock": False,
            "periods": [
                {"contractId": contract, "volume": power_mw}
                for contract, power_mw in zip(listing.contract_ids, profile_mw, strict=True)
                if power_mw
            ],
        }
        for number, (price, profile_mw) in enumerate(blocks, 1)
    ]
