"""Each table's contract, stated once."""
