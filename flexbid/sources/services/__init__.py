"""Fetching from OMIE, ENTSO-E and ESIOS, and keeping what they reply."""
