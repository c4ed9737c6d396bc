"""The prices at which limits give way. All are above any auction's, and the cheapest goes first."""

UNLIKELY_PENALTY_EUR_MWH = 4_500.0
"""Counting on an order that the desk's own price limit is expected to stop."""
BAND_PENALTY_EUR_MWH = 5_000.0
"""The band around the position."""
RESERVE_PENALTY_EUR_MWH = 5_250.0
"""A MW of upward reserve for an hour."""
MARGIN_PENALTY_EUR_MWH = 5_500.0
"""The room that a limit leaves for forecast errors."""
PROMISE_PENALTY_EUR_MWH = 10_000.0
"""What an asset owes, such as a vehicle's charge."""
PENALTY_EUR_MWH = 20_000.0
"""The limit of a connection or a feeder."""
