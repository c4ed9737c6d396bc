"""Homes that are heated or cooled, and whose mass stores the heat."""
