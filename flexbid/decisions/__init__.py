"""What a strategy decides at each auction, from what is known by then."""
