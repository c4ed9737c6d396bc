"""Drawing and reducing scenarios."""
