"""Sites on a radial feeder: limits, local prices, coordination and trading."""
