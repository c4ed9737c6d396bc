"""A synthetic market to try the product on."""
