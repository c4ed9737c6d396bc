"""The cover that an exchange asks for: each order valued at its own limit price."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flexbid.market.rules import AuctionRules


class Order(NamedTuple):
    side: str
    price_eur_mwh: float
    energy_mwh: float


def describe_guarantee(
    auction: str, orders: Sequence[Order], rules: AuctionRules | None
) -> Iterator[str]:
    # An order that can only bring money in offsets nothing, as it may not execute.
    buys = [order for order in orders if order.side == "buy" and order.price_eur_mwh > 0]
    sales = [order for order in orders if order.side == "sell" and order.price_eur_mwh < 0]
    yield (
        f"The {auction} purchases need a guarantee of {_value_eur(buys):,.2f} EUR before taxes, "
        "at their own limit prices."
    )
    if rules and (capped := _at(buys, rules.max_price_eur_mwh, rules)):
        yield (
            f"  {_value_eur(capped):,.2f} EUR of it is for orders at the market's cap of "
            f"{rules.max_price_eur_mwh:,g} EUR/MWh. To need less, set max_buy_eur_mwh in "
            "[portfolio]."
        )
    if sales:
        yield f"The {auction} sales at negative limits could cost {_value_eur(sales):,.2f} EUR."
    if rules and (floored := _at(sales, rules.min_price_eur_mwh, rules)):
        yield (
            f"  {_value_eur(floored):,.2f} EUR of it is for orders at the market's floor of "
            f"{rules.min_price_eur_mwh:,g} EUR/MWh. To risk less, set min_sell_eur_mwh in "
            "[portfolio]."
        )


def _value_eur(orders: Sequence[Order]) -> float:
    return sum(abs(order.price_eur_mwh) * order.energy_mwh for order in orders)


def _at(orders: Sequence[Order], limit_eur_mwh: float, rules: AuctionRules) -> list[Order]:
    """The market's limit need not lie on a tick."""
    near_eur_mwh = 0.999 * rules.price_tick_eur_mwh
    return [order for order in orders if abs(order.price_eur_mwh - limit_eur_mwh) < near_eur_mwh]
