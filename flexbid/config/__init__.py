"""Reading and checking `flexbid.toml`."""
