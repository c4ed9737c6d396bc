"""Payments, from trades, readings and published prices alone."""
