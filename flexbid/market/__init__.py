"""Auction calendars, period grids and order rules."""
