"""The cover that an exchange asks for: each order valued at its own limit price."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from flexbid.market.rules import AuctionRules


class Order(NamedTuple):
    side: str
    price_eur_mwh: float
    energy_mwh: float


def simple_orders(records: Sequence[Mapping[str, Any]]) -> list[Order]:
    return [_order([record]) for record in records if not record["block"]]


def blocks_of(records: Sequence[Mapping[str, Any]]) -> list[Order]:
    """Each with the energy of all its periods."""
    numbers = sorted({record["block"] for record in records if record["block"]})
    return [_order([r for r in records if r["block"] == number]) for number in numbers]


def _order(records: Sequence[Mapping[str, Any]]) -> Order:
    energy_mwh = sum(record["quantity_mw"] * record["period_minutes"] / 60 for record in records)
    return Order(records[0]["side"], records[0]["price_eur_mwh"], energy_mwh)


def describe_guarantee(
    auction: str, orders: Sequence[Order], rules: AuctionRules | None, blocks: Sequence[Order] = ()
) -> Iterator[str]:
    if blocks:
        dearest = max(blocks, key=_cost_eur)
        orders = [*orders, dearest]
        yield (
            f"The {auction} blocks are an exclusive group of {len(blocks)}, of which at most one "
            f"executes. Only the dearest counts below, with {_cost_eur(dearest):,.2f} EUR."
        )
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


def _cost_eur(order: Order) -> float:
    return max(0.0, order.price_eur_mwh * order.energy_mwh * (1 if order.side == "buy" else -1))


def _value_eur(orders: Sequence[Order]) -> float:
    return sum(map(_cost_eur, orders))


def _at(orders: Sequence[Order], limit_eur_mwh: float, rules: AuctionRules) -> list[Order]:
    """The market's limit need not lie on a tick."""
    near_eur_mwh = 0.999 * rules.price_tick_eur_mwh
    return [order for order in orders if abs(order.price_eur_mwh - limit_eur_mwh) < near_eur_mwh]
