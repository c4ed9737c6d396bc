"""What the sites pay, and studies of what they would pay under other arrangements."""
