"""`flexbid bids --format nordpool`: stored orders as the exchange's request bodies."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from cli.terminal import say
from flexbid.errors import FlexbidError
from flexbid.market.calendar import Auction, Market
from flexbid.market.groups import Group
from flexbid.market.nordpool import Listing, guess_listing, request_bodies
from flexbid.market.orders import Orders
from flexbid.sources.limits import read_bytes
from flexbid.sources.nordpool.auctions import read_auctions

Records = Sequence[Mapping[str, Any]]


def show_bodies(
    market: Market,
    day: date,
    records: Mapping[str, Records],
    replies: Sequence[Path],
    portfolio: str,
    area: str,
) -> None:
    """`records` has the rows of `flexbid bids` for each auction."""
    auctions = [_auction(market, name, day, own) for name, own in records.items()]
    listed, bodies = _listings(replies, auctions, area), []
    for auction in auctions:
        if not (own := records[auction.name]):
            say(f"There are no {auction.name} orders, and so no body for them.")
            continue
        guessed = guess_listing(auction, market.settings.zone, market.timezone)
        listing = listed.get(auction.name, guessed)
        bodies += request_bodies(_orders(own, auction), auction, listing, portfolio, area)
        if listing is guessed:
            say(
                f"The {auction.name} ids, such as {guessed.contract_ids[0]}, are guessed. Before "
                "you submit, save the reply to GET /auctions/{id} and pass it with --contracts."
            )
        elif listing.limits_eur_mwh != guessed.limits_eur_mwh:
            lowest, highest = listing.limits_eur_mwh
            say(
                f"The {auction.name} curves end at the reply's limits of {lowest:g} and "
                f"{highest:g} EUR/MWh, which are not the calendar's. Set them as "
                f"min_price_eur_mwh and max_price_eur_mwh in [[market.{auction.name}]]."
            )
    print(json.dumps(bodies, indent=1))
    say(
        f"The bodies are for the portfolio {portfolio!r} in the area {area}. No exchange has "
        "received orders written by Flexbid: try them in Nord Pool's test system first."
    )


def _auction(market: Market, name: str, day: date, records: Records) -> Auction:
    auction = market.auction(name, day)
    if auction is None or any(
        row["period_minutes"] != auction.grid.minutes or row["period_start"] < auction.grid.start
        for row in records
    ):
        raise FlexbidError(
            f"The {name} orders for {day} were made for other periods than the calendar now has. "
            f"Restore [[market.{name}]], or bid again."
        )
    return auction


def _listings(paths: Sequence[Path], auctions: list[Auction], area: str) -> dict[str, Listing]:
    listed: dict[str, Listing] = {}
    for path, file in zip(paths, map(str, paths), strict=True):
        replies = read_auctions(read_bytes(path, file), file)
        pairs = [(reply, each) for reply in replies for each in auctions if reply.closes_with(each)]
        if not pairs:
            gates = ", ".join(f"{a.name} at {a.gate:%Y-%m-%d %H:%M} UTC" for a in auctions)
            raise FlexbidError(
                f"{file}: no auction in it closes when these orders do: {gates}. "
                "Save the reply for that auction and day."
            )
        for reply, auction in pairs:
            if reply.close_for_bidding is None and len(auctions) > 1:
                raise FlexbidError(f"{file}: it has no closeForBidding. Name it with --auction.")
            listing = reply.listing(auction, area, file)
            if listed.setdefault(auction.name, listing) != listing:
                raise FlexbidError(
                    f"{file}: both {listed[auction.name].auction_id} and {reply.id} could be "
                    f"{auction.name}. Pass only the reply for one of them."
                )
    return listed


def _orders(records: Records, auction: Auction) -> Orders:
    grid = auction.grid
    blocks = np.array([row.get("block") or 0 for row in records])
    periods = np.array([grid.index(row["period_start"]) for row in records])
    prices = np.array([row["price_eur_mwh"] for row in records])
    signed_mw = np.array([r["quantity_mw"] * (1 if r["side"] == "buy" else -1) for r in records])
    # Row 0 takes the simple orders, and is dropped.
    limits, profiles_mw = np.zeros(blocks.max() + 1), np.zeros((blocks.max() + 1, grid.size))
    limits[blocks], profiles_mw[blocks, periods] = prices, signed_mw
    group, simple = Group(limits[1:], profiles_mw[1:]) if blocks.any() else None, blocks == 0
    return Orders(grid, periods[simple], prices[simple], signed_mw[simple], group)
