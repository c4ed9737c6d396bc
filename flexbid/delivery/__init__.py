"""What becomes of plans, and the record of it."""
