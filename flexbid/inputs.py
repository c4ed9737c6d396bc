"""The series that a flexible asset reads: its own measurements, and what the world does to it."""

from typing import NamedTuple


class Reads(NamedTuple):
    """Marks a setting as the name of a series."""

    unit: str = "MW"
    """As it is stored."""
    measures: bool = False
    """Whether it shows what the asset itself did, which only a live day goes by."""
    daily: bool = False
    """Whether one value a day will do."""


class Input(NamedTuple):
    """Such as the weather or a fuel's price. Plans expect it, and delivery waits for it."""

    series: str
    guess: float
    """What a decision takes, and says so, when nothing of the series is known."""
    forecast: str | None = None
    is_price: bool = False
    """A price is expected to stay as it is, and anything else to follow the time of day."""
    holds_days: int = 0
    """How long a value counts as read where the series has none after it."""
    sets_cost: bool = True
    """Whether the accounts need it even where a meter shows the power."""
