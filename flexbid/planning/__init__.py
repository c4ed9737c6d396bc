"""The one model of a portfolio's assets and network, and the checks on what it plans."""
