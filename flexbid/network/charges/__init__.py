"""What the network operator charges at each meter."""
