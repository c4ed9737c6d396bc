"""Measurements behind the figures in the docs. FLEXBID_CASES names the folder of real data."""
