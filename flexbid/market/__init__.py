"""Auction calendars, orders and clearing."""
