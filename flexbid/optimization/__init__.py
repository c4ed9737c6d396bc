"""Bid curves and plans for flexible assets."""
