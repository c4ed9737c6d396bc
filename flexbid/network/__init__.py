"""Sites on a radial feeder: their limits, and ADMM among them."""
