"""The reserved names of auctions and series."""

DAY_AHEAD = "day_ahead"
AUCTIONS = (DAY_AHEAD, *(f"intraday_{number}" for number in range(1, 7)))

DAY_AHEAD_PRICE = "price.day_ahead"
LONG_PRICE = "price.imbalance_long"
SHORT_PRICE = "price.imbalance_short"
NET_DEMAND = "net_demand"


def price_series(auction: str) -> str:
    return f"price.{auction}"


def matched_series(auction: str) -> str:
    """What the exchange really matched, in MW; positive is bought."""
    return f"matched.{auction}"


def capped_series(actual: str) -> str:
    """Above zero where a live plant was capped, so that its meter shows less than it had."""
    return f"capped.{actual}"
