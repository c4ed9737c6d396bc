"""Warnings that judge a series as a whole, across the files that brought it."""
