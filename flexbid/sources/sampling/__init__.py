"""From readings at instants to values over periods: steps, running totals and averages."""
