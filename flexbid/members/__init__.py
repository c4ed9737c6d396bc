"""What the sites pay."""
